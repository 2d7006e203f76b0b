"""The default method on the PMTO paper's eleven families, with seeds that chose nothing.

python -m benchmarks.paper_families [SEED ...]
"""

from __future__ import annotations

import sys
from itertools import product
from typing import Any

import numpy as np

import pmto
from benchmarks import families, records

SEEDS, BUDGETS, N_TASKS = range(12, 17), [100, 200, 500], 200


def _medians(name: str, seed: int) -> dict[str, Any]:
    """Return the median value over unseen tasks at each budget, as the paper's tables give it."""
    problem = families.problem(name)
    comparison = pmto.compare(
        problem,
        {"auto": "auto"},
        budget=BUDGETS[-1],
        checkpoints=BUDGETS,
        seeds=[seed],
        test_tasks=problem.task.from_unit(families.unseen_tasks(name, N_TASKS)),
        progress=False,
    )
    return {"medians": [run["median"] for run in comparison.records]}


def medians(name: str) -> np.ndarray:
    """Return the recorded ones, with shape (seeds, budgets)."""
    return np.array([run["medians"] for run in records.find("paper-families", name=name)])


if __name__ == "__main__":
    for seed, name in product([*map(int, sys.argv[1:])] or SEEDS, families.PAPER):
        records.once("paper-families", _medians, name=name, seed=seed)
