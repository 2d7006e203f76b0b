"""Telling a simulator that has stopped working from one that fails here and there."""

from __future__ import annotations

import math

import numpy as np

from pmto._core import FAILED, NO_IDS, OK, PENDING, Ids, SimulatorError, counted
from pmto._engine import Engine

LEAST_STREAK, LEAST_CHECKS = 5, 2
# A streak is suspect if the earlier rate of failures makes it less likely than the first, and
# checks go on until that rate makes their failing less likely than the second.
STREAK_ODDS, CHECK_ODDS = 1e-4, 1e-2
MOST_CHECKS = 20


class OutageWatch:
    """After a long streak of failures, it has a run repeat points that worked.

    A check that works is a result like any other. If they all fail, the run ends, the checks are
    dropped, and the streak is retried.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine, self._history = engine, engine.history
        self._streak = self._checks = NO_IDS
        self._n_needed = 0
        self._checking = self.is_confirmed = False

    def observe(self, finished: list[Ids]) -> None:
        """Take note of the trials whose results have just been recorded."""
        history = self._history
        if self._checking and not self.is_confirmed:
            status = history.status[self._checks]
            self.is_confirmed = (status == FAILED).sum() >= self._n_needed
            if not np.isin(status, (FAILED, PENDING)).all():
                self._checking, self._streak, self._checks = False, NO_IDS, NO_IDS
        elif finished and not self._checking:
            self._streak = self._suspect_streak()

    def _suspect_streak(self) -> Ids:
        history, told = self._history, self._history.told
        worked = history.n_told - history.n_failed
        if not worked or (history.status[told[-LEAST_STREAK:]] == OK).any():
            return NO_IDS
        streak = told[len(told) - (history.status[told[::-1]] == OK).argmax() :]
        streak = np.setdiff1d(streak, history.unused)
        failed = (
            history.n_failed - len(streak) - np.isin(history.unused, list(history.reasons)).sum()
        )
        surprise = math.log((failed + 1) / (failed + worked + 2))
        self._n_needed = int(
            np.clip(np.ceil(math.log(CHECK_ODDS) / surprise), LEAST_CHECKS, MOST_CHECKS)
        )
        is_long = len(streak) >= max(LEAST_STREAK, math.log(STREAK_ODDS) / surprise)
        return streak if is_long and len(self._known_to_work()) else NO_IDS

    def _known_to_work(self) -> Ids:
        return np.setdiff1d(np.flatnonzero(self._history.status == OK), self._history.unrunnable)

    def holds_up_trials(self, budget: int) -> bool:
        """Whether new trials must wait for checks. Those count toward the ``budget`` too."""
        if self.is_confirmed or not len(self._streak) or self._is_waiting:
            return bool(len(self._streak))
        self._checking = self._history.can_repeat(self._next, budget)
        if not self._checking and len(self._checks):  # Those that there was room for have failed.
            self._checking = self.is_confirmed = True
        return self._checking

    @property
    def _is_waiting(self) -> bool:
        return bool(len(self._checks)) and self._history.status[self._checks[-1]] != FAILED

    @property
    def _next(self) -> int:
        """The latest trial that worked, and then earlier ones: it may have lain on an edge."""
        good = self._known_to_work()
        return int(good[-1 - len(self._checks) * max(len(good) // self._n_needed, 1) % len(good)])

    def next_check(self) -> Ids:
        """Return a new pending trial at a point that worked, unless one is under way."""
        if self.is_confirmed or self._is_waiting:
            return NO_IDS
        ids = self._engine.repeat(self._next)
        self._checks = np.append(self._checks, ids)
        return ids

    def conclude(self) -> None:
        """At the end of a run, raise if the simulator was down."""
        engine, history = self._engine, self._history
        if not self.is_confirmed:
            if len(self._streak):
                engine.say_once(
                    f"The last {len(self._streak)} evaluations all failed, and no budget was left "
                    "to check the simulator. If it was down, use `pmto retry` or study.retry()."
                )
            return
        reason, failed = (
            history.reasons[int(self._checks[-1])],
            np.flatnonzero(history.status == FAILED),
        )
        # With several workers, slow successes can end amid the first quick failures.
        since = min(self._streak.min(), self._known_to_work().max())
        doubtful = np.union1d(self._streak, failed[failed > since])
        doubtful = np.setdiff1d(doubtful, np.union1d(self._checks, history.unrunnable))
        engine.drop(self._checks)
        again = engine.retry(doubtful[history.status[doubtful] == FAILED])
        resume = " The same call resumes, and tries them again." if engine.path else ""
        raise SimulatorError(
            f"The run stopped, because the simulator now fails at points where it worked. "
            f"The last {counted(len(again), 'failure')} will not count.{resume} "
            f"The error: {reason}"
        )
