"""A table's results into a study: as new trials, or as the results of those that were asked."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pmto._core import (
    Definition,
    Ids,
    Wanted,
    counted,
    has_options,
    is_blank,
    key_of,
    space_columns,
    warn,
    with_targets,
)
from pmto._engine import Engine, contradicted
from pmto._tables.cells import Numbers, is_gap, is_no_result
from pmto._tables.executed import executed_codes
from pmto._tables.reader import Table, read_table
from pmto._tables.refinements import (
    computed_outcomes,
    failed_row,
    failure_reason,
    levels_in,
    noise_in,
    optional_columns,
    stored_outputs,
    target_codes,
    unmeasured,
)
from pmto._tables.results import (
    NOTES,
    result_columns,
    result_keys,
    told_columns,
    told_names,
    wanted_results,
)
from pmto._tables.states import STATE_COLUMNS, State, read_states
from pmto._tables.trials import parameter_columns, result_widths
from pmto.problems._definition import Outcomes, level_index, plain
from pmto.problems._spaces import Array, as_float

SHEET_ERROR = 1e-3  # Relative: the rounding in a sheet that was printed before a change of unit.
_REASONS = ("reason", "status_reason", "fail_reason", "system_attrs_fail_reason", "xopt_error_str")
_RUN, _PARENT = "run_id", "tags.mlflow.parentRunId"
_NOTES = NOTES | STATE_COLUMNS | {"reason": _REASONS}


def _finished(
    table: Table, definition: Definition, widths: np.ndarray | None
) -> tuple[Table, list[str | None], Ids]:
    """Return the rows that are done or have failed, the state of each failed one, and their places.

    ``widths`` (n,) is how many results each row needs, if that is not all of them.
    """
    states, words = read_states(table)
    keys = result_keys(definition)
    for row in np.flatnonzero(states == State.PENDING).tolist():
        cells = [table.columns[key][row] for key in keys[: None if widths is None else widths[row]]]
        if not any(map(is_blank, cells)) or any(map(is_no_result, cells)):
            states[row] = State.DONE
    if left := Counter(words[row] for row in np.flatnonzero(states == State.UNFINISHED)):
        kinds = ", ".join(f"{count} {word}" for word, count in left.items())
        how_many = counted(left.total(), "row")
        warn(f"Left out {how_many} of {table.name} with no final result: {kinds}.")
    rows = np.flatnonzero((states == State.DONE) | (states == State.FAILED))
    return table.select(rows), [words[r] if states[r] == State.FAILED else None for r in rows], rows


def _results(table: Table, key: str, names: tuple[str, ...]) -> Array:
    """Read one column of results. A cell may be a dict of outputs that holds ``names[0]``."""
    numbers = Numbers(table.columns[key], table.decimal_mark)

    def value(cell: Any) -> float:
        if isinstance(cell, dict) and names and names[0] in cell:
            cell = cell[names[0]]
        if is_blank(cell) or is_no_result(cell):
            return math.nan
        number = numbers(cell)
        finite = not isinstance(number, float) or math.isfinite(number)
        return as_float(number) if finite else math.nan

    return np.array(table.read(key, value))


def _outcomes(
    table: Table, failures: list[str | None], definition: Definition, points: Array
) -> Outcomes:
    """``table`` and ``failures`` are from ``_finished``, and ``points`` (n, W) the rows' own."""
    read = computed_outcomes if definition.formulas else _stated_outcomes
    outcomes, done = (
        read(table, failures, definition, points),
        np.flatnonzero([not f for f in failures]),
    )
    errors = {int(done[row]): e for row, e in noise_in(table.select(done), definition).items()}
    stated = {row: error for row, error in errors.items() if outcomes.noise.get(row) != error}
    return outcomes.with_stated_noise(stated)


def _stated_outcomes(
    table: Table, failures: list[str | None], definition: Definition, points: Array
) -> Outcomes:
    keys, names = result_keys(definition), definition.goal.outputs
    done = np.flatnonzero([state is None for state in failures])
    values, part = np.full((len(table), len(keys)), np.nan), table.select(done)
    values[done] = np.column_stack([_results(part, key, names[j:]) for j, key in enumerate(keys)])
    values[np.arange(len(keys)) >= result_widths(definition, points)[:, None]] = 0
    cells = [table.columns[keys[j]][row] for row, j in enumerate(np.isnan(values).argmax(axis=1))]
    outputs = {row: plain(cell) for row, cell in enumerate(cells) if isinstance(cell, dict)}
    for row, cell in enumerate(table.columns.get("outputs", ())):
        if (named := stored_outputs(cell)) is not None:
            outputs[row] = named
    gappy, excused = np.isnan(values).any(axis=1), unmeasured(part, definition)
    parts = [(np.flatnonzero(~gappy), Outcomes(values, {}, outputs).select(~gappy))]
    for row in np.flatnonzero(gappy).tolist():
        cause = "no value was given" if is_blank(cells[row]) else f"the value was {cells[row]}"
        state, raw = failures[row], outputs.get(row)
        reason = failure_reason(table, row, f"the state was {state}" if state else cause)
        if state or not names or np.isnan(values[row]).all():
            outcome = failed_row(definition, points[row], raw, reason)
        else:
            gaps = [is_gap(table.columns[key][row]) for key in keys]
            pairs = zip(names, values[row].tolist(), gaps, strict=True)
            given = {name: None if gap else v for name, v, gap in pairs if name not in excused}
            outcome = definition.reader.read((raw or {}) | given, points[row], excused=excused)
            outcome = replace(outcome, reasons={0: reason}) if outcome.failed else outcome
        parts.append((np.array([row]), outcome))
    return Outcomes.placed(parts, len(table), len(keys))


def _unpack_outputs(table: Table, names: dict[str, str], definition: Definition) -> None:
    """Give each result that has no column of its own one from the column ``outputs``."""
    cells = table.read("outputs", lambda c: json.loads(c) if isinstance(c, str) and c else c)
    for key in names.keys() - table.columns.keys():
        name = definition.formulas.output_name(names[key])
        found = [cell.get(name) if isinstance(cell, dict) else None for cell in cells]
        if all(number is None for number in found) and not _has_only_failures(table):
            raise ValueError(f"no output is named {names[key]!r}")
        table.columns[key], table.positions[key] = found, table.positions["outputs"]


def _has_only_failures(table: Table) -> bool:
    return bool((read_states(table)[0] == State.FAILED).all())


def _table_of_trials(
    definition: Definition, source: Any, value: str | None, sheet: str | None
) -> Table:
    parameters = parameter_columns(definition)
    taken = {name for names in parameters.values() for name in names}
    results = {
        key: [value] if value else [name for name in names if name not in taken]
        for key, names in wanted_results(definition).items()
    }
    notes: dict[str, tuple[str, ...]] = {k: names for k, names in _NOTES.items() if k != value}
    notes |= optional_columns(definition) | {name: (name,) for name in (_RUN, _PARENT)}
    notes |= {key: parameters.pop(key) for key in _target_keys(definition)}
    read = partial(read_table, source, spaces=(definition.solution, definition.task), sheet=sheet)
    hint = "Say which column holds the result, with value= or --value."
    limits = "If it was never measured, add an empty column of that name."
    pairs = zip(results, told_names(definition), strict=False)
    hints = {key: limits for key, name in pairs if name not in definition.reader.scoring}
    return _with_results(
        partial(read, hints=hints | {"value": hint}),
        definition,
        parameters,
        results,
        notes,
        not value,
    )


def _target_keys(definition: Definition) -> list[str]:
    return [key_of(definition.task, name) for name in definition.targets]


def _with_results(
    read: Callable[[Wanted, Wanted], Table],
    definition: Definition,
    required: Wanted,
    results: Wanted,
    optional: Wanted,
    may_unpack: bool,
) -> Table:
    """An export has all outputs in one column, and only some in columns of their own."""
    try:
        return read({**required, **results}, optional)
    except ValueError as error:
        if not may_unpack or not (names := told_names(definition)) or "outputs" not in optional:
            raise
        try:
            table = read({**required, "outputs": optional["outputs"]}, {**results, **optional})
            _unpack_outputs(table, dict(zip(results, names, strict=True)), definition)
        except ValueError:
            raise error from None
    return table


def _placed(
    table: Table, failures: list[str | None], definition: Definition
) -> tuple[Table, list[str | None]]:
    """Leave out what is no trial: the parent of a sweep, and a failure before all was chosen."""
    spaces = (definition.solution, definition.task)
    parameters = [parameter for space in spaces for parameter in space.parameters]
    columns = [
        table.columns[key]
        for key, parameter in zip(parameter_columns(definition), parameters, strict=True)
        if key in table.columns.keys() - _target_keys(definition)
        and not (has_options(parameter) and None in parameter.every_option)
    ]
    blank = np.array([list(map(is_blank, cells)) for cells in columns], dtype=bool)
    blank = blank.reshape(len(columns), len(table))
    parents = {str(cell) for cell in table.columns.get(_PARENT, ()) if not is_blank(cell)}
    is_parent = [str(cell) in parents for cell in table.columns.get(_RUN, [None] * len(table))]
    failed = blank.any(axis=0) & np.array([state is not None for state in failures], dtype=bool)
    sweeps = ~failed & blank.any(axis=0) & np.array(is_parent, dtype=bool)
    for kind, lost in (("failed row", failed), ("parent run", sweeps)):
        if count := int(lost.sum()):
            warn(f"Left out {counted(count, kind)} of {table.name} with an empty parameter.")
    rows = np.flatnonzero(~failed & ~sweeps)
    return table.select(rows), [failures[row] for row in rows]


def add_table(
    engine: Engine, source: Any, value: str | None, sheet: str | None, fidelity: str | None = None
) -> tuple[int, Table]:
    """Record the rows that the study lacks. Return how many, and the whole table.

    ``fidelity`` is the level of the rows that name none.
    """
    with engine.reading():  # Another process may have amended the study.
        definition = engine.definition
    if not definition.has_task_parameters:
        raise ValueError("a study of a MultiTask reads no tables; use add(x, task, value)")
    if value and len(told_columns(definition)) != 1:
        raise ValueError(f"this study's results are the columns {list(told_columns(definition))}")
    level = level_index(definition.fidelities, fidelity)
    whole = _table_of_trials(definition, source, value, sheet)
    table, failures, _ = _finished(whole, definition, None)
    table, failures = _placed(table, failures, definition)
    if not len(table):
        return 0, whole
    spaces = (definition.solution, definition.simulator_task)
    codes = [table.recorded_codes(key_of(s, name), p) for s in spaces for name, p in s.items()]
    points = np.column_stack([*codes, target_codes(table, definition)]) + 0.0
    levels = levels_in(table, definition, None if fidelity is None else np.full(len(table), level))
    with engine.reading() as history:
        points = with_targets(definition, history, points)
    outcomes = _outcomes(table, failures, definition, points)
    with engine.transaction(definition) as history:
        earlier = contradicted(history, points, outcomes.values, levels)
        added = engine.merge(points, outcomes, levels)
    if added:
        _warn_of_doubtful_rows(table, definition.beyond(points), earlier)
        _warn_of_gaps(table, definition, outcomes)
    return added, whole


def _warn_of_doubtful_rows(table: Table, outside: np.ndarray, earlier: Ids) -> None:
    """``outside`` (n,) marks rows, and ``earlier`` (n,) is as ``contradicted`` returns it."""
    if outside.any():
        warn(
            f"{table.name} has {counted(int(outside.sum()), 'row')} outside the ranges, from row "
            f"{table.numbers[outside.argmax()]} on. Such results are kept, and are never answers."
        )
    if (again := earlier >= 0).any():
        row = again.argmax()
        warn(
            f"{table.name} has {counted(int(again.sum()), 'row')} with another result at a known "
            f"point: row {table.numbers[row]} is at that of trial {earlier[row]}. Both are kept "
            "as repeats. To replace the earlier one, drop the new trial and use "
            f"study.correct({earlier[row]}, value) or `pmto correct STUDY {earlier[row]} VALUE`."
        )


def _warn_of_gaps(table: Table, definition: Definition, outcomes: Outcomes) -> None:
    gaps = np.isnan(outcomes.values)
    gaps[outcomes.failed] = False
    if (rows := gaps.any(axis=1)).any():
        names = " or ".join(np.array(definition.goal.outputs)[gaps.any(axis=0)])
        warn(
            f"{table.name} has {counted(int(rows.sum()), 'row')} without {names}, from row "
            f"{table.numbers[rows.argmax()]} on. Their other outputs are used. If such a run "
            "failed, use `pmto correct STUDY ID --failed REASON` or study.correct(id, None)."
        )


def _trial_ids(table: Table, n_trials: int) -> Ids:
    numbers = Numbers(table.columns["id"], table.decimal_mark)
    seen: set[int] = set()

    def trial_id(cell: Any) -> int:
        number = as_float(numbers(cell))
        if not number.is_integer() or not 0 <= number < n_trials:
            raise ValueError(f"there is no trial {cell}")
        if number in seen:
            raise ValueError(f"trial {cell} occurs twice")
        seen.add(int(number))
        return int(number)

    return np.array(table.read("id", trial_id), dtype=np.int64)


def _executed_points(table: Table, definition: Definition, planned: Array) -> Array:
    """Return where the trials that were planned at ``planned`` (n, W) were run."""
    if definition.has_task_parameters:
        parts = zip((definition.solution, definition.task), definition.split(planned), strict=True)
        return np.hstack([executed_codes(table, space, codes) for space, codes in parts])
    points = planned.copy()
    for position in np.unique(planned[:, -1]):
        rows = np.flatnonzero(planned[:, -1] == position)
        space = definition.solution_at(planned[rows[0]])
        codes = planned[rows, : len(space)]
        points[rows, : len(space)] = executed_codes(table.select(rows), space, codes)
    return points


def tell_table(engine: Engine, source: Any) -> tuple[int, list[str]]:
    """Record rows of ``id`` and ``value``: all of them, or if one is wrong, none.

    Return how many, and a sentence for each trial whose parameters the table changes.
    """
    with engine.reading():
        definition = engine.definition
    if definition.has_task_parameters:
        spaces, parameters = [definition.solution, definition.task], parameter_columns(definition)
    else:
        spaces, parameters = [member.solution for member in definition.members], {}
        for space in spaces:
            parameters |= space_columns(
                space, reserved=[*NOTES, *result_columns(definition), "task"]
            )
    taken = {"id", *(name for names in parameters.values() for name in names)}
    results = {
        key: tuple(name for name in names if name not in taken)
        for key, names in wanted_results(definition).items()
    }
    notes = {key: names for key, names in _NOTES.items() if key not in taken}
    optional, read = (
        parameters | notes | optional_columns(definition),
        partial(read_table, source, spaces=spaces),
    )
    whole = _with_results(
        read, definition, {"id": ("id",)}, results, optional, bool(definition.formulas)
    )
    with engine.reading() as history:
        ids = _trial_ids(whole, history.size)
        planned, planned_levels = history.points[ids], history.levels_of(ids)
    widths = None if definition.has_task_parameters else result_widths(definition, planned)
    table, failures, rows = _finished(whole, definition, widths)
    if not len(table):
        return 0, []
    ids, planned = ids[rows], planned[rows]
    points = _executed_points(table, definition, planned)
    points = np.where(engine.in_earlier_units(points, planned, SHEET_ERROR), planned, points)
    edited = np.flatnonzero((points != planned).any(axis=1))
    outcomes = _outcomes(table, failures, definition, points)
    levels = levels_in(table, definition, planned_levels[rows])
    with engine.transaction(definition):
        engine.tell(ids, outcomes, points=points, levels=levels)
    edits = [_edit(definition, ids[row], planned[row], points[row]) for row in edited]
    for row in np.flatnonzero(levels != planned_levels[rows]):
        name = definition.fidelities[levels[row]].name
        edits.append(f"Trial {ids[row]} is recorded at the fidelity that the table names: {name}.")
    return len(ids), edits


def _edit(definition: Definition, number: int, planned: Array, executed: Array) -> str:
    before, after = definition.by_name(planned), definition.by_name(executed)
    changes = [
        f"{name} = {value} (planned: {before[role][name]})"
        for role, values in after.items()
        if isinstance(values, dict)
        for name, value in values.items()
        if value != before[role][name]
    ]
    return f"Trial {number} is recorded where the table says that it ran: {', '.join(changes)}."
