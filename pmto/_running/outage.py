"""Telling a simulator that has stopped working from one that fails here and there.

One rule serves each fidelity, and all of them together. After a streak of failures, the run repeats
points that worked there. If the streak reaches ``MOST_TRIALS`` with these checks, or
``FIRST_TRIALS`` where no such point is known, the run ends with the simulator's error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from pmto._core import DROPPED, FAILED, NO_IDS, OK, PENDING, Ids, SimulatorError, counted
from pmto._engine import Engine
from pmto._workers import LEAST_STREAK
from pmto.problems._base import suggest
from pmto.problems._definition import Mark, Mask

FIRST_TRIALS, MOST_TRIALS, LEAST_CHECKS = 8, 10, 2
LONGEST_UNCHECKED = 7  # Where failures are common, a streak may be this long before it is checked.
STREAK_ODDS = 1e-4  # A streak is suspect if the earlier rate of failures makes it less likely.
FLAKY_CHECKS = 20  # For a simulator that has failed a check, and then worked again.
ALL = -1  # In place of a level.
LEAST_NOTABLE = 3  # Failures at the very end of a run that had no other.


@dataclass
class _Streak:
    """One level's latest trials that did not work. The first ``n_earlier`` are of former runs."""

    ids: list[int] = field(default_factory=list)
    n_earlier: int = 0
    checks: list[int] = field(default_factory=list)

    @property
    def n_new(self) -> int:
        return len(self.ids) - self.n_earlier


class OutageWatch:
    """A check that works is a result like any other.

    If all fail, they are dropped and the streak is retried, so the outage costs no budget. Without
    checks the fault may lie in the points, so those failures stay.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine, self._history = engine, engine.history
        levels = [ALL, *range(len(engine.definition.fidelities))]
        self._streaks = {level: _Streak() for level in levels}
        self._is_flaky = False
        self._down: int | None = None  # The level.

    def start(self) -> None:
        """Take on the failures with which earlier runs ended."""
        history = self._history
        told = history.told[-FIRST_TRIALS * (history.true_level + 1) ** 3 :]
        told = told[~np.isin(told, np.union1d(history.unrunnable, history.marked(Mark.UNSCORED)))]
        self._note(told, history.status[told] == OK)
        for streak in self._streaks.values():
            streak.n_earlier = len(streak.ids)

    @property
    def is_confirmed(self) -> bool:
        return self._down is not None

    @property
    def has_streak(self) -> bool:
        return any(streak.n_new for streak in self._streaks.values())

    def observe(self, finished: list[Ids]) -> None:
        """Take note of the trials whose results have just been recorded."""
        for ids in () if self.is_confirmed else finished:
            self._note(ids, self._has_worked(ids))

    def _note(self, ids: Ids, worked: Mask) -> None:
        for level, streak in self._streaks.items():
            own = ids[here := self._is_at(level, ids)]
            if len(good := np.flatnonzero(worked[here])):
                is_one_level = level != ALL or len(self._streaks) == 1
                self._is_flaky |= is_one_level and own[good[0]] in streak.checks[1:]
                own, streak = own[good[-1] + 1 :], _Streak()
            streak.ids += own[self._history.status[own] != DROPPED].tolist()
            self._streaks[level] = streak

    def holds_up_trials(self, budget: int, running: list[Ids]) -> Ids | None:
        """Return the check to run next, or no ids if new trials must wait, or else ``None``.

        Checks count toward the ``budget`` too.
        """
        for level, streak in () if self.is_confirmed else self._present():
            if len(streak.ids) < LEAST_STREAK and not self._can_never_work(streak):
                continue
            n_running = sum(int(self._is_at(level, ids).sum()) for ids in running)
            if len(good := self._known_to_work(level)):
                is_full = len(streak.ids) + n_running >= MOST_TRIALS - LEAST_CHECKS
                if is_full or len(streak.ids) >= self._suspect_length(level, streak):
                    return self._next_check(level, streak, good, budget, n_running)
            elif streak.n_new + n_running >= FIRST_TRIALS or self._can_never_work(streak):
                self._down = None if n_running else level  # A slow trial may yet work.
                return NO_IDS
        return NO_IDS if self.is_confirmed else None

    def _can_never_work(self, streak: _Streak) -> bool:
        """Whether a dict came where no objective is named. One is enough to show that."""
        history, last = self._history, streak.ids[-1]
        goal = self._engine.definition.goal_at(history.points[last])
        return not goal.names and history.outputs.stored(last) is not None

    def _at(self, level: int, status: int) -> Ids:
        ids = np.flatnonzero(self._history.status == status)
        return ids[self._is_at(level, ids)]

    def _is_at(self, level: int, ids: Ids) -> Mask:
        return (self._history.levels_of(ids) == level) | (level == ALL)

    def _has_worked(self, ids: Ids) -> Mask:
        """The true level must also give every limited output, at least now and then."""
        history = self._history
        lacks = self._is_at(history.true_level, ids) & history.is_incomplete(ids)
        return (history.status[ids] == OK) & ~lacks

    def _present(self) -> list[tuple[int, _Streak]]:
        """Return the streaks of this run. One that is all at one level is that level's."""
        found = [(level, streak) for level, streak in self._streaks.items() if streak.n_new]
        if len(found) > 1 and found[0][0] == ALL:
            return found[not np.ptp(self._history.levels_of(np.array(found[0][1].ids))) :]
        return found

    def _known_to_work(self, level: int) -> Ids:
        history, good = self._history, self._at(level, OK)
        return good[self._has_worked(good) & ~np.isin(good, history.unrunnable)]

    def _n_earlier_failures(self, level: int, streak: _Streak) -> int:
        others = [*streak.ids, *self._history.marked(Mark.UNSCORED)]
        return int(np.count_nonzero(~np.isin(self._at(level, FAILED), others)))

    def _suspect_length(self, level: int, streak: _Streak) -> float:
        failed = self._n_earlier_failures(level, streak)
        surprise = math.log((failed + 1) / (failed + len(self._at(level, OK)) + 2))
        return min(math.log(STREAK_ODDS) / surprise, LONGEST_UNCHECKED)

    def _next_check(
        self, level: int, streak: _Streak, good: Ids, budget: int, n_running: int
    ) -> Ids | None:
        """Repeat the latest trial that worked, and then others: it may have lain on an edge."""
        n_checks = len(streak.checks)
        if n_checks and self._history.status[streak.checks[-1]] == PENDING:
            return NO_IDS
        number = int(good[-1 - n_checks * max(len(good) // LEAST_STREAK, 1) % len(good)])
        is_sure = len(streak.ids) + n_running >= MOST_TRIALS and n_checks >= (
            FLAKY_CHECKS if self._is_flaky else LEAST_CHECKS
        )
        if not is_sure and self._history.can_repeat(number, budget):
            ids = self._engine.repeat(number)
            for own, each in self._streaks.items():
                each.checks += ids[self._is_at(own, ids)].tolist()
            return ids
        if not n_checks:
            return None
        self._down = level
        return NO_IDS

    def conclude(self) -> None:
        """At the end of a run, raise if the simulator was down."""
        for level, streak in self._present():
            if self._down not in (None, level):
                continue
            if self.is_confirmed and streak.checks:
                raise self._after_checks(level, streak)
            never = self._history.n_failed == self._history.n_told
            is_long = len(streak.ids) >= FIRST_TRIALS and not len(self._known_to_work(level))
            if self.is_confirmed or never or is_long:
                raise self._without_checks(level, streak)
            is_first = not self._n_earlier_failures(level, streak)
            if len(streak.ids) >= (
                LEAST_NOTABLE if is_first else self._suspect_length(level, streak)
            ):
                self._engine.say_once(
                    f"The last {len(streak.ids)} evaluations{self._where(level)} all failed, and "
                    "no budget was left to check the simulator. If it was down, use `pmto retry` "
                    f"or study.retry(). The error: {self._error(streak.ids[-1])}"
                )

    def _where(self, level: int) -> str:
        levels = self._engine.definition.fidelities
        return f" at the fidelity {levels[level].name!r}" if level != ALL else ""

    def _other_way(self, level: int) -> str:
        retire = 'To go on without that level, amend its cost to None, or "retired". '
        return retire if ALL < level < self._history.true_level else ""

    def _error(self, number: int) -> str:
        history = self._history
        if number in history.reasons:
            return history.reasons[number]
        goal = self._engine.definition.goal_at(history.points[number])
        name = goal.outputs[np.isnan(history.values[number]).argmax()]
        raw = {key: v for key, v in (history.outputs.get(number) or {}).items() if v is not None}
        name = next(iter(self._engine.definition.reader.missing(raw) if raw else ()), name)
        return f"got no output {name!r}. {suggest(name, raw)}"

    def _without_checks(self, level: int, streak: _Streak) -> SimulatorError:
        path, first = self._engine.path, streak.ids[streak.n_earlier]
        count, can_retry = len(streak.ids), path and first in self._history.reasons
        which = f"the last {count} evaluations{self._where(level)}"
        which = f"all {count} evaluations so far" if count == self._history.n_told else which
        afresh = f"Once that is mended, `pmto retry {path}` gives their budget back. "
        return SimulatorError(
            f"The run stopped, because {which} failed. {afresh if can_retry else ''}"
            f"{self._other_way(level)}Trial {first}: {self._error(first)}"
        )

    def _after_checks(self, level: int, streak: _Streak) -> SimulatorError:
        engine, history, failed = self._engine, self._history, self._at(level, FAILED)
        error, checks = self._error(streak.checks[-1]), np.array(streak.checks)
        # With several workers, slow successes can end amid the first quick failures.
        since = min(*streak.ids[streak.n_earlier :], self._known_to_work(level).max())
        doubtful = np.isin(failed, streak.ids) | (failed > since)
        spared = np.concatenate([checks, history.unrunnable, history.marked(Mark.UNSCORED)])
        with engine.transaction():
            engine.drop(checks)
            again = engine.retry(np.setdiff1d(failed[doubtful], spared))
        resume = "The same call resumes, and tries them again. " if engine.path else ""
        return SimulatorError(
            f"The run stopped, because the simulator now fails at points where it worked"
            f"{self._where(level)}. The last {counted(len(again), 'failure')} will not count. "
            f"{resume}{self._other_way(level)}The error: {error}"
        )
