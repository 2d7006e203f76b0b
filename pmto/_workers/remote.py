"""The side of an evaluation that runs on an executor's worker."""

from __future__ import annotations

import secrets
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pmto._core import Ids
from pmto._workers.sandbox import Cargo, Sandbox
from pmto._workers.simulator import Simulator
from pmto.problems._definition import Outcomes
from pmto.problems._spaces import Array

IDLE_SECONDS = 60  # Until an unused sandbox ends; its run may be gone without a word.

# An executor's worker keeps nothing between calls, so the sandboxes wait here, by run.
_idle: dict[Sandbox, tuple[str, threading.Timer]] = {}
_lock = threading.Lock()


@dataclass
class Job:
    """A simulator that is called directly in this process, and in a sandbox in any other.

    A crash therefore never takes a worker of the executor with it. ``owner`` is the run's
    process id, for workers on the same machine that would not notice its death.
    """

    simulator: Simulator | None
    timeout: float | None
    owner: int | None = None
    cargo: Cargo | None = None
    run: str = field(default_factory=lambda: secrets.token_hex(8))
    ended: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (None, self.timeout, self.owner, self.packed(), self.run)

    def packed(self) -> Cargo:
        if self.cargo is None:
            assert self.simulator
            self.cargo = Cargo.of(self.simulator)
        return self.cargo

    def end(self) -> None:
        self.ended = True
        with _lock:
            mine = [sandbox for sandbox, (run, _) in _idle.items() if run == self.run]
        for sandbox in mine:
            _expire(sandbox)


def evaluate(job: Job, ids: Ids, points: Array) -> Outcomes | None:
    """Evaluate the points; with none, only check that the simulator loads."""
    if job.simulator and not job.simulator.isolated and job.timeout is None:
        return job.simulator.run(ids, points) if len(ids) else None
    sandbox = _reused(job.run) or Sandbox(job.packed(), threads=1, owner=job.owner)
    cancelled = _dask_cancellation()
    try:
        sandbox.start()
        if not len(ids):
            return None
        return sandbox.evaluate(ids, points, job.timeout, lambda: job.ended or cancelled())
    finally:
        timer = threading.Timer(0 if job.ended else IDLE_SECONDS, _expire, [sandbox])
        timer.daemon = True
        with _lock:
            _idle[sandbox] = job.run, timer
        timer.start()


def _reused(wanted: str) -> Sandbox | None:
    with _lock:
        for sandbox, (run, timer) in _idle.items():
            if run == wanted:
                timer.cancel()
                del _idle[sandbox]
                return sandbox
    return None


def _expire(sandbox: Sandbox) -> None:
    with _lock:
        entry = _idle.pop(sandbox, None)
    if entry:
        entry[1].cancel()
        sandbox.close()


def _dask_cancellation() -> Callable[[], bool]:
    """Dask does not stop a task that it has cancelled; it only marks it."""
    try:
        worker = sys.modules["distributed"].get_worker()
        key = worker.get_current_task()
    except (KeyError, ValueError, AttributeError):
        return bool
    return lambda: getattr(worker.state.tasks.get(key), "state", "") == "cancelled"
