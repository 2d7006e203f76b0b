"""The loop that keeps workers busy until a study's budget is spent, or its tolerance is met."""

from __future__ import annotations

import sys
import threading
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pmto._analysis import levels_in_brief
from pmto._core import PENDING, Ids, StorageError
from pmto._engine import Engine
from pmto._running.declarations import CostWatch, OutputWatch
from pmto._running.outage import OutageWatch
from pmto._running.pace import Pace
from pmto._running.progress import progress_display
from pmto._running.rescue import rescue
from pmto._running.simulator_changes import note_simulator
from pmto._running.stopping import RegretWatch
from pmto._storage import BATCH_SECONDS, TrialLocks, interrupt_held
from pmto._workers import JOB_SECONDS, Backend, Interrupted, Simulator, Workers
from pmto.problems._definition import Outcomes
from pmto.problems._spaces import Array

POLL_SECONDS = 0.25  # How often a waiting run updates its progress and recounts its workers.
SAFE = "All but the last moment's results are safe, and the same call resumes."


@dataclass(frozen=True)
class Lookahead:
    """How far ahead of parallel workers a slow method plans.

    Too few queued trials leave workers idle during a refit. Too many are planned on old data.
    """

    refit_margin: float = 1.5  # Refits that the queue should outlast, as their times vary.
    most_per_worker: int = 4  # Queued trials for each worker, at most.
    most_of_history: float = 0.5  # The same as a share of the trials, as early models are poor.
    refit_memory: float = 0.7  # What is left of a slow refit's time after each quicker one.
    n_durations: int = 100  # Recent jobs whose mean time stands for the simulator's.


class Scheduler:
    """Asks an engine for trials, hands them to workers, and tells it their results."""

    lookahead = Lookahead()
    backend: Backend
    locks: TrialLocks

    def __init__(
        self,
        engine: Engine,
        budget: int,
        simulator: Simulator,
        workers: Workers,
        progress: bool,
        tolerance: Array | None = None,
    ) -> None:
        self.engine, self.budget, self.progress = engine, budget, progress
        # With costs, the number of trials is known only once the next one is too dear.
        prices = engine.definition.prices
        self.most_trials = budget if prices is None else int(budget / prices.min()) + 1
        if engine.definition.fidelities:
            self.most_trials = engine.method.most_rows
        engine.method.check(engine.definition, None if engine.definition.counts_cost else budget)
        self.plans_cheaply = engine.method.plans_cheaply
        self.simulator, self.workers = simulator, workers
        self.history = engine.history
        self.running: dict[Any, tuple[Ids, float]] = {}
        self.durations: deque[float] = deque(maxlen=self.lookahead.n_durations)
        self.plan_seconds = 0.0
        self.news = threading.Event()
        self.planner = ThreadPoolExecutor(1, "pmto-planner")
        self.planning: Future[bool] | None = None
        self.exhausted = False
        self.replanned_at: int | None = None
        self.outage, self.costs = OutageWatch(engine), CostWatch(engine)
        self.outputs = OutputWatch(engine)
        self.regret, self.pace = RegretWatch(engine, tolerance, progress), Pace()

    @property
    def is_spent(self) -> bool:
        """Whether the results so far leave no room for another."""
        if self.engine.n_evaluations >= self.most_trials:
            return True
        return not self._has_room and not self.history.n_pending

    @property
    def _has_room(self) -> bool:
        history = self.history
        if history.n_counted >= self.most_trials or self.regret.is_met:
            return False
        levels = np.arange(history.true_level + 1)
        return not history.true_level or bool(len(history.fitting(levels, self.budget)))

    def run(self) -> None:
        self.regret.judge()
        if self.is_spent:
            note_simulator(self.engine, self.simulator, will_run=False)
            return
        with ExitStack() as stack:
            stack.enter_context(self.planner)
            self.locks = stack.enter_context(closing(TrialLocks(self.engine.path)))
            self.unfinished = self._left_over()
            self.outage.start()
            self.backend = stack.enter_context(closing(self.workers.open(self.simulator)))
            stack.callback(self.engine.flush)
            self.backend.check()
            note_simulator(self.engine, self.simulator, will_run=True)
            n_left = self.most_trials - self.history.n_told
            if levels := self.engine.definition.fidelities:
                n_left = int((self.budget - self.history.charged) / (levels[-1].cost or 1))
            if advice := self.engine.method.advice(self.engine.definition, n_left):
                self.engine.say_once(advice)
            show = stack.enter_context(
                progress_display(
                    self.progress,
                    self.history,
                    self.budget,
                    levels=partial(levels_in_brief, self.engine),
                    remark=lambda: self.regret.summary,
                    slots=self.backend.slots,
                    seconds_left=None if self.plans_cheaply else self._seconds_left,
                )
            )
            try:
                while self._start_trials():
                    self.news.wait(POLL_SECONDS)
                    self.news.clear()
                    self._record_finished()
                    show()
                    self.outputs.stop_if_formulas_misfit()
            except KeyboardInterrupt:
                if self.progress:  # Ending the workers and a refit can take some seconds.
                    print("Stopping, and saving what has finished.", file=sys.stderr, flush=True)
                self._record_finished(stopping=True)
                raise
        self.outage.conclude()

    def _seconds_left(self) -> float | None:
        history, now = self.history, time.perf_counter()
        n_left: float = self.budget - history.n_told
        if history.true_level and (spent := history.cost_of(history.told)):
            n_left = (self.budget - spent) * history.n_told / spent
        ages = [now - started for _, started in self.running.values()]
        slots = None if self.workers.serial else max(self.backend.slots(), 1)
        return self.pace.seconds_left(max(n_left, 0), self.durations, ages, slots)

    def _left_over(self) -> deque[int]:
        """Return the pending trials that fit the budget. Drop those that cannot run now."""
        with self.engine.reading() as history:
            if history is not self.history:
                raise ValueError("another process has just amended the study. Try this again")
            if len(stranded := np.intersect1d(history.pending, history.unrunnable)):
                self.engine.drop(stranded)
            if history.true_level:
                pending, spent = history.pending, history.cost_of(history.told)
                fitting = history.fitting(history.levels_of(pending), self.budget, spent)
                return deque(pending[fitting].tolist())
            return deque(history.pending[: self.most_trials - history.n_told].tolist())

    def _start_trials(self) -> bool:
        """Give each free worker a trial; return False once there is nothing left to wait for."""
        while len(self.running) < self.backend.slots() and len(ids := self._next()):
            if len(ids := self._locked(ids)):
                self._submit(ids)
        if self.outage.is_confirmed:
            return bool(self.running)
        if not self.workers.serial and not self.plans_cheaply:
            self._plan_ahead()
        room = self._has_room
        if not room and self.regret.is_met and not self.running:
            self.regret.judge()  # The results that came in meanwhile may tell otherwise.
            room = self._has_room
        return bool(self.running) or (room and not (self.exhausted and not self.engine.n_queued))

    def _submit(self, ids: Ids) -> None:
        started = time.perf_counter()
        if self._runs_in_rounds and (rounds := self.engine.rounds(ids, self.locks.take)):
            if (outcomes := rounds.run(self.simulator.run, self.budget)) is None:
                return
            future: Future[Outcomes] = Future()
            future.set_result(outcomes)
            ids = rounds.ids
        else:
            try:
                future = self.backend.submit(ids, self.history.jobs(ids))
            except Interrupted as stop:
                self._save([(ids[: len(stop.outcomes)], stop.outcomes)])
                raise
        self.running[future] = ids, started
        future.add_done_callback(lambda _: self.news.set())

    @property
    def _runs_in_rounds(self) -> bool:
        """Whether a cheap method's whole batches are evaluated in this very thread."""
        inline = self.workers.takes_batches(self.simulator) and not self.simulator.isolated
        return inline and self.plans_cheaply and not self.outage.has_streak

    def _next(self) -> Ids:
        running = [ids for ids, _ in self.running.values()]
        if (check := self.outage.holds_up_trials(self.budget, running)) is not None:
            return check
        if not self.unfinished and not self._is_overdrawn:
            self.unfinished.extend(self._retried_meanwhile().tolist())
        if self.unfinished:
            size = min(self._job_size(len(self.unfinished)), len(self.unfinished))
            return np.array([self.unfinished.popleft() for _ in range(size)])
        has_room, in_step = self._has_room, self.engine.method.in_generations
        if has_room and not self.engine.n_queued:
            if self.plans_cheaply and not (in_step and self.running):
                wanted = 1 if in_step or self.workers.serial else 2 * self.backend.slots()
                self.exhausted = not self.engine.fill(wanted)
            elif self.workers.serial and not (in_step and self.running):
                self._plan_in_turn()
        if not has_room or not self.engine.n_queued:
            return np.empty(0, dtype=np.int64)
        size = self._job_size(self.engine.plan_size)
        if not len(ids := self.engine.take(size, total=self.budget)) and self.engine.n_queued:
            self._replan_or_give_up()
        return ids

    def _replan_or_give_up(self) -> None:
        """All that waits is too dear. With workers it may be the stale rest of a plan."""
        count = self.history.n_counted
        may_be_stale = not (self.workers.serial or self.plans_cheaply)
        if may_be_stale and self.replanned_at != count:
            self.replanned_at = count
            self.engine.fill(self.engine.n_queued + 1, refresh=True)
        else:
            self.most_trials = min(self.most_trials, count)

    @property
    def _is_overdrawn(self) -> bool:
        if self.history.true_level:
            return self.history.charged > self.budget
        return self.history.n_counted > self.most_trials

    def _retried_meanwhile(self) -> Ids:
        """Another run keeps the lock on a trial that failed there, and so evaluates it itself."""
        return self.locks.take(due) if len(due := self.engine.due) else due

    def _job_size(self, planned: int) -> int:
        """Return how many of a batch of ``planned`` trials go to a worker at once."""
        if self.outage.has_streak and not self.simulator.vectorized:
            return 1
        if self.workers.takes_batches(self.simulator):
            return planned
        if not self.plans_cheaply:
            return 1
        share = -(-planned // self.backend.slots())
        if self.simulator.vectorized and self.workers.timeout is None:
            return share
        each = max(self.durations[-1], 1e-6) if self.durations else JOB_SECONDS
        return int(np.clip(JOB_SECONDS / 2 / each, 1, share))

    def _locked(self, ids: Ids) -> Ids:
        """Leave out trials that another run on the same file is evaluating, or has finished."""
        ids = self.locks.take(ids)
        with self.engine.reading() as history:
            if len(due := self.engine.due):
                self.engine.reissue(np.intersect1d(ids, due))
            return ids[history.status[ids] == PENDING]

    def _plan_in_turn(self) -> None:
        """Plan the next batch of a serial run, unless the last one has met the tolerance."""
        started = time.perf_counter()
        self.regret.after_batch()
        if not self.regret.is_met:
            self.exhausted = not self.engine.fill(1)
            self.pace.planned(time.perf_counter() - started, self.engine.n_queued)

    def _plan_ahead(self) -> None:
        """Refit in the background, while enough trials wait for every worker to get one."""
        if self.planning and self.planning.done():
            self.exhausted, self.planning = not self.planning.result(), None
        reserve, room = (
            self._reserve(),
            self._has_room * (self.most_trials - self.history.n_counted),
        )
        if not self.planning and not self.exhausted and self.engine.n_queued < min(reserve, room):
            self.planning = self.planner.submit(
                self._plan, min(reserve + max(2, reserve // 2), room)
            )
            self.planning.add_done_callback(lambda _: self.news.set())

    def _plan(self, size: int) -> bool:
        started = time.perf_counter()
        try:
            has_points = self.engine.fill(size, refresh=True)
            count = self.engine.plan_size
            self.news.set()  # Idle workers need not wait for the estimate.
            self.regret.after_batch()
            self.pace.planned(time.perf_counter() - started, count)
            return has_points
        finally:
            remembered = self.lookahead.refit_memory * self.plan_seconds
            self.plan_seconds = max(time.perf_counter() - started, remembered)

    def _reserve(self) -> int:
        """How many trials must wait to last through a refit. More would be planned on old data."""
        slots = self.backend.slots()
        if not self.durations:
            return slots
        ahead = self.lookahead
        seconds_each = max(float(np.mean(self.durations)), 1e-3)
        needed = ahead.refit_margin * slots * self.plan_seconds / seconds_each
        most = min(ahead.most_per_worker * slots, ahead.most_of_history * self.history.n_counted)
        return int(max(slots, min(needed, most)))

    def _record_finished(self, *, stopping: bool = False) -> None:
        finished, trouble = [], None
        with interrupt_held():
            for future in [future for future in self.running if future.done()]:
                ids, started = self.running.pop(future)
                seconds = time.perf_counter() - started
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
                    self.costs.observe(ids[:count], seconds)
                    self.engine.batch_writes(self.plans_cheaply and seconds < BATCH_SECONDS)
            self._save(finished)
            self.outage.observe([ids for ids, _ in finished])
            self.outputs.observe([ids for ids, _ in finished])
        if trouble and not stopping:
            raise trouble

    def _save(self, finished: list[tuple[Ids, Outcomes]]) -> None:
        for index, (ids, outcomes) in enumerate(finished):
            try:
                self.engine.tell(ids, outcomes, keep_both=True)
            except StorageError as error:
                # Trials that were still only in memory are gone, and are planned again.
                unsaved = [job for job in finished[index:] if job[0].max() < self.history.size]
                advice = rescue(unsaved, self.engine.definition) if unsaved else SAFE
                raise StorageError(f"{error}. {advice}") from error
