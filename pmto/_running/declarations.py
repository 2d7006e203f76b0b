"""Holding what a user declared against what the simulator does."""

from __future__ import annotations

from collections import defaultdict, deque
from statistics import median

from pmto._core import OK, Ids, SimulatorError
from pmto._engine import Engine

LEAST_TIMINGS, MOST_TIMINGS = 3, 25  # For each level. A worker's first includes its start.
LEAST_SECONDS = 0.05  # Below this, our own overhead is what would be measured.
COST_FACTOR = 3  # How far the measured share of the true level's time may be from the declared.


class OutputWatch:
    """Stops a run at its first named result, if the formulas cannot work on such outputs."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._reader = engine, engine.definition.reader
        self._misfit: str | None = None
        self._done = not (engine.definition.formulas or engine.definition.axis)
        if not self._done and (earlier := engine.history.latest_outputs()) is not None:
            self._done = self._reader.misfit(earlier) is None

    def observe(self, finished: list[Ids]) -> None:
        history = self._engine.history
        for number in () if self._done else (n for ids in finished for n in ids.tolist()):
            if (raw := history.outputs.get(number)) is not None and not self._done:
                self._misfit = self._reader.misfit(raw)
                self._done = bool(self._misfit) or history.status[number] == OK

    def stop_if_formulas_misfit(self) -> None:
        if self._misfit:
            amend = "amend=True or `pmto run --amend`"
            mend = f" After mending a formula, go on with {amend}." if self._engine.path else ""
            raise SimulatorError(
                f"The run stopped at its first result, which is kept: {self._misfit.rstrip('.')}"
                f"{'' if self._misfit.endswith('?') else '.'}{mend}"
            )


class CostWatch:
    """Warns once for each fidelity whose measured time contradicts its declared cost."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._seconds: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=MOST_TIMINGS))
        self._warned: set[int] = set()

    def observe(self, ids: Ids, seconds: float) -> None:
        """Take note of a job. One that mixes levels says nothing about either."""
        if not (levels := self._engine.definition.fidelities):
            return
        if len(own := set(self._engine.history.levels_of(ids).tolist())) == 1:
            self._seconds[own.pop()].append(seconds / len(ids))
        typical = {i: median(s) for i, s in self._seconds.items() if len(s) >= LEAST_TIMINGS}
        true_seconds, truth = typical.pop(len(levels) - 1, None), levels[-1]
        for index in typical.keys() - self._warned if true_seconds else ():
            assert true_seconds
            level, measured = levels[index], typical[index] / true_seconds
            declared = (level.cost or 0) / (truth.cost or 1)
            is_off = not declared / COST_FACTOR <= measured <= declared * COST_FACTOR
            if is_off and max(typical[index], declared * true_seconds) >= LEAST_SECONDS:
                self._warned.add(index)
                self._engine.say_once(
                    f"A run at the fidelity {level.name!r} takes {measured:.2g} times as long as "
                    f"one at {truth.name!r} ({typical[index]:.2g} s against {true_seconds:.2g} s), "
                    f"but its declared cost is {declared:.2g} times as high. If cost means time, "
                    "correct it and amend the study."
                )
