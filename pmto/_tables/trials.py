"""A study's trials to and from tables."""

from __future__ import annotations

import codecs
import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pmto._core import OK, STATUSES, Definition, History, Ids, PathLike, replacing
from pmto._engine import Engine
from pmto._tables.cells import Numbers, is_blank, unguarded
from pmto._tables.reader import Table, option_words, read_table, space_columns
from pmto._tables.results import NOTES, result_columns
from pmto._tables.writer import as_text, space_cells
from pmto.problems._definition import Outcomes, plain
from pmto.problems._spaces import Array, as_float

ROWS_AT_ONCE = 2**14
SEPARATORS = {".csv": ",", ".tsv": "\t"}
_NO_RESULT = re.compile(r"n/?a|none|null|fail(ed)?|error|#(n/a|div/0!|num!|value!)", re.IGNORECASE)


def parameter_columns(definition: Definition) -> dict[str, tuple[str, ...]]:
    reserved = [*NOTES, *result_columns(definition)]
    return space_columns(definition.solution, definition.task, reserved=reserved)


def _point_cells(definition: Definition, points: Array) -> dict[str, list[Any]]:
    if definition.has_task_parameters:
        names, (x, tasks) = parameter_columns(definition), definition.split(points)
        return space_cells(definition.solution, x, names) | space_cells(
            definition.task, tasks, names
        )
    reserved = [*NOTES, *result_columns(definition), "task"]
    cells: dict[str, Any] = {"task": [definition.shown_task(point) for point in points]}
    for member in definition.members:  # A column for each name that any task has.
        for headings in space_columns(member.solution, reserved=reserved).values():
            if headings[0] not in cells:
                cells[headings[0]] = np.full(len(points), None)
    for position in np.unique(points[:, -1]):
        rows = np.flatnonzero(points[:, -1] == position)
        space = definition.solution_at(points[rows[0]])
        names = space_columns(space, reserved=reserved)
        for heading, column in space_cells(space, points[rows, : len(space)], names).items():
            cells[heading][rows] = column
    return cells


def _widths(definition: Definition, points: Array) -> np.ndarray:
    """Return (n,): how many results the task of each of ``points`` (n, W) has."""
    widths = np.array([goal.width for goal in definition.goals])
    return widths[points[:, -1].astype(np.intp)] if len(widths) > 1 else widths.repeat(len(points))


def trial_columns(definition: Definition, history: History, ids: Ids) -> dict[str, list[Any]]:
    numbers, status, points = ids.tolist(), history.status[ids], history.points[ids]
    columns: dict[str, list[Any]] = {"id": numbers} | _point_cells(definition, points)
    widths = _widths(definition, points)
    for index, heading in enumerate(result_columns(definition)):
        known = (status == OK) & (index < widths)
        columns[heading] = np.ma.array(history.values[ids, index], mask=~known).tolist()
    if definition.constrained:
        met = definition.scores(points, history.values[ids])[:, -1] == 0
        columns["trial.feasible" if "feasible" in columns else "feasible"] = met.tolist()
    columns["status"] = [STATUSES[state] for state in status]
    columns["reason"] = [history.reasons.get(number) for number in numbers]
    if history.outputs:
        outputs = map(history.outputs.get, numbers)
        columns["outputs"] = [None if named is None else json.dumps(named) for named in outputs]
    return columns


def export(engine: Engine, path: PathLike, ids: Ids | None) -> None:
    separator = SEPARATORS.get(Path(path).suffix.lower())
    if separator is None:
        raise ValueError(f"trials are written as .csv or .tsv, not as {path}")
    with engine.reading() as history, replacing(path) as file:
        chosen = np.arange(history.size) if ids is None else ids

        def parts() -> Iterator[str]:
            for start in range(0, max(len(chosen), 1), ROWS_AT_ONCE):
                columns = trial_columns(engine.definition, history, chosen[start:][:ROWS_AT_ONCE])
                yield as_text(columns, separator, header=start == 0)

        if not all(part.isascii() and file.write(part.encode()) for part in parts()):
            # Without the mark, Excel takes UTF-8 for the local code page.
            file.seek(0)
            file.write(codecs.BOM_UTF8)
            file.writelines(part.encode("utf-8", "backslashreplace") for part in parts())


def _result_keys(definition: Definition) -> list[str]:
    count = definition.n_results
    return ["value"] if count == 1 else [f"value {index + 1}" for index in range(count)]


def _wanted_results(definition: Definition) -> dict[str, tuple[str, ...]]:
    return dict(zip(_result_keys(definition), result_columns(definition).values(), strict=True))


def _results(table: Table, key: str, names: tuple[str, ...]) -> Array:
    """Read one column of results. A cell may be a dict of outputs that holds ``names[0]``."""
    numbers = Numbers(table.columns[key], table.decimal_mark)

    def value(cell: Any) -> float:
        if is_blank(cell) or (isinstance(cell, str) and _NO_RESULT.fullmatch(cell.strip())):
            return math.nan
        named = isinstance(cell, dict) and bool(names) and names[0] in cell
        number = numbers(cell[names[0]] if named else cell)
        return (
            math.nan
            if isinstance(number, float) and not math.isfinite(number)
            else as_float(number)
        )

    return np.array(table.read(key, value))


def _outcomes(table: Table, definition: Definition, points: Array) -> tuple[Outcomes, np.ndarray]:
    """Return every row's outcome, and which rows are finished rather than pending."""
    keys, names = _result_keys(definition), definition.goal.outputs
    values = np.column_stack([_results(table, key, names[j:]) for j, key in enumerate(keys)])
    values[np.arange(len(keys)) >= _widths(definition, points)[:, None]] = 0
    cells = [table.columns[keys[j]][row] for row, j in enumerate(np.isnan(values).argmax(axis=1))]
    nothing = [None] * len(table)
    status = np.array([str(cell).strip().lower() for cell in table.columns.get("status", nothing)])
    values[(status == "failed") | np.isnan(values).any(axis=1)] = np.nan
    given, reasons = table.columns.get("reason", nothing), {}
    for row in np.flatnonzero(np.isnan(values[:, 0])).tolist():
        unstated = "no value was given" if is_blank(cells[row]) else f"the value was {cells[row]}"
        reasons[row] = unstated if is_blank(given[row]) else unguarded(str(given[row]))
    outputs = {}
    for row, cell in enumerate(table.columns.get("outputs", nothing)):
        with suppress(ValueError):  # Someone else's column of this name is no concern of ours.
            named = json.loads(cell) if isinstance(cell, str) else cell or cells[row]
            if isinstance(named, dict):
                outputs[row] = plain(named)
    blank = np.array([is_blank(cell) for cell in cells], dtype=bool)
    return Outcomes(values, reasons, outputs), ~((status == "pending") & blank)


def _unpack_outputs(table: Table, names: dict[str, str]) -> None:
    """Give each result that has no column of its own one from the column ``outputs``."""
    cells = table.read("outputs", lambda c: json.loads(c) if isinstance(c, str) and c else c)
    for key in names.keys() - table.columns.keys():
        found = [cell.get(names[key]) if isinstance(cell, dict) else None for cell in cells]
        if all(number is None for number in found):
            raise ValueError(f"no output is named {names[key]!r}")
        table.columns[key], table.positions[key] = found, table.positions["outputs"]


def add_table(
    engine: Engine, source: Any, value: str | None, sheet: str | None
) -> tuple[int, Table]:
    definition = engine.definition
    if not definition.has_task_parameters:
        raise ValueError("a study of a MultiTask reads no tables; use add(x, task, value)")
    if value and definition.n_results > 1:
        raise ValueError(f"this study's results are the columns {list(result_columns(definition))}")
    parameters = parameter_columns(definition)
    taken = {name for names in parameters.values() for name in names}
    results = {
        key: [value] if value else [name for name in names if name not in taken]
        for key, names in _wanted_results(definition).items()
    }
    notes = {key: names for key, names in NOTES.items() if key != value}
    words = option_words(definition.solution, definition.task)
    read = partial(read_table, source, words=words, sheet=sheet)
    try:
        hint = "Say which column holds the result, with value= or --value."
        table = read(parameters | results, notes, hints={"value": hint})
    except ValueError as error:
        if value or not definition.goal.outputs:
            raise
        try:  # An export of a study with another goal has all outputs in one column.
            table = read(parameters | {"outputs": notes["outputs"]}, results | notes)
            _unpack_outputs(table, dict(zip(results, definition.goal.outputs, strict=True)))
        except ValueError:
            raise error from None
    points = np.hstack([table.codes(definition.solution), table.codes(definition.task)])
    outcomes, finished = _outcomes(table, definition, points)
    return engine.merge(points[finished], outcomes.select(finished)), table


def tell_table(engine: Engine, source: Any) -> int:
    """Record rows of ``id`` and ``value``: all of them, or if one is wrong, none."""
    definition = engine.definition
    notes = {key: names for key, names in NOTES.items() if key != "id"}
    table = read_table(source, {"id": ("id",)} | _wanted_results(definition), notes)
    numbers = Numbers(table.columns["id"], table.decimal_mark)
    with engine.reading() as history:
        size = history.size
    seen: set[int] = set()

    def trial_id(cell: Any) -> int:
        number = as_float(numbers(cell))
        if not number.is_integer() or not 0 <= number < size:
            raise ValueError(f"there is no trial {cell}")
        if number in seen:
            raise ValueError(f"trial {cell} occurs twice")
        seen.add(int(number))
        return int(number)

    ids = np.array(table.read("id", trial_id), dtype=np.int64)
    outcomes, finished = _outcomes(table, definition, engine.history.points[ids])
    if finished.any():
        engine.tell(ids[finished], outcomes.select(finished))
    return int(finished.sum())
