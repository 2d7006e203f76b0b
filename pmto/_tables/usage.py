"""Reading a study's usage and its baseline, from whatever form they come in."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pmto._core import BaselineTable, Definition, UsageTable, columns_of, key_of, space_columns
from pmto._deploy import NODES_SHEET, BaselineRule, read_dcm
from pmto._model import LookupTable, TaskModel
from pmto._tables.reader import Table, read_table
from pmto._tables.sources import readings
from pmto.problems._base import suggest
from pmto.problems._spaces import Array, Choice, Real, Space

MOST_USAGE_ROWS, MOST_BASELINE_ROWS, N_MODEL_NODES = 100_000, 20_000, 1000
WEIGHT = "weight"


def with_tables(definition: Definition, usage: Any, baseline: Any) -> Definition:
    """Return the definition with a user's ``usage`` and ``baseline``, if given."""
    if definition.tasks is not None and (usage is not None or definition.use.disturbances):
        other = "disturbance" if usage is None else "usage"
        raise ValueError(f"tasks= cannot go with {other}=. Give the tasks that occur as the usage")
    if baseline is not None and definition.n_objectives > 1:
        raise ValueError("baseline needs one objective, or there is no one gain over it")
    found = {}
    for name, given, read in (("usage", usage, _usage), ("baseline", baseline, _baseline)):
        try:
            found[name] = None if given is None else read(definition, given)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return replace(definition, **found)  # type: ignore[arg-type]


def _usage(definition: Definition, given: Any) -> UsageTable:
    if isinstance(given, UsageTable):
        return given
    space = definition.asked_task
    optional = {} if WEIGHT in space.names else {WEIGHT: (WEIGHT,)}
    table = read_table(_rows(given, space), space_columns(space), optional, spaces=[space])
    _check_size(table, MOST_USAGE_ROWS)
    if table.unused:
        hint = suggest(table.unused[0], [*space, *optional])
        raise ValueError(f"the column {table.unused[0]!r} is no task parameter. {hint}")
    weights = np.ones(len(table))
    if WEIGHT in table.columns:
        weights = table.column_codes(WEIGHT, Real(0, 1), bounded=False)
        if (weights < 0).any():
            raise table.bad_cell(int((weights < 0).argmax()), WEIGHT, "a weight cannot be negative")
        if not weights.any():
            raise ValueError("all weights are 0")
    return UsageTable.of(space, table.codes(space), weights)


def _check_size(table: Table, most: int) -> None:
    if not 0 < len(table) <= most:
        raise ValueError(f"{table.name} must have 1 to {most:,} rows, but has {len(table):,}")


def _rows(given: Any, space: Space) -> Any:
    """Turn a dict of columns or an array into rows by name. The reader takes all other forms."""
    if isinstance(given, Mapping):
        columns = {name: np.atleast_1d(np.array(each, object)) for name, each in given.items()}
        if len(lengths := {len(each) for each in columns.values()} - {1}) > 1:
            raise ValueError(f"the columns differ in length: {sorted(lengths)}")
        rows = zip(*np.broadcast_arrays(*columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]
    is_list = isinstance(given, list | tuple) and given and not isinstance(given[0], Mapping)
    if is_list or isinstance(given, np.ndarray):
        return [space.by_name(row) for row in space.read(given)[0]]
    return given


def _baseline(definition: Definition, given: Any) -> BaselineTable:
    solution, task = definition.solution, definition.asked_task
    suffix = Path(given).suffix.lower() if isinstance(given, str | os.PathLike) else ""
    given = TaskModel.load(given) if suffix == ".npz" else given
    if isinstance(given, BaselineTable):
        return given
    if isinstance(given, TaskModel | LookupTable):
        task, tasks, x = _of_model(given, task, solution)
    elif suffix == ".dcm":
        nodes = read_dcm(Path(given).expanduser(), task, solution)
        tasks, x = nodes.tasks, nodes.nodes
    else:
        task, tasks, x = _of_table(given, task, solution, suffix)
    if len(np.unique(tasks, axis=0)) < len(x) > 1:
        raise ValueError("it has several solutions for one task. Each row needs its own task")
    for name in definition.use.shared:
        if np.ptp(x[:, solution.names.index(name)]):
            raise ValueError(f"{name!r} is shared, but has several values")
    found = BaselineTable(columns_of(task, tasks), columns_of(solution, x))
    BaselineRule(found, solution, definition.task).at(definition.split(definition.middle[None])[1])
    return found


def _of_table(given: Any, task: Space, solution: Space, suffix: str) -> tuple[Space, Array, Array]:
    """Return the task parameters that the rows have, with the codes of tasks and solutions."""
    names = space_columns(task, solution)
    wanted = {key_of(solution, name): names.pop(key_of(solution, name)) for name in solution}
    sheets = [way.sheet for way in readings(given, (), None)[1]] if suffix == ".xlsx" else []
    sheet = NODES_SHEET if NODES_SHEET in sheets else None
    table = read_table(_rows(given, solution), wanted, names, spaces=[task, solution], sheet=sheet)
    _check_size(table, MOST_BASELINE_ROWS)
    if table.unused and isinstance(given, Mapping):
        hint = suggest(table.unused[0], solution.names)
        raise ValueError(f"{table.unused[0]!r} is no parameter. {hint}")
    task = task.only([name for name in task if key_of(task, name) in table.columns])
    return task, table.codes(task) if task else np.empty((len(table), 0)), table.codes(solution)


def _of_model(
    model: TaskModel | LookupTable, task: Space, solution: Space
) -> tuple[Space, Array, Array]:
    """A file holds no second model, so it keeps the answers on a grid."""
    varying = [name for name in model.task if name not in model.task.constants]
    if unknown := [name for name in varying if name not in task.names]:
        raise ValueError(f"its task parameter {unknown[0]!r} is not one of this study's")
    task, count = task.only(varying), max(int(N_MODEL_NODES ** (1 / max(len(varying), 1))), 2)
    axes = [
        model.breakpoints[name].tolist()
        if isinstance(model, LookupTable)
        else p.options
        if isinstance(p, Choice)
        else p.to_values(np.unique(p.from_unit(np.linspace(0, 1, min(count, 101))))).tolist()
        for name, p in task.items()
    ]
    if np.prod([float(len(axis)) for axis in axes]) > MOST_BASELINE_ROWS:
        raise ValueError("the model has too many task parameters for a grid. Give a table of rows")
    rows = [dict(zip(task, values, strict=True)) for values in product(*axes)]
    with warnings.catch_warnings(action="ignore"):  # What it doubts is still what is in use.
        x = solution.read(model.predict(rows))[0]
    return task, task.read(rows, bounded=False)[0], x
