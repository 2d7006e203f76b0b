"""What is deployed: compact policies and lookup tables as plain arrays, and their files.

Evaluating either needs only NumPy. ``pmto._distil`` makes them. It may import ``_core``,
``problems`` and ``surrogates._base``.
"""

from pmto._deploy.check import ExportCheck
from pmto._deploy.compact import Answers, CompactPolicy, balanced, solution_scales
from pmto._deploy.files import (
    POLICY_SUFFIXES,
    TABLE_SUFFIXES,
    Deployed,
    Export,
    checked_destination,
    read_program,
)
from pmto._deploy.grid import Grid
from pmto._deploy.inputs import Inputs, TaskScale, degrees_of, expanded, monomials
from pmto._deploy.table import Table
from pmto._deploy.workbook import NODES_SHEET

__all__ = [
    "Answers",
    "CompactPolicy",
    "Deployed",
    "Export",
    "ExportCheck",
    "Grid",
    "Inputs",
    "NODES_SHEET",
    "POLICY_SUFFIXES",
    "TABLE_SUFFIXES",
    "Table",
    "TaskScale",
    "balanced",
    "checked_destination",
    "degrees_of",
    "expanded",
    "monomials",
    "read_program",
    "solution_scales",
]
