"""A lookup table's columns, for its CSV and its workbook."""

from __future__ import annotations

from typing import Any

from pmto._core import has_options, labels, space_cells, space_columns
from pmto._deploy.table import Table
from pmto.problems._spaces import Parameter, Space

FLAG_COLUMN = "no_solution"


def option_labels(parameter: Parameter) -> list[Any]:
    """Return the options that are allowed now, as a table shows them. A number has none."""
    return labels(parameter)[: len(parameter.options)] if has_options(parameter) else []


def node_columns(table: Table, task: Space, solution: Space) -> dict[str, list[Any]]:
    """Return the task's columns, the solution's, and the flag's if any node has it."""
    flags = {FLAG_COLUMN: table.no_solution.tolist()} if table.no_solution.any() else {}
    names = space_columns(task, solution, reserved=flags)
    return space_cells(task, table.tasks, names) | space_cells(solution, table.nodes, names) | flags
