"""The table that one run leaves: each column's last entry, or all of it where a list is needed."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from pmto._core import Definition, is_blank
from pmto._tables.cells import Numbers, is_no_result, is_numeric, read_output
from pmto._tables.reader import Table, read_table
from pmto._tables.refinements import output_keys
from pmto._tables.results import told_names, wanted_results


def read_result_table(path: Path, definition: Definition) -> dict[str, Any]:
    """Return every column as an output. Those that the study names match as they do on import."""
    reader, own_name = definition.reader, definition.formulas.output_name
    told = zip(
        told_names(definition) or ("value",), wanted_results(definition).values(), strict=False
    )
    needed = {own_name(name): (own_name(name), *headings) for name, headings in told}
    wanted = {own_name(name): (own_name(name),) for name in output_keys(definition)} | needed
    table = _without_units(read_table(path, {}, wanted, keep_others=True, name=path.name))
    if not len(table):
        raise ValueError(f"{path.name} has no rows")
    others = {heading.lstrip("# "): cells for heading, cells in table.others.items()}
    columns = others | table.columns
    if definition.formulas or definition.axis:  # A number may stand beside longer columns.
        columns = {name: _to_last_entry(cells) for name, cells in columns.items()}
    # A misspelt name counts too, so that the result is kept in the form that was meant.
    lengths = {name: len(columns.get(name, table)) for name in wanted}
    lists = reader.lists_among({name: length for name, length in lengths.items() if length > 1})
    if lists:  # The file holds curves, so a later formula may want the other ones whole too.
        lists |= {
            name for name in others if columns[name].count(columns[name][0]) < len(columns[name])
        }
    outputs = {}
    for name, cells in columns.items():
        numbers, values = Numbers(cells, table.decimal_mark), []
        for row in range(0 if name in lists else len(cells) - 1, len(cells)):
            try:
                values.append(_entry(cells[row], numbers))
            except ValueError as error:
                if name in needed:
                    raise table.bad_cell(row, name, str(error)) from None
                values.append(cells[row])
        outputs[name] = values if name in lists else values[0]
    return outputs


def _without_units(table: Table) -> Table:
    """Take off a first row that has no numbers, above one that has."""
    columns = [*table.columns.values(), *table.others.values()]
    if len(table) > 1 and not any(is_numeric(cells[0]) for cells in columns):
        if any(is_numeric(cells[1]) for cells in columns):
            return table.select(np.arange(1, len(table)))
    return table


def _to_last_entry(cells: list[Any]) -> list[Any]:
    end = next((row for row in range(len(cells), 0, -1) if not is_blank(cells[row - 1])), 1)
    return cells[:end]


def _entry(cell: Any, numbers: Numbers) -> Any:
    if is_numeric(cell):
        return numbers(cell)
    return (
        None if is_blank(cell) else math.nan if is_no_result(cell) else read_output(cell, numbers)
    )
