"""A study's trials as a table."""

from __future__ import annotations

import codecs
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pmto._core import (
    FAILED,
    OK,
    STATUSES,
    Definition,
    History,
    Ids,
    PathLike,
    as_text,
    replacing,
    space_cells,
    space_columns,
)
from pmto._engine import Engine
from pmto._tables.results import FIDELITY, NOISE, NOTES, result_columns, told_columns, told_names
from pmto.problems._definition import Mark
from pmto.problems._spaces import Array

ROWS_AT_ONCE = 2**14
SEPARATORS = {".csv": ",", ".tsv": "\t"}


def parameter_columns(definition: Definition) -> dict[str, tuple[str, ...]]:
    reserved = [*NOTES, *(result_columns(definition) | told_columns(definition))]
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


def result_widths(definition: Definition, points: Array) -> np.ndarray:
    """Return (n,): how many results the task of each of ``points`` (n, W) has."""
    widths = np.array([goal.width for goal in definition.goals])
    return widths[points[:, -1].astype(np.intp)] if len(widths) > 1 else widths.repeat(len(points))


def _raw_columns(
    definition: Definition, history: History, numbers: list[int]
) -> dict[str, list[Any]]:
    """The numbers that the goal's formulas are made of. Lists stay in the column of outputs."""
    keyed, columns = definition.formulas.keyed_outputs, {}
    outputs = [keyed(history.outputs.stored(number) or {}) for number in numbers]
    for heading, name in zip(told_columns(definition), told_names(definition), strict=True):
        cells = [named.get(name) for named in outputs]
        if name not in definition.goal.outputs and {list, np.ndarray}.isdisjoint(map(type, cells)):
            columns[heading] = cells
    return columns


def _feasibility(definition: Definition, history: History, ids: Ids) -> list[bool | None]:
    """A trial without a result has none, and one that failed is not feasible."""
    points, values = history.points[ids], history.values[ids]
    unknown = ~np.isin(history.status[ids], (OK, FAILED))
    unknown |= np.isin(ids, history.marked(Mark.UNSCORED))
    met = np.ma.array(definition.scores(points, values)[:, -1] == 0, mask=unknown).tolist()
    for row in np.flatnonzero(history.is_incomplete(ids)):
        met[row] = definition.goal_at(points[row]).is_met(values[row])
    return met


def asked_columns(definition: Definition, history: History, ids: Ids) -> dict[str, list[Any]]:
    """Return a sheet of pending trials, with an empty column for each thing to fill in."""
    columns = trial_columns(definition, history, ids)
    for name in ("reason", "outputs", *definition.reader.goal_formulas):
        columns.pop(name, None)
    if (noise := definition.noise) and noise not in definition.formulas:
        columns.pop(NOISE, None)
        columns.setdefault(noise, [None] * len(ids))
    return columns


def trial_columns(definition: Definition, history: History, ids: Ids) -> dict[str, list[Any]]:
    numbers, status, points = ids.tolist(), history.status[ids], history.points[ids]
    columns: dict[str, list[Any]] = {"id": numbers} | _point_cells(definition, points)
    if levels := definition.fidelities:
        columns[FIDELITY] = [levels[index].name for index in history.levels_of(ids)]
    widths = result_widths(definition, points)
    for index, heading in enumerate(result_columns(definition)):
        known = (status == OK) & (index < widths) & ~np.isnan(history.values[ids, index])
        columns[heading] = np.ma.array(history.values[ids, index], mask=~known).tolist()
    if definition.formulas:
        columns |= _raw_columns(definition, history, numbers)
    if history.noise:
        columns[NOISE] = [history.noise.get(number) for number in numbers]
    if definition.constrained:
        heading = "trial.feasible" if "feasible" in columns else "feasible"
        columns[heading] = _feasibility(definition, history, ids)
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
