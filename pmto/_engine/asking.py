"""The half of the engine that plans trials and hands them out."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from pmto._core import (
    PENDING,
    Action,
    Event,
    Ids,
    Plan,
)
from pmto._engine.ledger import Ledger
from pmto._engine.rounds import Rounds
from pmto._storage import interrupt_held
from pmto.methods._base import Stream
from pmto.problems._spaces import Array


class Asking(Ledger):
    def ask(self, count: int, task: Array | None = None) -> Ids:
        """Return the ids of ``count`` new pending trials, at ``task`` (T,) if one is given.

        Trials that are to be retried come first. There are fewer only if a finite space runs out.
        """
        with self.reading() as history:
            self.method.check(self.definition, history.n_counted + count)
            again = self.due
        if task is not None:
            again = again[(self.definition.split(history.points[again])[1] == task).all(axis=1)]
        again = self.reissue(again[:count])
        if not (count := count - len(again)):
            return again
        return np.append(
            again, self._ask_anywhere(count) if task is None else self._ask_at(task, count)
        )

    @property
    def due(self) -> Ids:
        """The retried trials that no one has been handed yet."""
        history = self.history
        return history.due[history.status[history.due] == PENDING]

    def reissue(self, ids: Ids) -> Ids:
        """Hand out those of ``ids`` that are still due, and return them."""
        if len(ids):
            with self._writing() as change:
                if len(ids := np.intersect1d(ids, self.due)):
                    change.events.append(Event(ids, action=Action.REISSUE))
        return ids

    def repeat(self, number: int) -> Ids:
        """Return a new pending trial at the point of the trial ``number``."""
        with self._writing() as change:
            ids = self.history.next_ids(1)
            history, first = self.history, np.array([number])
            levels = history.levels_of(first) if history.true_level else None
            change.events.append(Event(ids, history.points[first], levels=levels))
        return ids

    def _ask_anywhere(self, count: int) -> Ids:
        while True:  # Another process may take the queue between the two steps.
            exhausted = not self.fill(count)
            ids = self.take(count, at_least=0 if exhausted else count)
            if exhausted or len(ids):
                return ids

    def fill(self, size: int, *, refresh: bool = False) -> bool:
        """Plan until ``size`` points wait in the queue; return False if the space runs out.

        With ``refresh``, plan once, and let that plan replace a queue that is not lasting.
        """
        journal = self._journal
        while True:
            with self.reading():
                waiting, keep = len(journal.queue), journal.plan.lasting or not refresh
            if waiting >= size:
                return True
            plan, n_plans = self._plan(size - waiting if keep else size)
            if not len(plan.points):
                if not waiting:
                    self.say_once("Every point of the space has been tried.")
                return False
            with self._writing() as change:
                if journal.cursor.n_plans == n_plans:  # Or else another process was quicker.
                    truth = journal.history.true_level
                    change.plan = plan.after(journal.waiting, truth) if keep else plan
            if refresh or (change.plan and len(change.plan.points) >= size):
                return True

    def take(self, count: int, *, at_least: int = 0, total: int | None = None) -> Ids:
        """Turn up to ``count`` queued points into pending trials, within the budget ``total``.

        If that would be fewer than ``at_least``, take none.
        """
        with self._writing() as change:
            history, waiting = self._journal.history, self._journal.waiting
            size = len(waiting.points)
            if total is not None and history.true_level:
                rows = history.fitting(history.levels_or_truth(waiting.levels, size), total)[:count]
                if (rows != np.arange(len(rows))).any():  # Cheaper trials use up what is left.
                    rest = np.delete(np.arange(size), rows)
                    change.plan = waiting = waiting.part(np.concatenate([rows, rest]))
                count = len(rows)
            elif total is not None:
                count = history.affordable(waiting.points[:count], total)
            taken = waiting.part(slice(count))
            change.take = len(taken.points) if len(taken.points) >= at_least else 0
            ids = history.next_ids(change.take)
            if change.take:
                change.events.append(Event(ids, taken.points, levels=taken.levels))
        return ids

    def rounds(self, ids: Ids, claim: Callable[[Ids], object]) -> Rounds | None:
        """Return rounds that begin with the pending trials ``ids``, if the method can go on so."""
        journal = self._journal
        with journal.lock:
            if not journal.can_defer or self.definition.counts_cost or self.definition.formulas:
                return None
            snapshot, history = self._snapshot(Stream.PLAN)[0], self.history
            if self.n_queued or history.n_pending != len(ids) or ids[-1] + 1 != history.size:
                return None
            if (advance := self.method.advancing(snapshot, points := history.points[ids])) is None:
                return None
            rounds = Rounds(journal, ids, points, advance, self._plan_generator, claim)
            journal.deferred = rounds.record
        return rounds

    def _ask_at(self, task: Array, count: int) -> Ids:
        journal = self._journal
        while True:
            plan, n_plans = self._plan(count, task)
            if len(plan.points) < count:
                allowed = " that the known constraints allow" if self.definition.known else ""
                self.say_once(f"Every solution{allowed} has been tried for this task.")
            with self._writing() as change:
                if journal.cursor.n_plans != n_plans:
                    continue
                ids = journal.history.next_ids(len(plan.points))
                change.plan = replace(journal.waiting, state=plan.state)
                if len(ids):
                    change.events.append(Event(ids, plan.points, levels=plan.levels))
            return ids

    def _plan(self, count: int, task: Array | None = None) -> tuple[Plan, int]:
        """Run the method. One that may take seconds holds no lock.

        A cheap one changes its state in place, which no one may see or save half done.
        """
        cheap = self.method.plans_cheaply
        with (
            self._journal.lock if cheap else nullcontext(),
            interrupt_held() if cheap else nullcontext(),
        ):
            snapshot, n_plans = self._snapshot(Stream.PLAN)
            plan = self.method.plan(snapshot, count, task)
        if plan.levels is not None:
            levels = np.asarray(plan.levels, dtype=np.int64)
            plan = replace(plan, levels=levels if snapshot.definition.fidelities else None)
        return plan, n_plans
