"""What a method from outside pmto is told, and how its run is timed and scored."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.outside import ALL_FAMILIES, scoring
from benchmarks.outside.cube import Array, Columns, Space, decode
from benchmarks.outside.scoring import Scores


@dataclass(frozen=True)
class Statement:
    solution: Space
    n_task: int
    n_objectives: int
    noisy: bool


# From rows of a solution and a task, to the costs and then the excess over each limit.
Evaluate = Callable[[Array], Array]
# From tasks and the objectives' weights, to solutions. All points are in the unit cube.
Solve = Callable[[Array, Array], Array]
# Yields each budget as it is reached, with the answers at that point.
Peer = Callable[[Statement, Evaluate, Sequence[int], int], Iterator[tuple[int, Solve]]]


def measure_peer(
    name: str, peer: Peer, seed: int, budgets: Sequence[int], *, lists: bool = False
) -> dict[int, Scores]:
    """As ``experiment.measure``. The seconds include the answers to the test tasks, once.

    With ``lists``, the peer is told every limited entry, and not only the worst of each list.
    """
    family, found = ALL_FAMILIES[name], {}
    function, size = family.outputs if lists else family.function(seed), len(family.solution)
    spent, simulating, answering = 0, 0.0, 0.0

    def evaluate(points: Array) -> Array:
        nonlocal spent, simulating
        started = time.thread_time()
        x, tasks = np.hsplit(points, [size])
        outputs = function(decode(family.solution, x), decode(family.whole_task, tasks))
        spent, simulating = spent + len(points), simulating + time.thread_time() - started
        return np.hstack([family.costs(outputs), family.excesses(outputs)])

    def answer(solve: Solve, tasks: Array, weights: Array) -> tuple[Columns, None]:
        nonlocal answering
        started = time.thread_time()
        x = solve(tasks, weights)
        answering += time.thread_time() - started
        return decode(family.solution, x), None

    statement = Statement(family.solution, len(family.whole_task), len(family.signs), family.noisy)
    searching, resumed = 0.0, time.thread_time()
    for budget, solve in peer(statement, evaluate, budgets, seed):
        searching, answering = searching + time.thread_time() - resumed, 0.0
        if spent != budget:
            raise RuntimeError(f"the method spent {spent} evaluations of a budget of {budget}")
        scores = scoring.score(family, partial(answer, solve))
        found[budget] = scores | {"seconds": searching - simulating + answering}
        resumed = time.thread_time()
    return found
