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

from pmto._core import PENDING, Definition, Ids, SimulatorError, StorageError
from pmto._running.progress import progress_display
from pmto._storage import LINGER_SECONDS, TrialLocks, interrupt_held
from pmto._study import Study
from pmto._tables._results import result_columns
from pmto._tables._writer import as_text
from pmto._workers._backends import Backend, Workers
from pmto._workers._simulator import JOB_SECONDS, Interrupted, Simulator
from pmto.problems._definition import UNNAMED_OBJECTIVE, Outcomes

FIRST_TRIALS = 8  # If so many fail and nothing has worked, the simulator itself is at fault.
POLL_SECONDS = 0.25
SAFE = "All but the last moment's results are safe, and the same call resumes."


class Run:
    backend: Backend
    claims: TrialLocks

    def __init__(
        self,
        study: Study,
        budget: int,
        simulator: Simulator,
        workers: Workers,
        progress: bool,
    ) -> None:
        self.study, self.budget, self.progress = study, budget, progress
        # With costs, the number of trials is known only once the next one is too dear.
        prices = study._definition.prices
        self.most_trials = budget if prices is None else int(budget / prices.min()) + 1
        study._method.check(study._definition, budget if prices is None else None)
        self.quick = study._method.plans_cheaply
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
        if self.study.n_evaluations >= self.most_trials:
            return
        self.unfinished = deque(
            self.history.pending[: self.most_trials - self.history.n_told].tolist()
        )
        with ExitStack() as stack:
            stack.enter_context(self.planner)
            self.claims = stack.enter_context(closing(TrialLocks(self.study.path)))
            self.backend = stack.enter_context(closing(self.workers.open(self.simulator)))
            stack.callback(self.study._ledger.settle)
            self.backend.check()
            n_left = self.most_trials - self.history.n_told
            if advice := self.study._method.advice(self.study._definition, n_left):
                self.study._say_once(advice)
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
        while len(self.running) < self.backend.slots() and len(ids := self._next()):
            if len(ids := self._claimed(ids)):
                self.first.extend(ids[: FIRST_TRIALS - len(self.first)].tolist())
                started = time.monotonic()
                try:
                    future = self.backend.submit(ids, self.history.points[ids])
                except Interrupted as stop:
                    self._save([(ids[: len(stop.outcomes)], stop.outcomes)])
                    raise
                self.running[future] = ids, started
                future.add_done_callback(lambda _: self.news.set())
        if not self.workers.serial and not self.quick:
            self._plan_ahead()
        room = self.history.size < self.most_trials
        return bool(self.running) or (room and not (self.exhausted and not self._waiting))

    @property
    def _waiting(self) -> int:
        return len(self.study._ledger.queue)

    def _next(self) -> Ids:
        if self.unfinished:
            size = min(self._job_size(len(self.unfinished)), len(self.unfinished))
            return np.array([self.unfinished.popleft() for _ in range(size)])
        has_room, in_step = self.history.size < self.most_trials, self.study._method.in_generations
        if has_room and not self._waiting and (self.workers.serial or self.quick):
            if not (in_step and self.running):
                wanted = 1 if in_step or self.workers.serial else 2 * self.backend.slots()
                self.exhausted = not self.study._fill(wanted)
        if not has_room or not self._waiting:
            return np.empty(0, dtype=np.int64)
        size = self._job_size(len(self.study._ledger.plan.points))
        if not len(ids := self.study._take(size, total=self.budget)) and self._waiting:
            self.most_trials = min(self.most_trials, self.history.size)
        return ids

    def _job_size(self, planned: int) -> int:
        """Return how many of a batch of ``planned`` trials go to a worker at once."""
        if self.workers.takes_batches(self.simulator):
            return planned
        if not self.quick:
            return 1
        share = -(-planned // self.backend.slots())
        if self.simulator.vectorized and self.workers.timeout is None:
            return share
        each = max(self.durations[-1], 1e-6) if self.durations else JOB_SECONDS
        return int(np.clip(JOB_SECONDS / 2 / each, 1, share))

    def _claimed(self, ids: Ids) -> Ids:
        """Leave out trials that another run on the same file is evaluating, or has finished."""
        if self.study.path is None:
            return ids
        ids = self.claims.take(ids)
        with self.study._ledger.reading() as history:
            return ids[history.status[ids] == PENDING]

    def _plan_ahead(self) -> None:
        """Refit in the background, while enough trials wait for every worker to get one."""
        if self.planning and self.planning.done():
            self.exhausted, self.planning = not self.planning.result(), None
        reserve, room = self._reserve(), self.most_trials - self.history.size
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
                seconds = time.monotonic() - started
                try:
                    outcomes = self.backend.outcomes(future, len(ids))
                except BaseException as error:  # The other results are saved first.
                    trouble = error
                    continue
                count = 0 if outcomes is None else len(outcomes)
                self.unfinished.extendleft(ids[count:][::-1].tolist())
                if outcomes is not None:
                    finished.append((ids[:count], outcomes))
                    self.durations.append(seconds / count)
                    self.study._ledger.lingering = self.quick and seconds < LINGER_SECONDS
            self._save(finished)
        if trouble and not stopping:
            raise trouble

    def _save(self, finished: list[tuple[Ids, Outcomes]]) -> None:
        for index, (ids, outcomes) in enumerate(finished):
            try:
                self.study._tell(ids, outcomes, keep_both=True)
            except StorageError as error:
                # Trials that were still only in memory are gone, and are planned again.
                unsaved = [job for job in finished[index:] if job[0].max() < self.history.size]
                rescue = _rescue(unsaved, self.study._definition) if unsaved else SAFE
                raise StorageError(f"{error}. {rescue}") from error

    def _stop_if_nothing_works(self, *, ended: bool = False) -> None:
        history = self.history
        if history.n_failed < history.n_told:
            return
        failed = [number for number in self.first if number in history.reasons]
        # A dict with no objective named can never work, so one is enough.
        unnamed = any(UNNAMED_OBJECTIVE in history.reasons[number] for number in failed)
        if failed and (ended or unnamed or len(failed) == FIRST_TRIALS):
            path = self.study.path
            afresh = f"They count toward the budget unless you delete {path}. " if path else ""
            raise SimulatorError(
                f"The run stopped, because all {history.n_failed} evaluations so far failed. "
                f"{afresh}"
                f"Trial {failed[0]}: {history.reasons[failed[0]]}",
                self.study,
            )


def _rescue(unsaved: list[tuple[Ids, Outcomes]], definition: Definition) -> str:
    """Put results that the study file cannot take somewhere else, and say where."""
    ids = np.concatenate([ids for ids, _ in unsaved]).tolist()
    width = definition.n_results
    values = np.vstack([np.broadcast_to(done.values, (len(done), width)) for _, done in unsaved])
    columns = dict(zip(result_columns(definition), values.T.tolist(), strict=True))
    pairs = dict(zip(ids, (values[:, 0] if width == 1 else values).tolist(), strict=True))
    try:
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", prefix="pmto-unsaved-", suffix=".csv", delete=False
        ) as file:
            file.write(as_text({"id": ids} | columns))
    except OSError:
        return f"Earlier results are safe. These, by trial id, are not saved: {pairs}"
    return (
        f"Earlier results are safe, and the {len(pairs)} unsaved are in {file.name}. "
        f"Record them with: pmto tell STUDY --file {file.name}"
    )
