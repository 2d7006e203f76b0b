"""The rules for results that are told or mended. The engine turns their verdicts into events."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmto._core import FAILED, OK, PENDING, Definition, History, Ids, Trial
from pmto._engine.matching import match_results
from pmto.methods._base import Method
from pmto.methods._registry import check_refinements
from pmto.problems._definition import Mask, Outcomes
from pmto.problems._spaces import Array


def admitted(
    outcomes: Outcomes,
    replacing: Ids,
    definition: Definition,
    history: History,
    method: Method,
    say_once: Callable[[str], None],
) -> Outcomes:
    """Fail the results whose lists have changed their length, and check their noise.

    The trials that they are ``replacing`` do not set those lengths.
    """
    if any(outcomes.noise.values()):
        check_refinements(method, definition, noisy=True)
    for row, raw in outcomes.outputs.items() if definition.noise else ():
        if row not in outcomes.reasons and not outcomes.noise and not history.noise:
            if doubt := definition.reader.missing_noise(raw):
                say_once(doubt)
    if not definition.formulas or not outcomes.outputs:
        return outcomes
    return definition.reader.with_fixed_lengths(outcomes, history.latest_outputs(replacing))


class Placement(NamedTuple):
    """What becomes of each of n results for trials that exist."""

    fresh: Mask  # It is the first result of a pending trial.
    late: Mask  # Its trial was dropped while pending. The result is kept, and it stays dropped.
    dropped: Mask  # Its trial is to be dropped.
    added: Mask  # It joins as a new trial.
    clash: Mask  # Its trial has another result already.


def placement(history: History, ids: Ids, points: Array, levels: Ids, values: Array) -> Placement:
    """The trials ``ids`` (n,) were run at ``points`` (n, W) and ``levels``, giving ``values``."""
    status = history.status[ids]
    moved = (points != history.points[ids]).any(axis=1) | (levels != history.levels_of(ids))
    untold = np.array([history.dropped.get(n, (OK,))[0] == PENDING for n in ids.tolist()])
    fresh, late = (status == PENDING) & ~moved, untold & ~moved
    same = np.isclose(history.values[ids], values, 0, 0, equal_nan=True)
    clash = (status != PENDING) & ~untold & (moved | ~same.all(axis=1))
    added = clash | moved
    if (untold & moved).any():  # The same call may have been made before.
        again = ~match_results(history, points, values, levels)[0]
        added &= ~(untold & again)
    return Placement(fresh, late, late | (moved & (status == PENDING)), added, clash)


def told_already(told: Trial) -> str:
    has = f"has the value {told.value}" if told.status == "ok" else f"has {told.status}"
    return (
        f"trial {told.id} already {has.replace('has dropped', 'is dropped')}. "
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
    if len(worked := ids[history.status[ids] == OK]):
        raise ValueError(f"trial {worked[0]} did not fail. To run it again anyway, drop it first")
    if len(outside := np.intersect1d(ids, history.outside)):
        raise ValueError(f"trial {outside[0]} lies outside the present spaces")
    if len(retired := np.intersect1d(ids, history.unrunnable)):
        raise ValueError(f"trial {retired[0]} has a fidelity that is never run again")
    return ids[history.status[ids] != PENDING]
