"""One run of one method on one family, scored on unseen tasks and recorded."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import pmto
from benchmarks import families, records, stock_botorch
from benchmarks.families import Array

SHARED_TASKS = 100  # The baseline searches once for each task, which limits their number.
INTERVAL_TASKS = 1000


def regret_quantiles(name: str, x: Array) -> dict[str, float]:
    """Score answers, in unit coordinates, to the tasks that all methods share."""
    tasks = families.unseen_tasks(name, SHARED_TASKS)
    values = families.on_unit_cube(families.problem(name), x[:SHARED_TASKS], tasks)
    regret = np.maximum(values - families.optima(name, SHARED_TASKS), 0)
    return {"median": float(np.median(regret)), "q95": float(np.quantile(regret, 0.95))}


def score(name: str, model: pmto.TaskModel) -> dict[str, float]:
    """Return the regret, the median value and the interval's coverage of a saved model."""
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.npz")
        model = pmto.TaskModel.load(Path(folder) / "model.npz")
    family = families.problem(name, noise_seed=1000)
    tasks = family.task.from_unit(families.unseen_tasks(name, INTERVAL_TASKS))
    estimate = model.estimate(tasks)
    values = family.evaluate(estimate.x, tasks)
    return regret_quantiles(name, family.solution.to_unit(estimate.x)) | {
        "value": float(np.median(values)),
        "coverage": float(np.mean((estimate.low <= values) & (values <= estimate.high))),
    }


def run_ours(label: str, method: Any, name: str, seed: int, budgets: list[int]) -> None:
    """Extend one study from budget to budget; ``seconds`` is its CPU time with one task model."""
    missing = [b for b in budgets if not records.find(label, family=name, seed=seed, budget=b)]
    family, spent = families.problem(name, seed), 0.0
    with tempfile.TemporaryDirectory() as folder:
        for budget in missing:
            start = time.process_time()
            study = pmto.optimize(
                family, budget=budget, method=method, seed=seed, path=Path(folder) / "s"
            )
            spent += (trained := time.process_time()) - start
            model = study.task_model()
            seconds = spent + time.process_time() - trained
            records.append(
                label, family=name, seed=seed, budget=budget, **score(name, model), seconds=seconds
            )


def time_stock(name: str, seed: int, budget: int) -> dict[str, float]:
    family = families.problem(name, seed)
    start = time.process_time()
    mean = stock_botorch.train(family, budget, seed)
    trained = time.process_time()
    tasks = families.unseen_tasks(name, SHARED_TASKS)
    x = stock_botorch.maximise(mean, len(family.solution), tasks)
    query_seconds = (time.process_time() - trained) / len(tasks)
    return regret_quantiles(name, x) | {"seconds": trained - start, "query_seconds": query_seconds}


def run_stock(name: str, seed: int, budgets: list[int]) -> None:
    for budget in budgets:
        if not records.find("botorch", family=name, seed=seed, budget=budget):
            records.append(
                "botorch", family=name, seed=seed, budget=budget, **time_stock(name, seed, budget)
            )
