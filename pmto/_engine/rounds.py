"""Quick batches that follow each other at once, and reach the journal together.

A transaction for each plan, hand-out and result takes longer than a solver and a cheap function
do. So a method may go straight from one batch's values to its next batch. The journal takes in
these rounds before anything reads or writes it, and then holds what it would have held anyway.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pmto._core import Event, Ids, Plan
from pmto._storage import Journal, interrupt_held
from pmto.methods._base import Advance
from pmto.problems._definition import Outcomes
from pmto.problems._spaces import Array

ROUNDS_SECONDS = 0.05  # Then the scheduler has its turn, to show progress and look for changes.


@dataclass
class Rounds:
    """It begins with the pending trials ``ids`` (n,) at ``points`` (n, W): the whole latest plan.

    ``generator(k)`` serves the plan that has ``k`` before it. ``claim`` locks trials for this run.
    """

    journal: Journal
    ids: Ids
    points: Array
    advance: Advance
    generator: Callable[[int], np.random.Generator]
    claim: Callable[[Ids], object]
    _told: list[tuple[Ids, Array, Outcomes]] = field(default_factory=list)
    _n_plans: int = 0
    _is_pending: bool = True

    def run(self, evaluate: Callable[[Ids, Array], Outcomes], budget: int) -> Outcomes | None:
        """Return the results of the latest ``ids``, for the caller to tell, if those were run.

        A failure ends the rounds, and so does any other use of the journal.
        """
        journal, deadline = self.journal, time.monotonic() + ROUNDS_SECONDS
        room, first_plan = budget - journal.history.n_counted, journal.cursor.n_plans
        try:
            while self._is_pending:
                outcomes = evaluate(self.ids, self.points.copy())
                with journal.lock, interrupt_held():
                    ended = journal.deferred != self.record or time.monotonic() > deadline
                    if ended or room <= 0 or outcomes.reasons:
                        return outcomes
                    self._told.append((self.ids, self.points, outcomes))
                    self._is_pending = False
                    rng = self.generator(first_plan + self._n_plans)
                    self.points = self.advance(outcomes.values, rng)
                    start, count = int(self.ids[-1]) + 1, len(self.points)
                    self.ids, room = np.arange(start, start + count), room - count
                    self._n_plans, self._is_pending = self._n_plans + 1, room >= 0
            return None
        finally:
            journal.settle()

    def record(self) -> None:
        """Bring the journal up to date. It calls this itself, under its lock."""
        if not self._told:
            return
        (ids, _, outcomes), *later = self._told
        with self.journal.writing() as change:
            change.events.append(Event(ids, None, outcomes))
            if later:
                change.events.append(_joined(later))
            if self._n_plans:
                change.plan = Plan(self.points, self.journal.plan.state, lasting=True)
                change.n_plans = self._n_plans
                # If the method raised, its latest plan is one that has its results.
                is_out = self._is_pending or self._n_plans < len(self._told)
                change.take = len(self.ids) * is_out
            if self._is_pending:
                self.claim(self.ids)
                change.events.append(Event(self.ids, self.points))


def _joined(rounds: list[tuple[Ids, Array, Outcomes]]) -> Event:
    ids, points, outcomes = zip(*rounds, strict=True)
    whole = np.concatenate(ids)
    parts = [(own - whole[0], results) for own, results in zip(ids, outcomes, strict=True)]
    joined = Outcomes.placed(parts, len(whole), outcomes[0].values.shape[1])
    return Event(whole, np.concatenate(points), joined)
