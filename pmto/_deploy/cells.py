"""A lookup table's columns, and its CSV. ``pmto._tables`` reads both back."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

from pmto._deploy.table import Table
from pmto.problems._spaces import Parameter, Space, is_number

FLAG_COLUMN = "no_solution"
_FORMULA = re.compile(r"'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n])")


def option_labels(parameter: Parameter) -> list[Any]:
    """Return a choice's options, quoted if blank or like another. A number has none."""
    if is_number(getattr(parameter, "value", None)):
        return []
    options = getattr(parameter, "options", ())
    counts = Counter(map(str, options))
    unclear = [o is None or not str(o).strip() or counts[str(o)] > 1 for o in options]
    return [repr(option) if bad else option for option, bad in zip(options, unclear, strict=True)]


def node_columns(table: Table, task: Space, solution: Space) -> dict[str, list[Any]]:
    """Return the task's columns, the solution's, and the flag's if any node has it."""
    flags = {FLAG_COLUMN: table.no_solution.tolist()} if table.no_solution.any() else {}
    taken, columns = Counter([*task, *solution, *flags]), {}
    for role, space, codes in (("task", task, table.tasks), ("x", solution, table.nodes)):
        for (name, parameter), column in zip(space.items(), codes.T, strict=True):
            labels = option_labels(parameter)
            cells = (
                [labels[int(c)] for c in column] if labels else parameter.to_values(column).tolist()
            )
            columns[name if taken[name] == 1 else f"{role}.{name}"] = cells
    return columns | flags


def csv_text(columns: dict[str, list[Any]], separator: str) -> str:
    def text(cell: Any) -> str:
        if not isinstance(cell, str):
            return str(cell)
        cell = f"'{cell}" if _FORMULA.match(cell) else cell
        quoted = re.search(r'[,;\t"\r\n]|^\s|\s$', cell)
        return '"' + cell.replace('"', '""') + '"' if quoted else cell

    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "".join(separator.join(map(text, row)) + "\n" for row in rows)
