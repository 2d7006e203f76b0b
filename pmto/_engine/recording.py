"""The rules for results that are told or mended: from a history and a request to events."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._core import (
    FAILED,
    OK,
    PENDING,
    Action,
    Definition,
    Event,
    History,
    Ids,
    Trial,
    Trials,
    stated_noise,
    usual_lengths,
    with_fixed_lengths,
)
from pmto._engine.matching import match_results
from pmto.methods._base import Method
from pmto.methods._registry import check_refinements
from pmto.problems._base import native, one_of
from pmto.problems._definition import Mark, Outcomes, standard_error
from pmto.problems._spaces import Array, is_number

EXAMINED_ROWS = 20  # Of a batch, for an output that a parameter hides.


def admitted(
    outcomes: Outcomes,
    where: Array | Ids,
    replacing: Ids,
    definition: Definition,
    history: History,
    method: Method,
    say_once: Callable[[str], None],
) -> Outcomes:
    """Fail the results whose lists have changed their length, and point out what is doubtful.

    The trials that they are ``replacing`` do not set those lengths.
    """
    if any(outcomes.noise.values()):
        check_refinements(method, definition, noisy=True)
    for row, raw in outcomes.outputs.items() if definition.noise else ():
        if row not in outcomes.reasons and not outcomes.noise and not history.noise:
            if doubt := definition.reader.missing_noise(raw):
                say_once(doubt)
    if not definition.formulas and not (definition.has_task_parameters and definition.constrained):
        return outcomes
    for row in range(min(len(outcomes), EXAMINED_ROWS) if definition.formulas else 0):
        point = where[row] if where.ndim > 1 else history.points[where[row]]
        raw = outcomes.outputs.get(row) or outcomes.row(row)
        if doubt := definition.reader.hidden_output(raw, point):
            say_once(doubt)
    usual = usual_lengths(definition, history, replacing.tolist()) if outcomes.outputs else {}
    return with_fixed_lengths(definition, outcomes, usual)


def read_told(
    definition: Definition, history: History, point: Array, value: Any, noise: float | None
) -> Outcomes:
    """Read what a user tells of ``point`` (W,). They are still there to put a slip right."""
    errors = {} if noise is None else {0: standard_error(noise)}
    outcomes = definition.read_result(value, point, strict=True)
    is_stated = definition.formulas or definition.axis
    if is_stated and outcomes.outputs and history.n_told == history.n_failed:
        if misfit := definition.reader.misfit(outcomes.outputs[0]):
            raise ValueError(misfit)
    return outcomes.with_stated_noise(errors)


def corrected(
    definition: Definition, history: History, number: int, value: Any, noise: float | None
) -> Outcomes:
    """Return a trial's result with ``value`` in it. Its other outputs and its error stay."""
    if history.status[number] == PENDING:
        raise ValueError(f"trial {number} has no result to correct yet; use tell")
    point, formulas = history.points[number], definition.formulas
    goal, reader = definition.goal_at(point), definition.reader
    pairs = zip(goal.outputs, history.values[number].tolist(), strict=False)
    held = {name: v for name, v in pairs if name not in formulas and v == v}
    held |= history.outputs.get(number) or {}
    if isinstance(value, Mapping):
        if computed := [name for name in value if name in formulas]:
            raise ValueError(
                f"{computed[0]!r} is a formula. Correct the outputs that it is made of: "
                f"{', '.join(formulas.outputs(computed[0]))}"
            )
        needed = reader.needed if formulas else goal.outputs
        for name in value if set(needed).isdisjoint(value) and held else ():
            one_of("the output to correct", name, held)
        value = held | dict(value)
    elif held and goal.names and not reader.goal_formulas:
        if len(goal) == 1 and is_number(native(value)):
            value = held | {goal.names[0]: value}
        elif not (given := goal.read(value, strict=True)).reasons:
            pairs = zip(goal.outputs, given.values[0].tolist(), strict=True)
            value = held | {name: v if v == v else None for name, v in pairs}
    noise = stated_noise(history, number, definition) if noise is None else noise
    if isinstance(value, Mapping) and history.has_mark(number, Mark.UNSCORED):
        outcomes = reader.read(value, point, strict=True, excused=reader.needed)
        return outcomes.with_stated_noise({} if noise is None else {0: standard_error(noise)})
    outcomes = read_told(definition, history, point, value, noise)
    if not goal.names and "value" in held and not outcomes.reasons:  # As a program printed it.
        return replace(outcomes, outputs={0: held | {"value": outcomes.values[0, 0].item()}})
    return outcomes


def new_trials(
    definition: Definition, history: History, points: Array, outcomes: Outcomes, levels: Ids | None
) -> Event:
    """Return the event for results at ``points`` (n, W) that were not asked for."""
    action = Action.OUTSIDE if definition.beyond(points).any() else None
    levels = levels if history.true_level else None
    return Event(history.next_ids(len(points)), points, outcomes, action, levels=levels)


def told(
    definition: Definition,
    history: History,
    ids: Ids,
    outcomes: Outcomes,
    points: Array | None,
    levels: Ids | None,
    keep_both: bool,
) -> list[Event]:
    """Return the events for results of trials that exist. The arguments are ``Engine.tell``'s."""
    pending, values = history.status[ids] == PENDING, outcomes.values
    if points is None and pending.all():
        return [Event(ids, None, outcomes)]
    points = history.points[ids] if points is None else points
    levels = history.levels_of(ids) if levels is None else levels
    moved = (points != history.points[ids]).any(axis=1) | (levels != history.levels_of(ids))
    # A trial that was dropped while pending keeps its late result, and stays dropped.
    untold = np.array([history.dropped.get(n, (OK,))[0] == PENDING for n in ids.tolist()])
    fresh, late = pending & ~moved, untold & ~moved
    same = np.isclose(history.values[ids], values, 0, 0, equal_nan=True).all(axis=1)
    clash = ~pending & ~untold & (moved | ~same)
    if clash.any() and not keep_both:
        raise ValueError(_told_already(Trials(definition, history, ids[clash])[0]))
    added = clash | moved
    if (untold & moved).any():  # The same call may have been made before.
        added &= ~untold | match_results(history, points, values, levels)[0]
    return [
        Event(ids[fresh], None, outcomes.select(fresh)),
        Event(ids[late], None, outcomes.select(late), Action.CORRECT),
        Event(ids[late | (moved & pending)], action=Action.DROP),
        new_trials(definition, history, points[added], outcomes.select(added), levels[added]),
    ]


def merged(
    definition: Definition, history: History, points: Array, outcomes: Outcomes, levels: Ids | None
) -> list[Event]:
    """Return the events for those results at ``points`` (n, W) that the study lacks."""
    levels = history.levels_or_truth(levels, len(points))
    new, answered = match_results(history, points, outcomes.values, levels)
    asked, added = answered >= 0, new & (answered < 0)
    return [
        Event(answered[asked], None, outcomes.select(asked)),
        new_trials(definition, history, points[added], outcomes.select(added), levels[added]),
    ]


def _told_already(trial: Trial) -> str:
    has = f"has the value {trial.value}" if trial.status == "ok" else f"has {trial.status}"
    return (
        f"trial {trial.id} already {has.replace('has dropped', 'is dropped')}. "
        "Replace its result with correct, or add a second result as a new trial."
    )


def check_ids(history: History, ids: Ids) -> None:
    if len(ids) and ids.max() >= history.size:
        raise ValueError(f"there is no trial {ids.max()}; the study has {history.size}")


def retryable(history: History, ids: Ids | None) -> Ids:
    """Return those of ``ids`` that are not pending, or else every failure that can run again."""
    if ids is None:
        ids = np.setdiff1d(np.flatnonzero(history.status == FAILED), history.unrunnable)
    check_ids(history, ids := np.unique(ids))
    if len(worked := ids[(history.status[ids] == OK) & ~history.is_incomplete(ids)]):
        raise ValueError(f"trial {worked[0]} did not fail. To run it again anyway, drop it first")
    if len(outside := np.intersect1d(ids, history.outside)):
        raise ValueError(f"trial {outside[0]} lies outside the present spaces")
    if len(retired := np.intersect1d(ids, history.unrunnable)):
        raise ValueError(f"trial {retired[0]} has a fidelity that is never run again")
    return ids[history.status[ids] != PENDING]
