"""A task model's regret and coverage on a family's unseen tasks, and the baseline's."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np

import pmto
from benchmarks import families, stock_botorch
from benchmarks.families import Array

SHARED_TASKS = 100  # The baseline searches once for each task, which limits their number.


def regret_quantiles(name: str, x: Array) -> dict[str, float]:
    """Score answers, in unit coordinates, to the tasks that all methods share."""
    tasks = families.unseen_tasks(name, SHARED_TASKS)
    values = families.on_unit_cube(families.problem(name), x[:SHARED_TASKS], tasks)
    regret = np.maximum(values - families.optima(name, SHARED_TASKS), 0)
    return {"regret": float(np.median(regret)), "tail": float(np.quantile(regret, 0.95))}


def score(name: str, study: pmto.Study) -> dict[str, float]:
    """Return the regret and the interval's coverage of the saved task model."""
    with tempfile.TemporaryDirectory() as folder:
        study.task_model().save(Path(folder) / "model.npz")
        model = pmto.TaskModel.load(Path(folder) / "model.npz")
    family = families.problem(name, noise_seed=1000)
    tasks = family.task.from_unit(families.unseen_tasks(name, SHARED_TASKS))
    estimate = model.estimate(tasks)
    values = family.evaluate(estimate.x, tasks)
    return regret_quantiles(name, family.solution.to_unit(estimate.x)) | {
        "coverage": float(np.mean((estimate.low <= values) & (values <= estimate.high))),
    }


def time_stock(name: str, seed: int, budget: int) -> dict[str, float]:
    family = families.problem(name, seed)
    start = time.process_time()
    mean = stock_botorch.train(family, budget, seed)
    trained = time.process_time()
    tasks = families.unseen_tasks(name, SHARED_TASKS)
    x = stock_botorch.maximise(mean, len(family.solution), tasks)
    query_seconds = (time.process_time() - trained) / len(tasks)
    return regret_quantiles(name, x) | {"seconds": trained - start, "query_seconds": query_seconds}
