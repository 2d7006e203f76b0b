"""How long a run still needs."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection
from statistics import fmean, median

# The first design takes no planning, and the first fit loads torch. A median ignores both.
LEAST_PLANS, RECENT_PLANS = 3, 7
SLOW_SECONDS = 1.0  # Beside such an evaluation, planning hardly matters.


class Pace:
    """Evaluations and planning are timed apart, since a run's start shows neither as it will be."""

    def __init__(self) -> None:
        self._planning: deque[float] = deque(maxlen=RECENT_PLANS)

    def planned(self, seconds: float, count: int) -> None:
        self._planning.append(seconds / max(count, 1))

    def seconds_left(
        self,
        n_left: float,
        durations: Collection[float],
        ages: Collection[float],
        slots: int | None,
    ) -> float | None:
        """``n_left`` includes the running trials, which have these ``ages``.

        ``slots`` is ``None`` if planning and evaluations take turns in one thread.
        """
        is_timed = len(self._planning) >= LEAST_PLANS
        if not durations or not (is_timed or fmean(durations) >= SLOW_SECONDS * (slots or 1)):
            return None
        each, planning = fmean(durations), median(tuple(self._planning)) if is_timed else 0.0
        work = max(n_left * each - sum(min(age, each) for age in ages), 0)
        if slots is None:
            return work + n_left * planning
        return max(work / max(min(slots, n_left), 1), n_left * planning)
