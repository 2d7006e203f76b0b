"""The cells of an .xlsx workbook, as a spreadsheet shows them."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from typing import Any

from pmto._core import check_unpacked_size, is_blank

Rows = list[list[Any]]
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([$A-Z]+\d+:[$A-Z]+\d+)")


def read_sheets(data: bytes) -> dict[str, Rows]:
    """Return each sheet's rows by its title. openpyxl passes on whatever its parsers raise."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked_size(archive)
    sheets: dict[str, Rows] = {}
    formulas = None
    with warnings.catch_warnings(action="ignore"):
        for index, sheet in enumerate(_open(data, saved_results=True)):
            rows, gaps = _saved_values(sheet)
            if gaps:
                formulas = formulas or _open(data, saved_results=False)
                _show_formulas(rows, gaps, formulas[index])
            _fill_merged(rows, sheet)
            sheets[sheet.title] = rows
    return sheets


def _open(data: bytes, *, saved_results: bool) -> list[Any]:
    from openpyxl import load_workbook

    sheets = load_workbook(io.BytesIO(data), read_only=True, data_only=saved_results).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state a size that cuts rows off.
    return sheets


def _saved_values(sheet: Any) -> tuple[Rows, set[tuple[int, int]]]:
    """Also return the cells that exist and have nothing saved, not even empty text."""
    rows, gaps = [], set()
    for i, cells in enumerate(sheet.iter_rows()):
        rows.append([cell.value for cell in cells])
        for j, cell in enumerate(cells):
            if cell.value is None and hasattr(cell, "row") and cell.data_type != "str":
                gaps.add((i, j))
    return rows, gaps


def _show_formulas(rows: Rows, gaps: set[tuple[int, int]], sheet: Any) -> None:
    """A formula with no saved result becomes its text, so that it is not taken for a failure."""
    for i, cells in enumerate(sheet.iter_rows()):
        for j, cell in enumerate(cells):
            if cell.data_type == "f" and (i, j) in gaps:
                text = (
                    cell.value if isinstance(cell.value, str) else getattr(cell.value, "text", "")
                )
                rows[i][j] = text or "=TABLE()"


def _fill_merged(rows: Rows, sheet: Any) -> None:
    """A cell that is merged down over several rows holds for each that has other cells."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:  # noqa: SLF001  A read-only sheet does not list them.
        ranges = _MERGED.findall(source.read())
    filled = [not all(map(is_blank, row)) for row in rows] if ranges else []
    for found in ranges:
        column, top, _, bottom = range_boundaries(found.decode())
        if top <= len(rows) and column <= len(rows[top - 1]):
            for i in range(top, min(bottom, len(rows))):
                if filled[i]:
                    rows[i].extend([None] * (column - len(rows[i])))
                    rows[i][column - 1] = rows[top - 1][column - 1]
