"""Tables in and out: one reader for results and for tasks, and one writer.

It may import ``_engine`` and the layers below it.
"""

from pmto._tables.cells import Numbers, has_options, is_blank, parse_list, parse_number
from pmto._tables.frame import trial_frame
from pmto._tables.reader import BadCell, key_of, option_words, read_table, space_columns
from pmto._tables.recording import add_table, tell_table
from pmto._tables.results import NOISE, result_columns
from pmto._tables.trials import SEPARATORS, asked_columns, export, trial_columns
from pmto._tables.writer import as_text, space_cells

__all__ = [
    "BadCell",
    "NOISE",
    "Numbers",
    "SEPARATORS",
    "add_table",
    "as_text",
    "asked_columns",
    "export",
    "has_options",
    "is_blank",
    "key_of",
    "option_words",
    "parse_list",
    "parse_number",
    "read_table",
    "result_columns",
    "space_cells",
    "space_columns",
    "tell_table",
    "trial_columns",
    "trial_frame",
]
