"""A study's trials, carried over to an amended definition.

A file holds each trial under the definition of its day, so this runs again whenever the file is
opened. ``previously`` gives the values so far of the parameters that are new.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._core.definition import Definition
from pmto._core.history import BLOCK_ROWS, OK, Action, Event, History, Ids
from pmto.problems._base import suggest
from pmto.problems._definition import Goal, Outcomes
from pmto.problems._spaces import Array, Choice, Fixed, Parameter, Real, Space, carried


def _places(definition: Definition) -> list[tuple[str, str]]:
    return [
        (space.role, name) for space in (definition.solution, definition.task) for name in space
    ]


def _parameters(definition: Definition) -> tuple[Parameter, ...]:
    return (*definition.solution.parameters, *definition.task.parameters)


def _sources(old: Definition, new: Definition) -> list[int | None]:
    """Return each parameter's old column. One may move between the solution and the task."""
    before, now = _places(old), _places(new)
    moved = {name: j for j, (role, name) in enumerate(before) if (role, name) not in now}
    return [before.index(place) if place in before else moved.get(place[1]) for place in now]


def _tried(history: History, column: int, parameter: Parameter) -> list[Any]:
    codes = np.unique(history.points[np.arange(history.size)][:, column])
    return [parameter.to_value(code) for code in codes.tolist()]


def carried_spaces(
    history: History, old: Definition, new: Definition, previously: Mapping[str, Any]
) -> tuple[Space, Space, dict[str, Any]]:
    """Return spaces of ``new`` that can hold every trial, and all new parameters' values so far."""
    sources, was, values = _sources(old, new), _parameters(old), {}
    names = [name for _, name in _places(new)]
    for name in previously.keys() - set(names):
        raise ValueError(f"amend names {name!r}, which is no parameter. {suggest(name, names)}")
    for column, (_, name) in enumerate(_places(old)):
        if column not in sources and len(_tried(history, column, was[column])) > 1:
            raise ValueError(
                f"{name} cannot be removed, since the results depend on it. Keep its name and make "
                "it a constant: pmto.Fixed(value), or a bare value in a study.toml"
            )
    parameters = []
    for name, parameter, source in zip(names, _parameters(new), sources, strict=True):
        if source is not None:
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
    points: Array, old: Definition, new: Definition, previously: Mapping[str, Any]
) -> Array:
    if not new.has_task_parameters:
        return points
    was, carried_over = _parameters(old), np.empty((len(points), new.width))
    parts = zip(carried_over.T, _places(new), _parameters(new), _sources(old, new), strict=True)
    for column, (_, name), parameter, source in parts:
        if source is None:
            column[:] = _code(parameter, previously[name])
        elif isinstance(was[source], Real) and isinstance(parameter, Real) and not parameter.step:
            column[:] = points[:, source]
        else:
            codes, rows = np.unique(points[:, source], return_inverse=True)
            column[:] = np.array([_code(parameter, was[source].to_value(c)) for c in codes])[rows]
    return carried_over


def _carried_result(history: History, number: int, old: Goal, new: Goal) -> tuple[Outcomes, bool]:
    """Return a trial's result under the ``new`` goal, and whether it lacks an output for that."""
    outputs = history.outputs.get(number)
    if history.status[number] == OK:
        # A plain number is taken to be what the first objective now names.
        values = history.values[number].tolist()
        named = dict(zip(old.outputs or new.names, values, strict=False))
        outputs = (outputs or {}) | named if old.outputs else named | (outputs or {})
        if not new.names:
            return Outcomes(
                np.array([values[: len(new)]]), {}, {0: outputs} if outputs else {}
            ), False
    elif outputs is None or not new.names or not old.read(outputs).reasons:
        kept = {} if outputs is None else {0: outputs}  # It failed, whatever the goal.
        failure = Outcomes(np.full((1, new.width), np.nan), {0: history.reasons[number]}, kept)
        return failure, number in history.lacking
    if not (missing := [name for name in new.outputs if name not in outputs]):
        return new.read(outputs), False
    reason = f"it has no output {missing[0]!r}, which the amended goal needs"
    return Outcomes(np.full((1, new.width), np.nan), {0: reason}, {0: outputs}), True


def _carried_results(
    history: History, ids: Ids, old: Definition, new: Definition
) -> tuple[Outcomes | None, Ids]:
    """Return the results of ``ids``, or ``None`` if they stay, and those that lack an output."""
    if not new.has_task_parameters or (
        old.goal.outputs == new.goal.outputs and old.goal.width == new.goal.width
    ):
        return None, history.lacking
    results = [_carried_result(history, number, old.goal, new.goal) for number in ids.tolist()]
    parts = [(row, outcome) for row, (outcome, _) in enumerate(results)]
    lacking = np.array([lacks for _, lacks in results], dtype=bool)
    return Outcomes.placed(parts, len(ids), new.n_results), ids[lacking]


def carried_history(
    history: History, old: Definition, new: Definition, previously: Mapping[str, Any]
) -> History:
    """Return a new history, with the same trials in the codes and the results of ``new``."""
    whole, fresh = history.undropped(), History(new.width, new.n_results, new.prices)
    for start in range(0, whole.size, BLOCK_ROWS):
        ids = np.arange(start, min(start + BLOCK_ROWS, whole.size))
        points = _carried_points(whole.points[ids], old, new, previously)
        fresh.apply(Event(ids, points))
        if (outside := new.beyond(points) | _forbidden(new, points)).any():
            fresh.set_apart(ids[outside], ids[outside][~new.informs(points[outside])])
    if len(told := whole.told):
        outcomes, lacking = _carried_results(whole, told, old, new)
        if outcomes is None:
            rows = (
                {number: row for row, number in enumerate(told.tolist())} if whole.reasons else {}
            )
            reasons = {rows[number]: reason for number, reason in whole.reasons.items()}
            outcomes, fresh.outputs = Outcomes(whole.values[told], reasons), whole.outputs
            fresh.replaced = whole.replaced
        fresh.apply(Event(told, None, outcomes))
        fresh.lacking = lacking
    fresh.mend(Event(np.array(list(history.dropped), dtype=np.int64), action=Action.DROP))
    fresh.due, fresh.revision = np.setdiff1d(history.due, fresh.outside), history.revision + 1
    return fresh


def _forbidden(definition: Definition, points: Array) -> Any:
    """Mark the points that break a known constraint. A file holds only those that are text."""
    if (known := definition.known) and (texts := tuple(filter(None, known.to_json()))):
        return ~replace(known, rules=texts).allows(*definition.split(points))
    return False
