"""Watching a run's regret, to show it and to stop at a tolerance."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from pmto._analysis import note_regret, quality_of, why_no_regret, why_not_judged
from pmto._core import numbers, objective_names
from pmto._engine import Engine
from pmto._model import Quality, in_each
from pmto.methods._base import Method
from pmto.problems._base import native, one_of, positive_number
from pmto.problems._definition import Goal
from pmto.problems._spaces import Array

# Parallel workers have no batches, so a new estimate waits for so many more results.
LEAST_NEW_RESULTS, LEAST_GROWTH = 4, 0.08
# An estimate that is only for show takes at most this share of the run's time.
SHOWN_SHARE, USUAL_SECONDS = 0.1, 1.0


def read_tolerance(given: Any, goal: Goal, method: Method) -> Array | None:
    """Return (M,) from a number for all objectives, or a list or dict of them, or refuse it."""
    if (given := native(given)) is None:
        return None
    if cause := why_no_regret(method):
        raise ValueError(
            f"{cause}, so it cannot stop at a tolerance. Only the default method, auto, can, for "
            "tasks with parameters. Leave the tolerance out"
        )
    names = objective_names(goal)
    if isinstance(given, Mapping):
        named = {one_of("a tolerance's name", name, names): each for name, each in given.items()}
        entries = [named[name] for name in names if name in named]
    elif isinstance(given, list | tuple | np.ndarray):
        entries = list(given)
    else:
        entries = [given] * len(names)
    if len(entries) != len(names):
        raise ValueError(
            f"tolerance needs one number, or one for each of {', '.join(names)}, but got {given!r}"
        )
    return np.array([positive_number("tolerance", entry) for entry in entries])


def is_within(bound: Any, tolerance: Array | None) -> bool:
    return tolerance is not None and bool(np.all(bound < tolerance))


def conclusion(quality: Quality, tolerance: Array | None) -> str:
    """Return what is said at the end of a run."""
    if tolerance is None:
        return str(quality)
    side = "is" if is_within(quality.regret_high, tolerance) else "is not yet"
    wanted = in_each(quality, tolerance, digits=6)
    return f"The regret's bound {side} below the tolerance of {wanted}.\n{quality}"


class RegretWatch:
    """An estimate fits the task model, which has no effect on the trials to come."""

    def __init__(self, engine: Engine, tolerance: Array | None, shown: bool) -> None:
        self.engine, self.tolerance = engine, tolerance
        self.shown = shown and not why_no_regret(engine.method)
        self.is_met, self.summary = False, ""
        self._started, self._n_judged = time.monotonic(), 0
        self._seconds, self._latest_seconds = 0.0, USUAL_SECONDS

    def after_batch(self) -> None:
        allowance = SHOWN_SHARE * (time.monotonic() - self._started) - self._seconds
        if self.tolerance is not None or (self.shown and allowance > self._latest_seconds):
            wanted = max(LEAST_NEW_RESULTS, LEAST_GROWTH * self._n_judged)
            if self.engine.n_evaluations - self._n_judged >= wanted:
                self._estimate()

    def judge(self) -> None:
        """Let ``is_met`` stand for the results as they are now."""
        if self.tolerance is not None and self.engine.n_evaluations != self._n_judged:
            self._estimate()

    def _estimate(self) -> None:
        if why_not_judged(self.engine):
            self.is_met = False
            return
        started, self._n_judged = time.monotonic(), self.engine.n_evaluations
        regrets = self.engine.predictor().regrets
        note_regret(self.engine)
        if regrets and self.shown:
            quality = quality_of(self.engine)
            self.summary = (
                f"regret {numbers(quality.regret, 2)}, bound {numbers(quality.regret_high, 2)}"
            )
            if np.isfinite(quality.gain).all():
                self.summary += f", gain over one design {numbers(quality.gain, 2)}"
        self.is_met = regrets is not None and is_within(regrets.average[:, 1], self.tolerance)
        self._latest_seconds = time.monotonic() - started
        self._seconds += self._latest_seconds
