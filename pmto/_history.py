"""Every trial of a study as arrays, built up from a list of events."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmto.problems._goal import Outcomes
from pmto.problems._parameters import Array

Ids = NDArray[np.int64]
STATUSES = ("pending", "ok", "failed")
PENDING, OK, FAILED = range(3)


@dataclass(frozen=True)
class Event:
    """New trials (``points``), their results (``outcomes``), or both at once.

    A row of ``points`` is a solution's codes followed by its task's.
    """

    ids: Ids
    points: Array | None = None
    outcomes: Outcomes | None = None


@dataclass(frozen=True)
class Evaluations:
    """What a method sees. Rows are in the order told, so that they only ever grow.

    Lower ``costs`` are better, and a failure is NaN.
    """

    points: Array
    costs: Array
    pending: Array

    @property
    def ok(self) -> NDArray[np.bool_]:
        return np.isfinite(self.costs)

    @property
    def tried(self) -> Array:
        return np.vstack([self.points, self.pending])


@dataclass
class History:
    width: int
    n_objectives: int
    size: int = 0
    n_told: int = 0
    reasons: dict[int, str] = field(default_factory=dict)
    outputs: dict[int, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._points = np.empty((0, self.width))
        self._values = np.empty((0, self.n_objectives))
        self._status = np.empty(0, dtype=np.int8)
        self._told = np.empty(0, dtype=np.int64)

    @property
    def points(self) -> Array:
        return self._points[: self.size]

    @property
    def values(self) -> Array:
        return self._values[: self.size]

    @property
    def status(self) -> NDArray[np.int8]:
        return self._status[: self.size]

    @property
    def told(self) -> Ids:
        return self._told[: self.n_told]

    @property
    def pending(self) -> Ids:
        return np.flatnonzero(self.status == PENDING)

    @property
    def n_failed(self) -> int:
        return len(self.reasons)

    def next_ids(self, count: int) -> Ids:
        return np.arange(self.size, self.size + count)

    def _reserve(self, size: int) -> None:
        if size > len(self._points):
            for name in ("_points", "_values", "_status", "_told"):
                old = getattr(self, name)
                new = np.empty((max(size, 2 * len(old)), *old.shape[1:]), dtype=old.dtype)
                new[: len(old)] = old
                setattr(self, name, new)

    def apply(self, event: Event) -> None:
        ids = event.ids
        if event.points is not None:
            self._reserve(self.size + len(ids))
            self._points[ids], self._values[ids], self._status[ids] = event.points, np.nan, PENDING
            self.size += len(ids)
        if (outcomes := event.outcomes) is not None:
            self._values[ids] = outcomes.values
            self._status[ids] = np.where(np.isnan(outcomes.values[:, 0]), FAILED, OK)
            self.reasons.update((int(ids[row]), text) for row, text in outcomes.reasons.items())
            self.outputs.update((int(ids[row]), named) for row, named in outcomes.outputs.items())
            self._told[self.n_told : self.n_told + len(ids)] = ids
            self.n_told += len(ids)

    def evaluations(self, signs: Array, queued: Array) -> Evaluations:
        """Return a copy for a method, with the planned but unasked ``queued`` as pending."""
        pending = np.vstack([self.points[self.pending], queued])
        return Evaluations(self.points[self.told], self.values[self.told, 0] * signs[0], pending)


def best_of_each_task(tasks: Array, costs: Array) -> Ids:
    """Return the row of each task's lowest cost, in the order that the tasks first worked."""
    rows = np.flatnonzero(np.isfinite(costs))
    _, first, group = np.unique(tasks[rows], axis=0, return_index=True, return_inverse=True)
    order = np.lexsort((costs[rows], first[group]))
    return rows[order[np.diff(group[order], prepend=-1) != 0]]
