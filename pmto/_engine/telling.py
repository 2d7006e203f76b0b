"""The half of the engine that records results, and mends them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmto._core import (
    DROPPED,
    NO_IDS,
    PENDING,
    Action,
    Event,
    Ids,
)
from pmto._engine.ledger import Ledger
from pmto._engine.matching import match_results
from pmto._engine.recording import admitted, check_ids, placement, retryable, told_already
from pmto._storage import Change
from pmto.problems._definition import Outcomes
from pmto.problems._spaces import Array


class Telling(Ledger):
    def tell(
        self,
        ids: Ids,
        outcomes: Outcomes,
        *,
        keep_both: bool = False,
        points: Array | None = None,
        levels: Ids | None = None,
    ) -> None:
        """Record the results of the trials ``ids`` (n,). The same result again does nothing.

        A second and different one is refused, or with ``keep_both`` joins as a replicate.
        ``points`` (n, W) and ``levels`` (n,) say where the trials were really run. One that ran
        elsewhere is dropped, and its result joins as a new trial.
        """
        with self._writing() as change:
            history, events = self.history, change.events
            check_ids(self.history, ids)
            status, outcomes = history.status[ids], self._admitted(outcomes)
            if points is None and (status == PENDING).all():
                events.append(Event(ids, None, outcomes))
                return
            points = history.points[ids] if points is None else points
            levels = history.levels_of(ids) if levels is None else levels
            fresh, late, dropped, added, clash = placement(
                history, ids, points, levels, outcomes.values
            )
            if clash.any() and not keep_both:
                raise ValueError(told_already(self.trials(ids[clash])[0]))
            if fresh.any():
                events.append(Event(ids[fresh], None, outcomes.select(fresh)))
            if late.any():
                self._mend(change, Event(ids[late], None, outcomes.select(late), Action.CORRECT))
            if dropped.any():
                self._mend(change, Event(ids[dropped], action=Action.DROP))
            if added.any():
                self._journal.add(change, points[added], outcomes.select(added), levels[added])

    def _admitted(self, outcomes: Outcomes, replacing: Ids = NO_IDS) -> Outcomes:
        study = self.definition, self.history, self.method
        return admitted(outcomes, replacing, *study, self.say_once)

    def add(self, points: Array, outcomes: Outcomes, levels: Ids | None = None) -> Ids:
        """Record results at ``points`` (n, W) that were not asked for, and return their ids."""
        with self._writing() as change:
            self._journal.add(change, points, self._admitted(outcomes), levels)
        return change.events[0].ids

    def merge(self, points: Array, outcomes: Outcomes, levels: Ids | None = None) -> int:
        """Record those results at ``points`` (n, W) that the study lacks; return how many.

        One at the point of a pending trial is that trial's result.
        """
        with self._writing() as change:
            outcomes = self._admitted(outcomes)
            levels = self.history.levels_or_truth(levels, len(points))
            new, answered = match_results(self.history, points, outcomes.values, levels)
            if (told := answered >= 0).any():
                change.events.append(Event(answered[told], None, outcomes.select(told)))
            if (added := new & ~told).any():
                self._journal.add(change, points[added], outcomes.select(added), levels[added])
        return int(new.sum())

    # Mending

    def correct(self, ids: Ids, outcomes: Outcomes) -> None:
        """Replace the results of the trials ``ids`` (n,). A dropped one counts again."""
        with self._writing() as change:
            check_ids(self.history, ids)
            if len(waiting := ids[self.history.status[ids] == PENDING]):
                raise ValueError(f"trial {waiting[0]} has no result to correct yet; use tell")
            self._mend(change, Event(ids, None, self._admitted(outcomes, ids), Action.CORRECT))

    def drop(self, ids: Ids) -> Ids:
        """Withdraw trials, and return those that were not dropped already."""
        with self._writing() as change:
            check_ids(self.history, ids := np.unique(ids))
            ids = ids[self.history.status[ids] != DROPPED]
            self._mend(change, Event(ids, action=Action.DROP))
        return ids

    def restore(self, ids: Ids) -> Ids:
        """Undo ``drop``, and return the trials that it concerned."""
        with self._writing() as change:
            check_ids(self.history, ids := np.unique(ids))
            ids = ids[self.history.status[ids] == DROPPED]
            self._mend(change, Event(ids, action=Action.RESTORE))
        return ids

    def retry(self, ids: Ids | None = None) -> Ids:
        """Make failed or dropped trials pending again, and return them.

        By default, these are all the failed ones that the spaces still allow.
        """
        with self._writing() as change:
            ids = retryable(self.history, ids)
            self._mend(change, Event(ids, action=Action.RETRY))
        return ids

    def _mend(self, change: Change, event: Event) -> None:
        """Add an event, and let go of what the method planned on the results as they were."""
        if len(event.ids):
            plan = self._journal.plan
            state = self.method.state_after_mending(plan.state)
            queue = self._journal.waiting.part(slice(None if plan.lasting and state else 0))
            change.events.append(event)
            change.plan = replace(queue, state=state)
