"""What is deployed: compact policies and lookup tables as plain arrays, and their files.

Evaluating either needs only NumPy. ``pmto._distil`` makes them. It may import ``_core``,
``problems`` and ``surrogates._base``.
"""

from pmto._deploy.baseline import BaselineRule
from pmto._deploy.check import ExportCheck
from pmto._deploy.compact import (
    Answers,
    CompactPolicy,
    balanced,
    packing_units,
    solution_scales,
    sweeps_over,
)
from pmto._deploy.dcm import read_dcm
from pmto._deploy.files import (
    POLICY_SUFFIXES,
    TABLE_SUFFIXES,
    Destination,
    Export,
    checked_path,
    read_program,
)
from pmto._deploy.grid import Grid
from pmto._deploy.guard import Guard, Repair
from pmto._deploy.inputs import Inputs, TaskScale, degrees_of, expanded, monomials
from pmto._deploy.single import why_not_single
from pmto._deploy.table import Deployed, Table
from pmto._deploy.vectors import spread_out
from pmto._deploy.workbook import NODES_SHEET

__all__ = [
    "Answers",
    "BaselineRule",
    "CompactPolicy",
    "Deployed",
    "Destination",
    "Export",
    "ExportCheck",
    "Grid",
    "Guard",
    "Inputs",
    "NODES_SHEET",
    "POLICY_SUFFIXES",
    "Repair",
    "TABLE_SUFFIXES",
    "Table",
    "TaskScale",
    "balanced",
    "checked_path",
    "degrees_of",
    "expanded",
    "monomials",
    "packing_units",
    "read_dcm",
    "read_program",
    "solution_scales",
    "spread_out",
    "sweeps_over",
    "why_not_single",
]
