"""Tables as text that a spreadsheet cannot mistake for formulas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from pmto._tables.cells import guarded, has_options, labels
from pmto._tables.reader import Wanted, key_of
from pmto.problems._spaces import Array, Space


def space_cells(space: Space, codes: Array, names: Wanted) -> dict[str, list[Any]]:
    cells = {}
    for column, (name, parameter) in zip(codes.T, space.items(), strict=True):
        if has_options(parameter):
            options = labels(parameter)
            values = [options[int(code)] for code in column]
        else:
            values = parameter.to_values(column).tolist()
        cells[names[key_of(space, name)][0]] = values
    return cells


def as_text(
    columns: Mapping[str, Iterable[Any]], separator: str = ",", *, header: bool = True
) -> str:
    """Floats keep every digit."""
    lines = []
    for row in (*[columns] * header, *zip(*columns.values(), strict=True)):
        lines.append(separator.join(_cell(cell) for cell in row) + "\n")
    return "".join(lines)


def _cell(cell: Any) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    text = guarded(cell)
    # Any of these is a separator to some spreadsheet, which would then see a new cell.
    if any(mark in text for mark in ',;\t"\r\n') or text != text.strip():
        return '"' + text.replace('"', '""') + '"'
    return text
