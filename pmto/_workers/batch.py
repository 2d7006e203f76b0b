"""Evaluations that belong to no study."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator
from contextlib import closing
from queue import SimpleQueue
from typing import Any

import numpy as np

from pmto._core import Ids
from pmto._workers.backends import Workers
from pmto._workers.simulator import Simulator
from pmto.problems._definition import Outcomes
from pmto.problems._spaces import Array


def as_finished(
    simulator: Simulator, workers: Workers, points: Array, first_id: int = 0
) -> Generator[tuple[Ids, Outcomes]]:
    """Yield row numbers of ``points`` (n, W) with their results, as these arrive.

    The simulator sees ids from ``first_id`` on, which name a command's folders.
    """
    rows = np.arange(len(points))
    jobs = deque([rows] if workers.takes_batches(simulator) else rows[:, None])
    running: dict[Any, Ids] = {}
    finished: SimpleQueue[Any] = SimpleQueue()
    with closing(workers.open(simulator)) as backend:
        backend.check()
        while jobs or running:
            while jobs and len(running) < backend.slots():
                ids = jobs.popleft()
                running[future := backend.submit(first_id + ids, points[ids])] = ids
                future.add_done_callback(finished.put)
            ids = running.pop(future := finished.get())
            if (outcomes := backend.outcomes(future, len(ids))) is None:
                jobs.append(ids)
            else:
                yield ids, outcomes
