"""A study's trials, carried over to an amended definition.

A file holds each trial under the definition of its day, so this runs again whenever the file is
opened. ``previously`` gives the values so far of the parameters that are new, and under
``LEVEL`` the fidelity of the results that were the true ones so far.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._core.definition import Definition
from pmto._core.history import BLOCK_ROWS, OK, Action, Event, History, Ids
from pmto._core.targets import spread_targets
from pmto.problems._base import suggest
from pmto.problems._definition import Outcomes, level_index
from pmto.problems._spaces import Array, Choice, Fixed, Parameter, Real, Space, carried

LEVEL, TARGET = "fidelity", "target"


def _places(definition: Definition) -> list[tuple[str, str]]:
    spaces = (definition.solution, definition.simulator_task)
    own = [(space.role, name) for space in spaces for name in space]
    return own + [(TARGET, name) for name in definition.targets]


def _parameters(definition: Definition) -> tuple[Parameter, ...]:
    return (*definition.solution.parameters, *definition.task.parameters)


def _sources(old: Definition, new: Definition) -> list[int | None]:
    """Return each parameter's old column. One may move between the solution and the task."""
    before, now = _places(old), _places(new)
    seen = enumerate(before[: old.simulator_width])
    moved = {name: j for j, (role, name) in seen if (role, name) not in now}
    return [
        before.index(place)
        if place in before
        else None
        if place[0] == TARGET
        else moved.get(place[1])
        for place in now
    ]


def _tried(history: History, column: int, parameter: Parameter) -> list[Any]:
    codes = np.unique(history.points[np.arange(history.size)][:, column])
    return [parameter.to_value(code) for code in codes.tolist()]


def carried_spaces(
    history: History, old: Definition, new: Definition, previously: Mapping[str, Any]
) -> tuple[Space, Space, dict[str, Any]]:
    """Return spaces of ``new`` that can hold every trial, and all new parameters' values so far."""
    sources, was, values = _sources(old, new), _parameters(old), {}
    names = [name for _, name in _places(new)]
    if new.fidelities and LEVEL in previously:
        values[LEVEL] = previously[LEVEL]
    _carried_levels(history.levels_of(np.arange(history.size)), old, new, values)
    for name in previously.keys() - {*names, *values}:
        raise ValueError(f"amend names {name!r}, which is no parameter. {suggest(name, names)}")
    for column, (_, name) in enumerate(_places(old)[: old.simulator_width]):
        if column not in sources and len(_tried(history, column, was[column])) > 1:
            raise ValueError(
                f"{name} cannot be removed, since the results depend on it. Keep its name and make "
                "it a constant: pmto.Fixed(value), or a bare value in a study.toml"
            )
    parameters = []
    for name, parameter, source in zip(names, _parameters(new), sources, strict=True):
        if name in new.targets:  # No result depends on it.
            before, tried = parameter, []
        elif source is not None:
            is_range = not isinstance(parameter, Choice | Fixed) and isinstance(was[source], Real)
            before, tried = was[source], [] if is_range else _tried(history, source, was[source])
        elif name in previously or isinstance(parameter, Fixed):
            before = Fixed(previously.get(name, getattr(parameter, "value", None)))
            values[name], tried = before.value, [before.value]
        elif history.size:
            raise ValueError(
                f"{name} is new. Say which value it had in the trials so far, with "
                f"amend={{{name!r}: value}} or `pmto run --amend --was {name}=VALUE`"
            )
        else:
            before, tried = parameter, []
        try:
            parameters.append(carried(before, parameter, tried))
        except ValueError as error:
            raise ValueError(f"{name} cannot be changed in this way: {error}") from None
    size = len(new.solution)
    return (
        replace(new.solution, parameters=tuple(parameters[:size])),
        replace(new.task, parameters=tuple(parameters[size:])),
        values,
    )


def _code(parameter: Parameter, value: Any) -> float:
    try:
        return parameter.to_code(value)
    except ValueError:
        return float(value)  # A real number, in what has become an integer.


def _carried_points(
    ids: Ids, points: Array, old: Definition, new: Definition, previously: Mapping[str, Any]
) -> Array:
    if not new.has_task_parameters:
        return points
    was, carried_over = _parameters(old), np.empty((len(points), new.width))
    parts = zip(carried_over.T, _places(new), _parameters(new), _sources(old, new), strict=True)
    if new.targets:
        carried_over[:, new.simulator_width :] = spread_targets(new, ids)
    for column, (role, name), parameter, source in parts:
        if role == TARGET:
            if source is not None:
                _keep_targets(column, points[:, source], was[source], parameter)
        elif source is None:
            column[:] = _code(parameter, previously[name])
        elif isinstance(was[source], Real) and isinstance(parameter, Real) and not parameter.step:
            column[:] = points[:, source]
        else:
            codes, rows = np.unique(points[:, source], return_inverse=True)
            column[:] = np.array([_code(parameter, was[source].to_value(c)) for c in codes])[rows]
    return carried_over


def _keep_targets(column: Array, codes: Array, was: Parameter, now: Parameter) -> None:
    """Put each of the earlier ``codes`` (n,) into ``column`` (n,), if it is still allowed."""
    for row, code in enumerate(codes.tolist()):
        with suppress(ValueError):
            if now.allows(np.array([kept := now.to_code(was.to_value(code))]))[0]:
                column[row] = kept


def _carried_levels(
    levels: Ids, old: Definition, new: Definition, previously: Mapping[str, Any]
) -> Ids:
    """A level is known by its name. The true one stays so, unless the new ones have its name."""
    names, places = [level.name for level in new.fidelities], []
    for index, level in enumerate(old.fidelities[:-1]):
        if level.name not in names and (levels == index).any():
            raise ValueError(
                f"the fidelity {level.name!r} cannot be removed, since it has trials. To run it "
                'no more, keep it with the cost None, or "retired" in a study.toml'
            )
        places.append(names.index(level.name) if level.name in names else 0)
    truth = next((level.name for level in old.fidelities[-1:] if level.name in names), None)
    # A script may still name the level of an earlier amendment, which must not move more results.
    if names and (stated := previously.get(LEVEL)) not in (None, *dict(old.fidelities[:-1])):
        truth = stated
    places.append(level_index(new.fidelities, truth))
    return np.array(places)[levels]


def _carried_result(
    history: History, number: int, old: Definition, new: Definition, point: Array
) -> tuple[Outcomes, bool]:
    """Return a trial's result under the ``new`` goal, and whether it lacks an output for that.

    ``point`` (W,) is the trial's in the ``new`` spaces.
    """
    outputs, goal = history.outputs.get(number), new.goal
    nothing = np.full((1, goal.width), np.nan)
    if history.status[number] == OK:
        # A plain number is taken to be what the first objective now names.
        values = history.values[number].tolist()
        pairs = zip(old.goal.outputs or goal.names, values, strict=False)
        named = {name: value for name, value in pairs if name not in old.formulas}
        outputs = (outputs or {}) | named if old.goal.outputs else named | (outputs or {})
        if not goal.names:
            kept = {0: outputs} if outputs else {}
            return Outcomes(np.array([values[: len(goal)]]), {}, kept), False
    elif outputs is None or not goal.names or not _failed_for_its_outputs(history, number, old):
        kept = {} if outputs is None else {0: outputs}  # It failed, whatever the goal.
        return Outcomes(nothing, {0: history.reasons[number]}, kept), number in history.lacking
    if not (missing := [name for name in new.reader.needed if name not in outputs]):
        return new.read_result(outputs, point), False
    reason = f"it has no output {missing[0]!r}, which the amended goal needs"
    return Outcomes(nothing, {0: reason}, {0: outputs}), True


def _failed_for_its_outputs(history: History, number: int, old: Definition) -> bool:
    again = old.read_result(history.outputs.get(number), history.points[number])
    return bool(old.reader.with_fixed_lengths(again, history.latest_outputs()).reasons)


def _stated_noise(history: History, number: int, old: Definition) -> float | None:
    """Return the standard error that a trial was told with, unless an output gave it."""
    if (noise := history.noise.get(number)) is None or not old.noise:
        return noise
    outputs = history.outputs.get(number)
    derived = outputs and old.read_result(outputs, history.points[number]).noise.get(0)
    return None if derived == noise else noise


def _carried_results(
    history: History, fresh: History, old: Definition, new: Definition
) -> tuple[Outcomes | None, Ids]:
    """Return the results of the told trials, or ``None`` if they stay, and those that lack one."""

    def reading(definition: Definition) -> tuple[Any, ...]:
        goal, formulas = definition.goal, dict(definition.formulas)
        spaces = formulas and (definition.solution, definition.task)
        return goal.outputs, goal.width, definition.noise, formulas, spaces

    if not new.has_task_parameters or reading(old) == reading(new):
        return None, history.lacking
    ids, parts, lacking = history.told, [], []
    # A standard error belongs to the first objective.
    same_objective = not old.goal.names or old.goal.names[:1] == new.goal.names[:1]
    for row, (number, point) in enumerate(zip(ids.tolist(), fresh.points[ids], strict=True)):
        outcome, lacks = _carried_result(history, number, old, new, point)
        if same_objective and (noise := _stated_noise(history, number, old)) is not None:
            outcome = replace(outcome, noise={0: noise})
        parts.append((row, outcome))
        lacking.append(lacks)
    outcomes = Outcomes.placed(parts, len(ids), new.n_results)
    return new.reader.with_fixed_lengths(outcomes, None), ids[np.array(lacking, dtype=bool)]


def carried_history(
    history: History, old: Definition, new: Definition, previously: Mapping[str, Any]
) -> History:
    """Return a new history, with the same trials in the codes and the results of ``new``."""
    whole, fresh = history.undropped(), History.of(new)
    for start in range(0, whole.size, BLOCK_ROWS):
        ids = np.arange(start, min(start + BLOCK_ROWS, whole.size))
        points = _carried_points(ids, whole.points[ids], old, new, previously)
        levels = _carried_levels(whole.levels_of(ids), old, new, previously)
        fresh.apply(Event(ids, points, levels=levels))
        if (outside := new.beyond(points) | _forbidden(new, points)).any():
            fresh.set_apart(ids[outside], ids[outside][~new.informs(points[outside])])
    if len(told := whole.told):
        outcomes, lacking = _carried_results(whole, fresh, old, new)
        if outcomes is None:
            rows = (
                {number: row for row, number in enumerate(told.tolist())} if whole.reasons else {}
            )
            reasons = {rows[number]: reason for number, reason in whole.reasons.items()}
            outcomes, fresh.outputs = Outcomes(whole.values[told], reasons), whole.outputs
            fresh.replaced, fresh.noise = whole.replaced, whole.noise
        fresh.apply(Event(told, None, outcomes))
        fresh.lacking = lacking
    fresh.mend(Event(np.array(list(history.dropped), dtype=np.int64), action=Action.DROP))
    fresh.due, fresh.revision = np.setdiff1d(history.due, fresh.unrunnable), history.revision + 1
    return fresh


def _forbidden(definition: Definition, points: Array) -> Any:
    """Mark the points that break a known constraint. A file holds only those that are text."""
    if (known := definition.known) and (texts := tuple(filter(None, known.to_json()))):
        return ~replace(known, rules=texts).allows(*definition.split(points))
    return False
