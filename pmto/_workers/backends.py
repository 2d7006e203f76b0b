"""The places where trials can run, behind one interface."""

from __future__ import annotations

import os
import time
from abc import ABC, abstractmethod
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

import numpy as np

from pmto._core import Ids, warn
from pmto._workers.remote import Job, evaluate
from pmto._workers.sandbox import Cargo, LoadError, Sandbox
from pmto._workers.simulator import Simulator
from pmto.problems._base import positive_number, whole_number
from pmto.problems._definition import Outcomes, describe_error
from pmto.problems._spaces import Array

MOST_LOCAL_WORKERS = 512
RECOUNT_SECONDS = 2  # Each count of a cluster's workers is a call to its scheduler.


class Backend(ABC):
    def check(self) -> None:  # noqa: B027
        """Raise before any trial is started if the simulator cannot run here."""

    def slots(self) -> int:
        return 1

    @abstractmethod
    def submit(self, ids: Ids, points: Array) -> Any:
        """Start an evaluation, and return its future."""

    def outcomes(self, future: Any, count: int) -> Outcomes | None:
        """Return a finished future's results, or ``None`` if it must be submitted again."""
        return future.result()

    def close(self) -> None:  # noqa: B027
        """End whatever is still running."""


@dataclass(frozen=True)
class Workers:
    count: int = 1
    executor: Any = None
    timeout: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", whole_number("workers", self.count))
        if self.timeout is not None:
            object.__setattr__(self, "timeout", positive_number("timeout", self.timeout))
        if self.executor is None and self.count > MOST_LOCAL_WORKERS:
            raise ValueError(f"workers can be at most {MOST_LOCAL_WORKERS} without an executor")
        if self.executor is not None and (
            isinstance(self.executor, type) or not hasattr(self.executor, "submit")
        ):
            raise ValueError(
                "executor must be a concurrent.futures executor or a Dask client, "
                f"but got {self.executor!r}"
            )

    @property
    def serial(self) -> bool:
        return self.count == 1 and self.executor is None

    def takes_batches(self, simulator: Simulator) -> bool:
        return simulator.vectorized and self.serial and self.timeout is None

    def open(self, simulator: Simulator) -> Backend:
        if self.executor is not None:
            return (Dask if hasattr(self.executor, "nthreads") else OnExecutor)(self, simulator)
        if self.serial and self.timeout is None and not simulator.isolated:
            return Inline(simulator)
        return Local(simulator, self.count, self.timeout)


class Inline(Backend):
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def submit(self, ids: Ids, points: Array) -> Future[Outcomes]:
        future: Future[Outcomes] = Future()
        future.set_result(self._simulator.run(ids, points))
        return future


class Local(Backend):
    def __init__(self, simulator: Simulator, count: int, timeout: float | None) -> None:
        cargo, cores = Cargo.of(simulator), os.cpu_count() or 1
        threads = max(1, cores // count) if count > 1 else None
        self._sandboxes = [Sandbox(cargo, threads) for _ in range(count)]
        self._timeout, self._threads = timeout, ThreadPoolExecutor(count, "pmto-worker")
        self._free: SimpleQueue[Sandbox] = SimpleQueue()
        for sandbox in self._sandboxes:
            self._free.put(sandbox)

    def check(self) -> None:
        self._sandboxes[0].start()

    def slots(self) -> int:
        return len(self._sandboxes)

    def submit(self, ids: Ids, points: Array) -> Future[Outcomes]:
        return self._threads.submit(self._evaluate, ids, points)

    def _evaluate(self, ids: Ids, points: Array) -> Outcomes:
        sandbox = self._free.get()
        try:
            return sandbox.evaluate(ids, points, self._timeout)
        finally:
            self._free.put(sandbox)

    def close(self) -> None:
        with ThreadPoolExecutor(len(self._sandboxes)) as closers:
            list(closers.map(Sandbox.close, self._sandboxes))
        self._threads.shutdown(cancel_futures=True)


class OnExecutor(Backend):
    """The executor is the user's, and stays open."""

    def __init__(self, workers: Workers, simulator: Simulator) -> None:
        self._workers, self._simulator = workers, simulator
        self._job = Job(simulator, workers.timeout)
        self._open: set[Any] = set()
        self._stand_in: Local | None = None
        if isinstance(workers.executor, ProcessPoolExecutor):
            self._job.owner = os.getpid()
            self._job.packed()  # The pool would report a failure of this from its own thread.

    def _send(self, ids: Ids, points: Array) -> Any:
        return self._workers.executor.submit(evaluate, self._job, ids, points)

    def check(self) -> None:
        try:
            self._send(np.empty(0, dtype=np.int64), np.empty(0)).result()
        except LoadError:
            raise
        except Exception as error:
            raise LoadError(
                f"the executor cannot run the simulator: {describe_error(error)}"
            ) from error

    def slots(self) -> int:
        count = self._workers.count
        return count if count > 1 else getattr(self._workers.executor, "_max_workers", 1)

    def submit(self, ids: Ids, points: Array) -> Any:
        try:
            future = (
                self._stand_in.submit(ids, points) if self._stand_in else self._send(ids, points)
            )
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        self._open.add(future)
        return future

    def outcomes(self, future: Any, count: int) -> Outcomes | None:
        self._open.discard(future)
        try:
            return future.result()
        except LoadError:
            raise
        except BrokenExecutor as error:
            if not isinstance(self._workers.executor, ProcessPoolExecutor):
                raise self._gone(error) from error
            if self._stand_in is None:
                warn("The process pool lost a worker and broke. pmto's own workers take over.")
                self._stand_in = Local(self._simulator, self.slots(), self._workers.timeout)
            return None
        except Exception as error:
            if future.cancelled():
                raise self._gone(error) from error
            return Outcomes.failure(f"the worker was lost: {describe_error(error)}", count=count)

    def _gone(self, error: BaseException) -> ConnectionError:
        return ConnectionError(
            f"the executor stopped ({describe_error(error)}). Unfinished trials run on a resume."
        )

    def close(self) -> None:
        self._job.end()
        for future in self._open:
            with suppress(Exception):
                future.cancel()
        if self._stand_in:
            self._stand_in.close()


class Dask(OnExecutor):
    def __init__(self, workers: Workers, simulator: Simulator) -> None:
        super().__init__(workers, simulator)
        self._job.packed()
        self._threads, self._counted_at = 1, -np.inf

    def _send(self, ids: Ids, points: Array) -> Any:
        # Without pure=False, calls with equal arguments would share one result.
        return self._workers.executor.submit(evaluate, self._job, ids, points, pure=False)

    def slots(self) -> int:
        """Follow the cluster as workers come and go."""
        if self._workers.count > 1:
            return self._workers.count
        if time.monotonic() - self._counted_at > RECOUNT_SECONDS:
            with suppress(Exception):  # A lost scheduler shows in the futures.
                self._threads = max(1, sum(self._workers.executor.nthreads().values()))
            self._counted_at = time.monotonic()
        return self._threads
