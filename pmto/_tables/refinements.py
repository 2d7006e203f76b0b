"""What a table says beside points and values: raw outputs, targets, fidelities and noise."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._core import Definition, Ids, folded, is_blank, key_of, unguarded
from pmto._tables.cells import Numbers, is_gap, is_no_result, read_output
from pmto._tables.reader import Table
from pmto._tables.results import FIDELITY, NOISE, result_keys, told_names
from pmto.problems._definition import Mark, Outcomes, level_index, plain, standard_error
from pmto.problems._spaces import Array


def output_keys(definition: Definition) -> dict[str, str]:
    """Return the key of each raw output's column: of those that are needed, and of the rest."""
    keys = dict(zip(told_names(definition), result_keys(definition), strict=False))
    further = [*definition.formulas.outputs(), *filter(None, [definition.noise, definition.axis])]
    return {n: f"output {n}" for n in further if n not in definition.formulas} | keys


def optional_columns(definition: Definition) -> dict[str, tuple[str, ...]]:
    needed = result_keys(definition)
    columns = {key: (name,) for name, key in output_keys(definition).items() if key not in needed}
    return columns | {name: (name,) for name in (NOISE, *[FIDELITY] * bool(definition.fidelities))}


def target_codes(table: Table, definition: Definition) -> Array:
    """Return (n, targets), with NaN where a row has none, or one outside the range."""
    codes = np.full((len(table), len(definition.targets)), np.nan)
    for column, (name, parameter) in zip(codes.T, definition.target_space.items(), strict=True):
        cells = table.columns.get(key := key_of(definition.task, name), ())
        if len(rows := np.flatnonzero([not is_blank(cell) for cell in cells])):
            given = table.select(rows).column_codes(key, parameter, bounded=False)
            column[rows] = np.where(parameter.allows(given), given, np.nan)
    return codes


def levels_in(table: Table, definition: Definition, usual: Ids | None) -> Ids:
    """Return each row's fidelity (n,), or the ``usual`` one where it names none.

    Without those, a table that has no such column is true, and an empty cell is refused.
    """
    if FIDELITY not in table.columns:
        truth = level_index(definition.fidelities, None)
        return np.full(len(table), truth) if usual is None else usual
    names = [level.name for level in definition.fidelities]

    def level(cell: Any) -> int:
        if is_blank(cell) and usual is None:
            raise ValueError("the cell is empty. Fill it in, or give fidelity= or --fidelity")
        if is_blank(cell):
            return -1
        text = unguarded(f"{cell:g}" if isinstance(cell, float) else str(cell))
        alike = [name for name in names if folded(name) == folded(text)]
        return level_index(definition.fidelities, alike[0] if len(alike) == 1 else text)

    found = np.array(table.read(FIDELITY, level), dtype=np.int64)
    return found if usual is None else np.where(found < 0, usual, found)


def noise_in(table: Table, definition: Definition) -> dict[int, float]:
    """Return the standard errors, by row. The column that the study names has the last word."""
    noise: dict[int, float] = {}
    for key in (NOISE, output_keys(definition).get(definition.noise or "")):
        if key in table.columns:
            errors = _outputs(table, key, standard_error)
            noise |= {row: error for row, error in enumerate(errors) if error is not None}
    return noise


def _outputs(table: Table, key: str, check: Any = plain) -> list[Any]:
    """Read a column of numbers or lists. A cell without a result is ``None``."""
    numbers = Numbers(table.columns[key], table.decimal_mark)

    def output(cell: Any) -> Any:
        if is_blank(cell) or is_no_result(cell):
            return None
        value = read_output(cell, numbers)
        return None if isinstance(value, float) and math.isnan(value) else check(value)

    return table.read(key, output)


def stored_outputs(cell: Any) -> dict[str, Any] | None:
    """Read a cell of ``outputs``. Someone else's column of that name is no concern of ours."""
    with suppress(ValueError):
        named = json.loads(cell) if isinstance(cell, str) else cell
        return plain(named) if isinstance(named, dict) else None
    return None


def unmeasured(table: Table, definition: Definition) -> list[str]:
    """Return the needed outputs whose columns are empty throughout, if others are not.

    In a column that has numbers, a gap in an objective is a run that failed.
    """
    pairs = zip(told_names(definition), result_keys(definition), strict=False)
    empty = [name for name, key in pairs if all(map(is_gap, table.columns[key]))]
    return empty if len(empty) < len(told_names(definition)) else []


def failed_row(
    definition: Definition, point: Array, raw: dict[str, Any] | None, reason: str
) -> Outcomes:
    """A row that says it failed has done so under any goal, unless its outputs show the reason."""
    if raw is None:
        return Outcomes.failure(reason)
    for excused in ((), definition.reader.needed) if definition.has_task_parameters else ():
        outcome = definition.reader.read(raw, point, excused=excused)
        if outcome.reasons and reason.startswith(outcome.reasons[0]):
            return replace(outcome, reasons={0: reason})
    return replace(Outcomes.failure(reason), outputs={0: raw}).marked([0], Mark.STATED_FAILURE)


def failure_reason(table: Table, row: int, usual: str) -> str:
    given = table.columns["reason"][row] if "reason" in table.columns else None
    return usual if is_blank(given) else unguarded(str(given))


def computed_outcomes(
    table: Table, failures: list[str | None], definition: Definition, points: Array
) -> Outcomes:
    """Apply the formulas to each row. ``failures`` has the state of each row that failed."""
    keys = {name: key for name, key in output_keys(definition).items() if key in table.columns}
    done = table.select(np.flatnonzero([state is None for state in failures]))
    columns = {name: iter(_outputs(done, key)) for name, key in keys.items()}
    stored, parts = table.columns.get("outputs", [None] * len(table)), []
    excused, own_name = unmeasured(done, definition), definition.formulas.output_name
    for row, (point, state) in enumerate(zip(points, failures, strict=True)):
        raw = stored_outputs(stored[row]) or {}
        raw = {name: value for name, value in raw.items() if name not in definition.targets}
        if state is not None:
            reason = failure_reason(table, row, f"the state was {state}")
            parts.append((row, failed_row(definition, point, raw or None, reason)))
            continue
        for name, column in columns.items():
            if (value := next(column)) is not None:
                raw[own_name(name)] = value
            elif name in told_names(definition) and name not in excused:
                raw[own_name(name)] = None if is_gap(table.columns[keys[name]][row]) else math.nan
        try:
            outcome = definition.reader.read(raw, point, strict=True, excused=excused)
        except ValueError as error:
            raise ValueError(f"{table.name}, row {table.numbers[row]}: {error}") from None
        if outcome.reasons:
            outcome.reasons[0] = failure_reason(table, row, outcome.reasons[0])
        parts.append((row, outcome))
    return Outcomes.placed(parts, len(table), definition.n_results)
