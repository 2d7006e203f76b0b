"""MO-MFEA-II's speed beside pymoo's NSGA-II: python -m benchmarks.multiobjective"""

from __future__ import annotations

import time

import pmto
from benchmarks import records
from paper_repro._protocol import published
from paper_repro.mo_mfea_ii import GENERATIONS, POPULATION


def _speed(problem: str, seed: int) -> dict[str, float]:
    """The peer is pymoo alone, on the same functions, with no search for duplicates."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    from benchmarks.peers import PymooProblem

    tasks = pmto.problems.get(problem)
    budget, started = len(tasks) * POPULATION * GENERATIONS[problem], time.perf_counter()
    for task in tasks:
        algorithm = NSGA2(POPULATION, eliminate_duplicates=False)
        minimize(PymooProblem(task), algorithm, ("n_gen", GENERATIONS[problem]), seed=seed)
    halfway = time.perf_counter()
    pmto.optimize(tasks, method=published("mo-mfea-ii"), budget=budget, seed=seed)
    return {"ours": budget / (time.perf_counter() - halfway), "peer": budget / (halfway - started)}


def speed() -> None:
    for seed in range(3):
        for problem in GENERATIONS:
            records.once("front-speed", _speed, problem=problem, seed=seed)


if __name__ == "__main__":
    speed()
