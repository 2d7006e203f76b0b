"""``pmto`` at the paper's 2000 evaluations, scored as the paper scores it."""

from __future__ import annotations

import time
from itertools import product

import numpy as np

import pmto
from benchmarks import records

# Tables I and II of Wei et al., arXiv:2503.08394: the median value, averaged over 20 runs.
PAPER_MEDIANS = {
    "sphere-1": 0.24507,
    "sphere-2": 2.0908,
    "ackley-1": 0.32185,
    "ackley-2": 4.3123,
    "rastrigin-1": 54.785,
    "rastrigin-2": 94.798,
    "griewank-1": 3.0935,
    "griewank-2": 14.656,
    "arm-3": 0.075639,
    "crane-1-published": 39601.0,
    "crane-2-published": 11835.0,
}
REPRODUCED = ("sphere-1", "arm-3", "crane-2-published")
GRID_SIDE = {5: 10, 2: 100, 3: 20}


def run(name: str, seed: int) -> None:
    problem, start = pmto.problems.get(name), time.process_time()
    model = pmto.optimize(problem, method="pmto", budget=2000, seed=seed).task_model()
    seconds, size = time.process_time() - start, len(problem.task)
    grid = np.array(list(product(np.linspace(0.05, 0.95, GRID_SIDE[size]), repeat=size)))
    tasks = problem.task.from_unit(grid)
    value = float(np.median(problem.evaluate(model.predict(tasks), tasks)))
    records.append(
        "paper",
        family=name,
        seed=seed,
        value=value,
        seconds=seconds,
        megabytes=records.peak_megabytes(),
    )


if __name__ == "__main__":
    for seed, name in product(range(3), REPRODUCED):
        if not records.find("paper", family=name, seed=seed):
            run(name, seed)
