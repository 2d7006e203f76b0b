"""Tables in and out: one reader for results and for tasks, and one writer.

It may import ``_engine`` and the layers below it.
"""

from pmto._tables.cells import Numbers, has_options, parse_number
from pmto._tables.frame import trial_frame
from pmto._tables.reader import BadCell, key_of, option_words, read_table, space_columns
from pmto._tables.recording import add_table, tell_table
from pmto._tables.results import result_columns
from pmto._tables.trials import SEPARATORS, export, trial_columns
from pmto._tables.writer import as_text, space_cells

__all__ = [
    "BadCell",
    "Numbers",
    "SEPARATORS",
    "add_table",
    "as_text",
    "export",
    "has_options",
    "key_of",
    "option_words",
    "parse_number",
    "read_table",
    "result_columns",
    "space_cells",
    "space_columns",
    "tell_table",
    "trial_columns",
    "trial_frame",
]
