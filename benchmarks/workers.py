"""How busy workers are with a simulator that sleeps for 2 to 6 s, and what that costs in regret.

python -m benchmarks.workers [local] [dask]
"""

from __future__ import annotations

import sys
import time
from typing import Any

import numpy as np

import pmto
from benchmarks import families, records, scores

RUNS = [(name, seed) for seed in range(2) for name in ("sphere-1", "crane-2-published", "hartmann")]
LOCAL_BUDGET, DASK_BUDGET = 200, 640


def sleeping(family: pmto.Problem) -> pmto.Problem:
    def simulate(x: dict[str, float], task: dict[str, float]) -> dict[str, float]:
        start = time.time()
        time.sleep(np.random.default_rng().uniform(2, 6))
        return {"cost": family.evaluate(x, task)[0], "start": start, "end": time.time()}

    return pmto.Problem(simulate, solution=family.solution, task=family.task, objective="cost")


def measure(backend: str, count: int, name: str, seed: int, budget: int, **where: Any) -> None:
    """``busy`` is over the whole call: start-up, and the end when workers run dry, included."""
    family, start = families.problem(name), time.time()
    study = pmto.optimize(sleeping(family), budget=budget, seed=seed, **where)
    elapsed = time.time() - start
    worked = sum(t.outputs["end"] - t.outputs["start"] for t in study.trials if t.outputs)
    serial = pmto.optimize(family, budget=budget, seed=seed)
    median, serial_median = (scores.score(name, s)["regret"] for s in (study, serial))
    records.append(
        "workers",
        backend=backend,
        family=name,
        seed=seed,
        busy=worked / elapsed / count,
        median=median,
        serial=serial_median,
    )


def local() -> None:
    for name, seed in RUNS:
        if not records.find("workers", backend="local", family=name, seed=seed):
            measure("local", 8, name, seed, LOCAL_BUDGET, workers=8)


def dask() -> None:
    from dask.config import set as configure
    from distributed import Client, LocalCluster

    if records.find("workers", backend="dask"):
        return
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    # At their usual pace, the monitors of 32 idle workers would take both cores.
    quiet = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "2s",
        "distributed.admin.system-monitor.interval": "10s",
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.worker.memory.monitor-interval": "10s",
    }
    with (
        configure(quiet),
        LocalCluster(n_workers=32, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        measure("dask", 32, *RUNS[0], DASK_BUDGET, executor=client)


if __name__ == "__main__":
    for backend in sys.argv[1:] or ("local", "dask"):
        {"local": local, "dask": dask}[backend]()
