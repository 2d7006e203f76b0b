"""The loop that keeps workers busy until a study's budget is spent."""

from __future__ import annotations

import tempfile
import threading
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from pmto._claims import Claims
from pmto._errors import SimulatorError, StorageError
from pmto._history import PENDING, Ids
from pmto._ledger import interrupt_held
from pmto._progress import progress_display
from pmto._study import Study
from pmto._workers._backends import Backend, Workers
from pmto._workers._simulator import Simulator
from pmto.problems._goal import Outcomes

FIRST_TRIALS = 8  # If so many fail and nothing has worked, the simulator itself is at fault.
POLL_SECONDS = 0.25


class Run:
    backend: Backend
    claims: Claims

    def __init__(
        self,
        study: Study,
        budget: int,
        simulator: Simulator,
        workers: Workers,
        progress: bool | None,
    ) -> None:
        study._method._check(study._definition, budget)
        self.study, self.budget, self.progress = study, budget, progress
        self.simulator, self.workers = simulator, workers
        self.history = study._ledger.history
        self.running: dict[Any, tuple[Ids, float]] = {}
        self.durations: deque[float] = deque(maxlen=100)
        self.plan_seconds = 0.0
        self.first: list[int] = []
        self.news = threading.Event()
        self.planner = ThreadPoolExecutor(1, "pmto-planner")
        self.planning: Future[bool] | None = None
        self.exhausted = False

    def complete(self) -> None:
        if self.study.n_evaluations >= self.budget:
            return
        self.unfinished = deque(self.history.pending[: self.budget - self.history.n_told].tolist())
        with ExitStack() as stack:
            stack.enter_context(self.planner)
            self.claims = stack.enter_context(closing(Claims(self.study.path)))
            self.backend = stack.enter_context(closing(self.workers.open(self.simulator)))
            self.backend.check()
            show = stack.enter_context(progress_display(self.progress, self.history, self.budget))
            try:
                while self._start_trials():
                    self.news.wait(POLL_SECONDS)
                    self.news.clear()
                    self._record_finished()
                    show()
                    self._stop_if_nothing_works()
            except KeyboardInterrupt:
                self._record_finished(stopping=True)
                raise
        self._stop_if_nothing_works(ended=True)

    def _start_trials(self) -> bool:
        """Give each free worker a trial; return False once there is nothing left to wait for."""
        size = self.budget if self.workers.takes_batches(self.simulator) else 1
        while len(self.running) < self.backend.slots() and len(ids := self._next(size)):
            if len(ids := self._claimed(ids)):
                self.first.extend(ids[: FIRST_TRIALS - len(self.first)].tolist())
                future = self.backend.submit(ids, self.history.points[ids])
                self.running[future] = ids, time.monotonic()
                future.add_done_callback(lambda _: self.news.set())
        if not self.workers.serial:
            self._plan_ahead()
        room = self.history.size < self.budget
        return bool(self.running) or (room and not (self.exhausted and not self._waiting))

    @property
    def _waiting(self) -> int:
        return len(self.study._ledger.queue)

    def _next(self, size: int) -> Ids:
        if self.unfinished:
            return np.array(
                [self.unfinished.popleft() for _ in range(min(size, len(self.unfinished)))]
            )
        if self.history.size < self.budget and self.workers.serial and not self._waiting:
            self.exhausted = not self.study._fill(1)
        if self.history.size >= self.budget or not self._waiting:
            return np.empty(0, dtype=np.int64)
        return self.study._take(size, total=self.budget)

    def _claimed(self, ids: Ids) -> Ids:
        """Leave out trials that another run on the same file is evaluating, or has finished."""
        ids = self.claims.take(ids)
        with self.study._ledger.reading() as history:
            return ids[history.status[ids] == PENDING]

    def _plan_ahead(self) -> None:
        """Refit in the background, while enough trials wait for every worker to get one."""
        if self.planning and self.planning.done():
            self.exhausted, self.planning = not self.planning.result(), None
        reserve, room = self._reserve(), self.budget - self.history.size
        if not self.planning and not self.exhausted and self._waiting < min(reserve, room):
            self.planning = self.planner.submit(
                self._plan, min(reserve + max(2, reserve // 2), room)
            )
            self.planning.add_done_callback(lambda _: self.news.set())

    def _plan(self, size: int) -> bool:
        started = time.monotonic()
        try:
            return self.study._fill(size, refresh=True)
        finally:
            self.plan_seconds = max(time.monotonic() - started, 0.7 * self.plan_seconds)

    def _reserve(self) -> int:
        """How many trials must wait to last through a refit. More would be planned on old data."""
        slots = self.backend.slots()
        if not self.durations:
            return slots
        needed = 1.5 * slots * self.plan_seconds / max(float(np.mean(self.durations)), 1e-3)
        return int(max(slots, min(needed, 4 * slots, self.history.size / 2)))

    def _record_finished(self, *, stopping: bool = False) -> None:
        finished, trouble = [], None
        with interrupt_held():
            for future in [future for future in self.running if future.done()]:
                ids, started = self.running.pop(future)
                self.durations.append(time.monotonic() - started)
                try:
                    outcomes = self.backend.outcomes(future, len(ids))
                except BaseException as error:  # The other results are saved first.
                    trouble = error
                    continue
                if outcomes is None:
                    self.unfinished.extend(ids.tolist())
                else:
                    finished.append((ids, outcomes))
            for index, (ids, outcomes) in enumerate(finished):
                try:
                    self.study._tell(ids, outcomes, keep_both=True)
                except StorageError as error:
                    raise StorageError(f"{error}. {_rescue(finished[index:])}") from error
        if trouble and not stopping:
            raise trouble

    def _stop_if_nothing_works(self, *, ended: bool = False) -> None:
        history = self.history
        if history.n_failed < history.n_told:
            return
        failed = [number for number in self.first if number in history.reasons]
        # A dict with no objective named can never work, so one is enough.
        unnamed = not self.study._definition.goal.names and any(
            "objective=" in history.reasons[number] for number in failed
        )
        if failed and (ended or unnamed or len(failed) == FIRST_TRIALS):
            raise SimulatorError(
                f"The run stopped, because all {history.n_failed} evaluations so far failed. "
                f"Trial {failed[0]}: {history.reasons[failed[0]]}",
                self.study,
            )


def _rescue(unsaved: list[tuple[Ids, Outcomes]]) -> str:
    """Put results that the study file cannot take somewhere else, and say where."""
    pairs = [
        (number, value)
        for ids, outcomes in unsaved
        for number, value in zip(ids.tolist(), outcomes.values[:, 0].tolist(), strict=True)
    ]
    try:
        with tempfile.NamedTemporaryFile(
            "w", prefix="pmto-unsaved-", suffix=".csv", delete=False
        ) as file:
            file.write("id,value\n" + "".join(f"{number},{value!r}\n" for number, value in pairs))
    except OSError:
        return f"Earlier results are safe. These, by trial id, are not saved: {dict(pairs)}"
    return (
        f"Earlier results are safe, and the {len(pairs)} unsaved are in {file.name}. "
        f"Record them with: pmto tell STUDY --file {file.name}"
    )
