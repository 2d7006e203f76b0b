"""A lookup table as a workbook whose formulas repeat ``Table``, with no macros.

Users' text goes only into cells of text, and formulas refer to those cells.
"""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

from pmto._deploy.cells import node_columns, option_labels
from pmto._deploy.contents import Contents
from pmto._deploy.describing import printable
from pmto._deploy.table import Table
from pmto.problems._spaces import Space

NODES_SHEET = "Nodes"
FIRST_INPUT = 4  # The row of the first task parameter, on the first sheet.
INPUT_COLOUR = "FFF2CC"
OUTSIDE_TEXT = "Outside the range, or not understood. "
NO_SOLUTION_TEXT = "There seems to be no feasible solution."


class _Formula(str):
    """The only text that a cell takes as a formula."""


def workbook_file(contents: Contents) -> bytes:
    from openpyxl import Workbook

    assert isinstance(table := contents.deployed, Table)
    task, solution = contents.spaces
    book, columns = Workbook(), node_columns(table, task, solution)
    book.remove(book.worksheets[0])
    sheets = {
        "Lookup": _lookup_rows(table, contents),
        NODES_SHEET: [list(columns), *zip(*columns.values(), strict=True)],
        "Axes": _axis_rows(table, task),
        "Steps": _step_rows(table, task),
        "Corners": _corner_rows(table, len(columns)),
    }
    for title, rows in sheets.items():
        _fill(book.create_sheet(title), rows)
    _style_lookup(book["Lookup"], task, len(solution))
    book.calculation.fullCalcOnLoad = True
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _fill(sheet: Any, rows: Iterable[Sequence[Any]]) -> None:
    from openpyxl.styles import Font

    for i, row in enumerate(rows, 1):
        for j, value in enumerate(row, 1):
            if isinstance(value, _Formula):
                sheet.cell(i, j, f"={value}")
            elif isinstance(value, str):
                # XML has no place for most control characters.
                lines = ["\t".join(map(printable, line.split("\t"))) for line in value.split("\n")]
                cell = sheet.cell(i, j, "\n".join(lines))
                cell.data_type, cell.quotePrefix = "s", value.startswith(tuple("=+-@'"))
            elif value is not None:
                sheet.cell(i, j, value)
    for cell in sheet[1]:
        cell.font, sheet.column_dimensions[cell.column_letter].width = Font(bold=True), 18


def _column(sheet: str, number: int, count: int) -> str:
    """Return the cells below the heading of a column, which counts from 0."""
    from openpyxl.utils import get_column_letter

    letter = get_column_letter(number + 1)
    return f"{sheet}!${letter}$2:${letter}${count + 1}"


def _n_corners(table: Table) -> int:
    return 2 ** int(table.axes["is_interpolated"].sum())


def _lookup_rows(table: Table, contents: Contents) -> list[Any]:
    (task, solution), fallback = contents.spaces, contents.guard.fallback
    rows: list[Any] = [
        ["Type a task into the shaded cells."],
        [],
        ["Task", "Value", "Unit", "Range"],
    ]
    for (name, parameter), middle in zip(task.items(), table.ranges["middle"], strict=True):
        labels = option_labels(parameter)
        start = labels[int(middle)] if labels else parameter.to_value(middle)
        rows.append([name, start, getattr(parameter, "unit", "") or None, parameter.describe()])
    rows += [[], ["Solution", "Value", "Unit", "Range", None if fallback is None else "Fallback"]]
    weights, nearest = _column("Corners", 1, _n_corners(table)), _column("Steps", 7, len(task))
    outside, flagged = f"SUM({_column('Steps', 3, len(task))})", "0"
    if table.no_solution.any():
        flagged = (
            f"SUMPRODUCT({weights},{_column('Corners', 2 + len(solution), _n_corners(table))})"
        )
    falls_back = f"OR({flagged}>0,COUNT({_column('Steps', 1, len(task))})<{len(task)})"
    for j, (name, parameter) in enumerate(solution.items()):
        low, high, is_interpolated = table.variables[j].tolist()
        if is_interpolated:
            blend = f"SUMPRODUCT({weights},{_column('Corners', 2 + j, _n_corners(table))})"
            formula = f"MAX({low!r},MIN({high!r},{blend}))"
        else:
            formula = (
                f"INDEX({_column(NODES_SHEET, len(task) + j, len(table.nodes))},1+SUM({nearest}))"
            )
        unit, spare = getattr(parameter, "unit", "") or None, None
        if fallback is not None:
            labels, formula = (
                option_labels(parameter),
                f"IF({falls_back},E{len(rows) + 1},{formula})",
            )
            spare = labels[int(fallback[j])] if labels else parameter.to_value(fallback[j])
        rows.append([name, _Formula(formula), unit, parameter.describe(), spare])
    status = (
        f'IF({outside}+{flagged}=0,"OK",'
        f'IF({outside}>0,"{OUTSIDE_TEXT}","")&IF({flagged}>0,"{NO_SOLUTION_TEXT}",""))'
    )
    return [*rows, [], ["Status", _Formula(status)], [], *([note] for note in contents.notes)]


def _axis_rows(table: Table, task: Space) -> list[Any]:
    """Each task parameter has three columns: its breakpoints, its options, and their places."""
    columns = []
    for j, (name, parameter) in enumerate(task.items()):
        labels, places = option_labels(parameter), [0]
        if (first := table.ranges["first_place"][j]) >= 0:
            places = table.places[first : first + len(labels)].tolist()
        columns.append([f"{name}: breakpoints", *table.axis(j).tolist()])
        columns += (
            [[f"{name}: options", *labels], [f"{name}: places", *places]] if labels else [[], []]
        )
    return list(zip_longest(*columns))


def _step_rows(table: Table, task: Space) -> list[Any]:
    """A row for each task parameter finds its place among the breakpoints."""
    headings = ["Parameter", "Given", "Used", "Outside", "Breakpoint below", "Share of the way"]
    rows: list[Any] = [[*headings, "Offset of the cell", "Offset of the nearest node"]]
    for j, (name, parameter) in enumerate(task.items()):
        low, high, middle, trained_low, trained_high, _ = table.ranges[j].tolist()
        _, count, stride, is_interpolated = table.axes[j].tolist()
        typed, axis, row = f"Lookup!$B${FIRST_INPUT + j}", _column("Axes", 3 * j, count), j + 2
        given, used, below, share = (f"{letter}{row}" for letter in "BCEF")
        if labels := option_labels(parameter):
            options, places = (_column("Axes", 3 * j + k, len(labels)) for k in (1, 2))
            # MATCH would ignore case, and take * and ? for wildcards.
            is_text = f"ISTEXT({options})"
            same = f"({is_text}*EXACT({options},{typed})+(1-{is_text})*({options}={typed}))"
            is_option = f"AND(NOT(ISBLANK({typed})),SUMPRODUCT({same})=1)"
            reading = f'IF({is_option},SUMPRODUCT({same}*{places}),"")'
            middle = table.scale.place(j, table.ranges["middle"][[j]]).item()
        else:
            reading = f'IF(ISNUMBER({typed}),{typed},"")'
        is_inside = f"AND({given}={used},{used}>={trained_low!r},{used}<={trained_high!r})"
        lower, upper = f"INDEX({axis},{below})", f"INDEX({axis},{below}+1)"
        formulas = [
            reading,
            f"IF(ISNUMBER({given}),MAX({low!r},MIN({high!r},{given})),{middle!r})",
            f"IF({is_inside},0,1)",
            f"MAX(1,MIN({count - 1},SUMPRODUCT(({axis}<={used})*1)))",
            f"({used}-{lower})/({upper}-{lower})" if count > 1 else "0",
            f"{stride}*({below}-1)" if is_interpolated else f"H{row}",
            f"{stride}*({below}-IF({share}>=0.5,0,1))",
        ]
        rows.append([name, *map(_Formula, formulas)])
    return rows


def _corner_rows(table: Table, n_columns: int) -> list[Any]:
    """A row for each corner of the cell has its node, its weight, and that node's solution."""
    n_axes = len(table.axes)
    sides = [j for j in range(n_axes) if table.axes["is_interpolated"][j]]
    sources = [_column(NODES_SHEET, j, len(table.nodes)) for j in range(n_axes, n_columns)]
    headings = [_Formula(source.partition(":")[0][:-1] + "1") for source in sources]
    rows: list[Any] = [["Node", "Weight", *headings]]
    for corner in range(_n_corners(table)):
        upper = [j for bit, j in enumerate(sides) if corner >> bit & 1]
        factors = [f"Steps!F{j + 2}" if j in upper else f"(1-Steps!F{j + 2})" for j in sides]
        formulas = [
            f"{1 + table.axes['stride'][upper].sum()}+SUM({_column('Steps', 6, n_axes)})",
            "*".join(factors) or "1",
            *(f"INDEX({source},A{corner + 2})" for source in sources),
        ]
        rows.append(list(map(_Formula, formulas)))
    return rows


def _style_lookup(sheet: Any, task: Space, n_variables: int) -> None:
    from openpyxl.styles import Font, PatternFill
    from openpyxl.worksheet.datavalidation import DataValidation

    for letter in "ABC":
        sheet.column_dimensions[letter].width = 20
    solution_row = FIRST_INPUT + len(task) + 1
    for row in (FIRST_INPUT - 1, solution_row, solution_row + n_variables + 2):
        for cell in sheet[row]:
            cell.font = Font(bold=True)
    for j, parameter in enumerate(task.parameters):
        cell = sheet.cell(FIRST_INPUT + j, 2)
        cell.fill = PatternFill("solid", fgColor=INPUT_COLOUR)
        if labels := option_labels(parameter):
            menu = DataValidation(type="list", formula1=_column("Axes", 3 * j + 1, len(labels)))
            sheet.add_data_validation(menu)
            menu.add(cell)
