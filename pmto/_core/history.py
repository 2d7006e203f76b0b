"""Every trial of a study as arrays, built up from a list of events."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmto._core.curves import Curves
from pmto._core.definition import Definition
from pmto._core.outputs import Outputs
from pmto._core.rows import Rows, grown
from pmto.problems._definition import Mark, Outcomes
from pmto.problems._spaces import Array

Ids = NDArray[np.int64]
STATUSES = ("pending", "ok", "failed", "dropped")
PENDING, OK, FAILED, DROPPED = range(4)
NO_IDS = np.empty(0, dtype=np.int64)
BLOCK_ROWS = 2**17  # Rows read at once, so that a long run need not fit in memory.


class Action(StrEnum):
    """What an event does, if it does more than add trials and results."""

    OUTSIDE = "outside"  # Adds results, some at points that the spaces do not allow.
    CORRECT = "correct"
    DROP = "drop"
    RESTORE = "restore"
    RETRY = "retry"  # The trials are pending again, and due to be handed out.
    REISSUE = "reissue"  # They have been handed out.
    AMEND = "amend"


@dataclass(frozen=True)
class Event:
    """New trials (``points``), their results (``outcomes``), or both at once.

    ``ids`` is (n,). A row of ``points`` (n, W) is a solution's codes followed by its task's.
    An ``amendment`` is described in docs/formats.md. ``levels`` (n,) are the new trials'
    places among the fidelities; ``None`` is the true one.
    """

    ids: Ids
    points: Array | None = None
    outcomes: Outcomes | None = None
    action: Action | None = None
    amendment: dict[str, Any] | None = None
    levels: Ids | None = None


@dataclass(frozen=True)
class Evaluations:
    """What a method sees: the history at one moment, read only when needed.

    Rows are in the order told, and only grow until the study is mended. Lower ``costs`` are better.
    A row is a failure where it is not ``ok``, and then all NaN. In any other, NaN is an output that
    the row lacks; only a method that learns outputs gets rows that lack an objective.
    ``queued`` points are planned but not asked for, and count as pending.
    ``levels`` are places among the fidelities, and all 0 if there are none.
    """

    history: History
    ids: Ids
    pending_ids: Ids
    queued: Array
    sign: float
    queued_levels: Ids | None = None
    definition: Definition | None = None

    @cached_property
    def points(self) -> Array:
        return self.history.points[self.ids]

    @cached_property
    def values(self) -> Array:
        return self.history.values[self.ids]

    @cached_property
    def costs(self) -> Array:
        return self.values[:, 0] * self.sign

    @cached_property
    def pending(self) -> Array:
        return np.vstack([self.history.points[self.pending_ids], self.queued])

    @cached_property
    def levels(self) -> Ids:
        return self.history.levels_of(self.ids)

    @cached_property
    def pending_levels(self) -> Ids:
        queued = self.history.levels_or_truth(self.queued_levels, len(self.queued))
        return np.concatenate([self.history.levels_of(self.pending_ids), queued])

    @cached_property
    def noise(self) -> Array:
        """(n,): the standard error of the first objective, and 0 where none is known."""
        if not (known := self.history.noise):
            return np.zeros(len(self))
        return np.array([known.get(number, 0.0) for number in self.ids.tolist()])

    @cached_property
    def outputs(self) -> dict[str, Array]:
        """Each raw output that is a number, (n,), or a list of fixed length, (n, L).

        It is NaN where a row lacks it. A failed row keeps the outputs that it has, but for
        curves of varying length, which are on a common grid.
        """
        curves = self.curves.arrays if self.definition else {}
        arrays = self.history.outputs.arrays(self.ids, self.ok, but=curves) | curves
        if (definition := self.definition) is None:
            return arrays
        # A table or a tuple gives the goal's outputs without a dict.
        for name, column in zip(definition.goal.outputs, self.values.T, strict=False):
            arrays[name] = arrays[name] if np.ndim(arrays.get(name, 0)) > 1 else column
        formulas = definition.formulas
        keys = formulas.output_keys if formulas else {}
        return {keys.get(name, name): a for name, a in arrays.items() if name not in formulas}

    @cached_property
    def curves(self) -> Curves:
        assert self.definition is not None
        pairs = zip(self.ids.tolist(), self.ok, strict=True) if self.history.outputs else ()
        runs = [(self.history.outputs.stored(number) if ok else None) or {} for number, ok in pairs]
        return Curves(self.definition.reader, runs, self.points)

    @property
    def ok(self) -> NDArray[np.bool_]:
        unscored = self.history.marked(Mark.UNSCORED)
        ok = np.isfinite(self.costs)
        return ok | np.isin(self.ids, unscored) if len(unscored) else ok

    def scored(self) -> Evaluations:
        """Leave out the rows that did not fail, but lack an objective."""
        unscored = self.history.marked(Mark.UNSCORED)
        return replace(self, ids=_except(self.ids, unscored)) if len(unscored) else self

    @property
    def tried(self) -> Array:
        return np.vstack([self.points, self.pending])

    def __len__(self) -> int:
        return len(self.ids)

    def part(self, start: int, stop: int | None = None) -> Evaluations:
        return replace(self, ids=self.ids[start:stop])

    def without(self, rows: Ids | slice) -> Evaluations:
        return replace(self, ids=np.delete(self.ids, rows))

    def inside(self) -> Evaluations:
        """Leave out what could not be an answer: rough results, and those beyond the spaces."""
        return replace(self, ids=_except(self.at_truth().ids, self.history.outside))

    def at_truth(self) -> Evaluations:
        """Leave out the results of the cheaper fidelities."""
        truth = self.history.true_level
        return replace(self, ids=self.ids[self.levels == truth]) if truth else self

    def blocks(self) -> Iterator[Evaluations]:
        """Yield parts that are small enough to hold in memory."""
        for start in range(0, len(self), BLOCK_ROWS):
            yield self.part(start, start + BLOCK_ROWS)


def _except(ids: Ids, others: Ids) -> Ids:
    return ids[~np.isin(ids, others)] if len(others) else ids


class History:
    """With ``prices``, one for each task, the last code of a point says which it pays.
    With ``level_costs``, a trial pays for its fidelity; a level that costs 0 is never run again.

    ``told`` and the counts leave out dropped trials; only ``size`` has them. The trials ``outside``
    lie where the spaces do not reach. Those ``far`` outside, or without any output that the
    goal needs, are ``unused``: they have nothing to teach a method.
    ``revision`` rises whenever results change in any other way than by growing.
    """

    def __init__(
        self,
        width: int,
        n_results: int,
        prices: Array | None = None,
        level_costs: Array | None = None,
    ) -> None:
        self.size = self.n_told = self.revision = 0
        self.outside = self.far = self.due = NO_IDS
        # What a dropped trial was, as its status and its reason.
        self.dropped: dict[int, tuple[int, str | None]] = {}
        # The ids and values of the results that were corrected or retried.
        self.replaced: tuple[tuple[Ids, Array], ...] = ()
        self._order = NO_IDS  # Of results, dropped ones included, as of the latest drop.
        self.reasons: dict[int, str] = {}
        self.outputs, self.points = Outputs(), Rows(width)
        self.noise: dict[int, float] = {}
        self.marks: dict[int, int] = {}
        # The trials corrected or retried since the last amendment, and whether they were retried.
        self.retold: dict[int, bool] = {}
        self._prices, self._level_costs = prices, level_costs
        self.true_level = 0 if level_costs is None else len(level_costs) - 1
        self._levels = NO_IDS
        self._per_task = np.zeros(0 if prices is None else len(prices), dtype=np.int64)
        self._values = np.empty((0, n_results))
        self._status = np.empty(0, dtype=np.int8)
        self._told = np.empty(0, dtype=np.int64)

    @classmethod
    def of(cls, definition: Definition) -> History:
        width, n_results = definition.width, definition.n_results
        return cls(width, n_results, definition.prices, definition.level_costs)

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
        return np.flatnonzero(self.status[: None if self.n_pending else 0] == PENDING)

    @property
    def unused(self) -> Ids:
        return np.union1d(self.far, self.marked(Mark.USELESS)) if self.marks else self.far

    def marked(self, mark: Mark) -> Ids:
        bit = mark.value
        return np.array([number for number, bits in self.marks.items() if bits & bit], np.int64)

    def has_mark(self, number: int, mark: Mark) -> bool:
        return bool(self.marks.get(number, 0) & mark.value)

    def is_incomplete(self, ids: Ids) -> NDArray[np.bool_]:
        """Mark the trials that worked, but lack a limited output."""
        return (self._status[ids] == OK) & np.isnan(self._values[ids]).any(axis=1)

    @property
    def n_counted(self) -> int:
        """The trials that count toward a budget: the told and the pending."""
        return self.size - len(self.dropped)

    @property
    def n_pending(self) -> int:
        return self.n_counted - self.n_told

    @property
    def n_failed(self) -> int:
        return len(self.reasons)

    def levels_of(self, ids: Ids) -> Ids:
        return self._levels[ids] if self.true_level else np.zeros(len(ids), dtype=np.int64)

    def levels_or_truth(self, levels: Ids | None, count: int) -> Ids:
        return np.full(count, self.true_level) if levels is None else levels

    def jobs(self, ids: Ids) -> Array:
        """Return what a simulator gets: the points, and with fidelities a column of levels."""
        points = self.points[ids]
        return np.column_stack([points, self._levels[ids]]) if self.true_level else points

    @property
    def unrunnable(self) -> Ids:
        """The trials that cannot be run again: those outside, and those of a retired level."""
        if self._level_costs is None:
            return self.outside
        costs = self._level_costs[self._levels[: self.size]]
        return np.union1d(self.outside, np.flatnonzero(costs == 0))

    def count_by_level(self, ids: Ids) -> Ids:
        return np.bincount(self.levels_of(ids), minlength=self.true_level + 1)

    def cost_of(self, ids: Ids) -> float:
        """What these trials take from the budget of a study with fidelities."""
        assert self._level_costs is not None
        return float(f"{self.count_by_level(ids) @ self._level_costs:.13g}")  # 3 × 0.1 is 0.3.

    @property
    def charged(self) -> float:
        """What all trials take from the budget, pending ones too."""
        if self.true_level:
            return self.cost_of(np.flatnonzero(self.status != DROPPED))
        return self.n_counted if self._prices is None else float(self._per_task @ self._prices)

    def fitting(self, levels: Ids, budget: float, charged: float | None = None) -> Ids:
        """Return the positions in ``levels`` that the budget has room for, taken in turn.

        One that is too dear is passed over. ``charged`` is by default what all trials take.
        """
        assert self._level_costs is not None
        room, kept = budget * (1 + 1e-13) - (self.charged if charged is None else charged), []
        for position, cost in enumerate(self._level_costs[levels].tolist()):
            if 0 < cost <= room:
                room -= cost
                kept.append(position)
        return np.array(kept, dtype=np.int64)

    def can_repeat(self, number: int, budget: int) -> bool:
        ids = np.array([number])
        if self.true_level:
            return bool(len(self.fitting(self.levels_of(ids), budget)))
        return bool(self.affordable(self.points[ids], budget))

    def affordable(self, points: Array, budget: int) -> int:
        """Return how many of ``points`` (n, W), from the first, the budget has room for."""
        if self._prices is None:
            return max(min(len(points), budget - self.n_counted), 0)
        totals = self.charged + self._prices[points[:, -1].astype(np.intp)].cumsum()
        return int(np.searchsorted(totals, budget * (1 + 1e-13), side="right"))

    def latest_outputs(self) -> dict[str, Any] | None:
        """Return the outputs of the latest trial that worked."""
        worked = (n for n in self.told[::-1] if self._status[n] == OK)
        return next((self.outputs.get(int(number)) for number in worked), None)

    def next_ids(self, count: int) -> Ids:
        return np.arange(self.size, self.size + count)

    def apply(self, event: Event) -> None:
        """Add trials or results. ``mend`` applies the other events."""
        ids = event.ids
        if event.points is not None:
            size = self.size + len(ids)
            self._values, self._status, self._told = (
                grown(array, size) for array in (self._values, self._status, self._told)
            )
            self.points.append(event.points)
            self._values[self.size : size], self._status[self.size : size] = np.nan, PENDING
            self._charge(event.points, 1)
            if self.true_level:
                self._levels = grown(self._levels, size)
                self._levels[self.size : size] = self.levels_or_truth(event.levels, len(ids))
            self.size = size
        if (outcomes := event.outcomes) is not None:
            self._record(ids, outcomes)
            self._told[self.n_told : self.n_told + len(ids)] = ids
            self.n_told += len(ids)

    def _record(self, ids: Ids, outcomes: Outcomes) -> None:
        self._values[ids], self._status[ids] = outcomes.values, OK
        if outcomes.reasons:
            self._status[ids[list(outcomes.reasons)]] = FAILED
            self.reasons.update((int(ids[row]), text) for row, text in outcomes.reasons.items())
        self.outputs.add(ids, outcomes)
        self.noise.update((int(ids[row]), error) for row, error in outcomes.noise.items())
        self.marks.update((int(ids[row]), mark) for row, mark in outcomes.marks.items())

    def take_results(self, other: History) -> None:
        """Begin with the results of a history that has the same trials, none of them dropped."""
        if other.n_told:
            self.apply(Event(other.told, None, Outcomes(other.values[other.told])))
        self._status[list(other.reasons)] = FAILED
        for name in ("reasons", "outputs", "noise", "marks", "retold", "replaced"):
            setattr(self, name, getattr(other, name))

    def reread(self, number: int, outcomes: Outcomes) -> None:
        """Give a trial another reading of the same outputs. Only for a history just mended."""
        self.reasons.pop(number, None)
        self.marks.pop(number, None)
        self._record(np.array([number]), outcomes)

    def mend(self, event: Event) -> History:
        """Change trials that exist, and return the history as it was, for ``revert``.

        It works on copies, since other threads may still be reading the earlier arrays.
        """
        before, ids = copy.copy(self), event.ids
        if event.action == Action.REISSUE:
            self.due = _except(self.due, ids)
            return before
        arrays = ("_values", "_status", "_told", "_per_task")
        for name in (*arrays, "reasons", "dropped", "outputs", "noise", "marks", "retold"):
            setattr(self, name, getattr(self, name).copy())
        order = np.concatenate([self._order, _except(self.told, self._order)])
        self._restore(ids)
        if event.action == Action.DROP:
            self._drop(ids)
        elif event.action != Action.RESTORE:
            self._forget(ids)
            again = event.action == Action.RETRY
            self.retold.update((n, again or self.retold.get(n, False)) for n in ids.tolist())
        if event.action == Action.RETRY:
            order, self.due = _except(order, ids), np.union1d(self.due, ids)
        if event.outcomes is not None:
            self._record(ids, event.outcomes)
            order = np.concatenate([order, _except(ids, order)])
        told = order[self._status[order] != DROPPED]
        self._told[: len(told)], self.n_told = told, len(told)
        self._order = order if self.dropped else NO_IDS
        self.revision += 1
        return before

    def revert(self, before: History) -> None:
        vars(self).update(vars(before))

    def _drop(self, ids: Ids) -> None:
        for number in ids.tolist():
            self.dropped[number] = int(self._status[number]), self.reasons.pop(number, None)
        self._status[ids] = DROPPED
        self._charge(self.points[ids], -1)

    def _restore(self, ids: Ids) -> None:
        ids = ids[self._status[ids] == DROPPED]
        for number in ids.tolist():
            self._status[number], reason = self.dropped.pop(number)
            if reason is not None:
                self.reasons[number] = reason
        self._charge(self.points[ids], 1)

    def _forget(self, ids: Ids) -> None:
        told = ids[self._status[ids] != PENDING]
        self.replaced += ((told, self._values[told]),)
        self._values[ids], self._status[ids] = np.nan, PENDING
        self.outputs.drop(ids)
        for number in ids.tolist():
            for notes in (self.reasons, self.noise, self.marks):
                notes.pop(number, None)

    def set_apart(self, outside: Ids, far: Ids) -> None:
        self.outside = np.union1d(self.outside, outside)
        self.far = np.union1d(self.far, far)

    def undropped(self) -> History:
        """Return a copy in which every dropped trial is back."""
        whole = copy.copy(self)
        whole.mend(Event(np.array(list(self.dropped), dtype=np.int64), action=Action.RESTORE))
        return whole

    def undo(self, event: Event) -> None:
        """Take back the latest event."""
        ids = event.ids
        if event.outcomes is not None:
            self._values[ids], self._status[ids] = np.nan, PENDING
            self.outputs.drop(ids)
            for row in event.outcomes.reasons:
                del self.reasons[int(ids[row])]
            for row in event.outcomes.noise:
                del self.noise[int(ids[row])]
            for row in event.outcomes.marks:
                del self.marks[int(ids[row])]
            self.n_told -= len(ids)
        if event.points is not None:
            self.size -= len(ids)
            self.points.truncate(self.size)
            self.outside, self.far = _except(self.outside, ids), _except(self.far, ids)
            self._charge(event.points, -1)

    def _charge(self, points: Array, times: int) -> None:
        if self._prices is not None:
            np.add.at(self._per_task, points[:, -1].astype(np.intp), times)

    def evaluations(
        self, definition: Definition, queued: Array, queued_levels: Ids | None
    ) -> Evaluations:
        told, pending = _except(self.told, self.unused), _except(self.pending, self.unused)
        sign = definition.goal.signs[0]
        return Evaluations(copy.copy(self), told, pending, queued, sign, queued_levels, definition)


def best_of_each_task(tasks: Array, costs: Array) -> Ids:
    """Return the row of each task's lowest cost, in the order that the tasks first worked.

    ``tasks`` is (n, T) and ``costs`` (n,).
    """
    rows = np.flatnonzero(np.isfinite(costs))
    _, first, group = np.unique(tasks[rows], axis=0, return_index=True, return_inverse=True)
    order = np.lexsort((costs[rows], first[group]))
    return rows[order[np.diff(group[order], prepend=-1) != 0]]
