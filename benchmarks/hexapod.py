"""``monet`` against random search on 50 hexapods with 10,000 evaluations.

python -m benchmarks.hexapod [random_search] [monet]
"""

from __future__ import annotations

import time
from pathlib import Path
from tempfile import gettempdir

import numpy as np
import psutil
from scipy.stats import qmc

import pmto
from benchmarks import records

N_ROBOTS, BUDGET, SEED = 50, 10_000, 0


def robots(problem: pmto.Problem) -> np.ndarray:
    return problem.task.from_unit(qmc.LatinHypercube(12, rng=SEED).random(N_ROBOTS))


def random_search() -> None:
    problem = pmto.problems.get("hexapod")
    for index, robot in enumerate(robots(problem)):
        if not records.find("hexapod-random", robot=index):
            gaits = np.random.default_rng([SEED, index]).random((BUDGET // N_ROBOTS, 36))
            best = float(problem.evaluate(gaits, robot).max())
            records.append("hexapod-random", robot=index, distance=best)


class WorkerMemory:
    """Stands in for the problem's function, and returns the worker's memory with each value."""

    def __init__(self, problem: pmto.Problem) -> None:
        self.function = problem.function

    def __call__(self, x: np.ndarray, task: dict[str, float]) -> dict[str, float]:
        distance = self.function(x, task)
        return {"distance": distance, "megabytes": psutil.Process().memory_info().rss / 2**20}


def monet() -> None:
    if records.read("hexapod-monet"):
        return
    problem, started = pmto.problems.get("hexapod"), time.perf_counter()
    study = pmto.optimize(
        WorkerMemory(problem),
        solution=problem.solution,
        task=problem.task,
        direction="maximize",
        objective="distance",
        method="monet",
        tasks=robots(problem),
        budget=BUDGET,
        seed=SEED,
        workers=2,
        path=Path(gettempdir(), "pmto-benchmark-hexapod.pmto"),
    )
    memory = [trial.outputs["megabytes"] for trial in study.trials]
    records.append(
        "hexapod-monet",
        distance=float(np.mean([elite.value for elite in study.elites()])),
        seconds=time.perf_counter() - started,
        megabytes=[round(part.max()) for part in np.array_split(np.array(memory), 20)],
    )
    study.path.unlink()


if __name__ == "__main__":
    records.run_parts(random_search, monet)
