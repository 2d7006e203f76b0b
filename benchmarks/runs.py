"""One run of one method on one family, scored on unseen tasks and recorded."""

from __future__ import annotations

import time

import numpy as np

from benchmarks import families, records
from benchmarks.families import Array

SHARED_TASKS = 100  # The baseline searches once for each task, which limits their number.


def regret_quantiles(name: str, x: Array) -> dict[str, float]:
    """Score answers, in unit coordinates, to the tasks that all methods share."""
    tasks = families.unseen_tasks(name, SHARED_TASKS)
    values = families.on_unit_cube(families.problem(name), x[:SHARED_TASKS], tasks)
    regret = np.maximum(values - families.optima(name, SHARED_TASKS), 0)
    return {"median": float(np.median(regret)), "q95": float(np.quantile(regret, 0.95))}


def run_stock(name: str, seed: int, budgets: list[int]) -> None:
    from benchmarks import stock_botorch

    for budget in budgets:
        if records.find("botorch", family=name, seed=seed, budget=budget):
            continue
        family = families.problem(name, seed)
        start = time.process_time()
        mean = stock_botorch.train(family, budget, seed)
        trained = time.process_time()
        tasks = families.unseen_tasks(name, SHARED_TASKS)
        x = stock_botorch.maximise(mean, len(family.solution), tasks)
        query_seconds = (time.process_time() - trained) / len(tasks)
        records.append(
            "botorch",
            family=name,
            seed=seed,
            budget=budget,
            **regret_quantiles(name, x),
            seconds=trained - start,
            query_seconds=query_seconds,
        )
