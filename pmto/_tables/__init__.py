"""Tables in and out: one reader for imports, result files and tasks, and the columns of trials.

It may import ``_engine`` and the layers below it.
"""

from pmto._tables.cells import Numbers, parse_list, parse_number
from pmto._tables.frame import trial_frame
from pmto._tables.reader import BadCell, Table, option_words, read_table
from pmto._tables.recording import add_table, tell_table
from pmto._tables.result_file import read_result_table
from pmto._tables.results import NOISE, result_columns
from pmto._tables.trials import SEPARATORS, asked_columns, export, trial_columns
from pmto._tables.usage import with_tables

__all__ = [
    "BadCell",
    "NOISE",
    "Numbers",
    "SEPARATORS",
    "Table",
    "add_table",
    "asked_columns",
    "export",
    "option_words",
    "parse_list",
    "parse_number",
    "read_result_table",
    "read_table",
    "result_columns",
    "tell_table",
    "trial_columns",
    "trial_frame",
    "with_tables",
]
