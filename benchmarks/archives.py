"""MONET, MT-ME and PT-ME: speed beside pyribs (the ``ribs`` package), and scaling.

python -m benchmarks.archives [speed] [scaling]
"""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import pmto
from benchmarks import records

SEEDS, N_TASKS, METHODS = range(3), 5000, ("monet", "mt-me", "pt-me")
SPEED_BUDGET = 200_000


def _ours(
    name: str, seed: int, n_tasks: int = N_TASKS, budget: int = 10**6, **options: Any
) -> dict[str, float]:
    """Set-up runs from the call until the first batch after the random ones is evaluated."""
    arm, calls, to_file = pmto.problems.get("arm-10"), [], options.pop("to_file", False)
    function = arm.function

    def timed(x: Any, task: Any) -> Any:
        if len(calls) < 2:
            calls.append(time.process_time())
        return function(x, task)

    arm.function = timed
    kinds = {"monet": pmto.methods.MONET, "mt-me": pmto.methods.MTME, "pt-me": pmto.methods.PTME}
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        pmto.optimize(
            arm,
            method=kinds[name](**options),
            budget=budget,
            tasks=None if name == "pt-me" else n_tasks,
            seed=seed,
            path=Path(folder, "arm.pmto") if to_file else None,
        )
        seconds = time.process_time() - started
    return {"seconds": seconds, "setup": calls[1] - started, "megabytes": records.peak_megabytes()}


def _pyribs(seed: int) -> dict[str, float]:
    """The task is part of the solution, and is the measure. Set-up is not counted."""
    from ribs.archives import CVTArchive
    from ribs.emitters import IsoLineEmitter
    from ribs.schedulers import Scheduler

    rng, function = np.random.default_rng(seed), pmto.problems.get("arm-10").function
    archive = CVTArchive(
        solution_dim=12, centroids=rng.random((N_TASKS, 2)), ranges=[(0, 1)] * 2, seed=seed
    )
    emitter = IsoLineEmitter(
        archive,
        initial_solutions=rng.random((500, 12)),
        bounds=[(0, 1)] * 12,
        batch_size=64,
        seed=seed,
    )
    scheduler = Scheduler(archive, [emitter])
    for count in (10, SPEED_BUDGET // 64):  # The first few steps may compile.
        started = time.process_time()
        for _ in range(count):
            rows = scheduler.ask()
            values = function(rows[:, :10], {"joint_range": rows[:, 10], "length": rows[:, 11]})
            scheduler.tell(values, rows[:, 10:])
    return {"seconds": time.process_time() - started}


def _speed(seed: int) -> dict[str, Any]:
    """pyribs runs beside each method, since a shared host's speed drifts."""
    runs = {}
    for name in METHODS:
        _ours(name, seed, budget=1000)  # Imports are set-up too.
        runs[f"{name} pyribs"] = _pyribs(seed)
        runs[f"{name} 64"] = _ours(name, seed, budget=SPEED_BUDGET, batch=64)
        runs[name] = _ours(name, seed, budget=SPEED_BUDGET)
        runs[f"{name} file"] = _ours(name, seed, budget=SPEED_BUDGET, to_file=True)
    return {run: times["seconds"] - times.get("setup", 0) for run, times in runs.items()}


def speed() -> None:
    for seed in SEEDS:
        records.once("archive-speed", _speed, seed=seed)


def _scaling(method: str, seed: int) -> dict[str, Any]:
    name, _, preset = method.partition(" ")
    options = {"preset": preset} if preset else {}
    few, many = (records.afresh(_ours, name, seed, n, **options) for n in (N_TASKS, 10 * N_TASKS))
    return {
        "few": [few["seconds"], few["setup"]],
        "many": [many["seconds"], many["setup"]],
        "megabytes": many["megabytes"],
    }


def scaling() -> None:
    for seed in SEEDS:
        for method in ("monet", "mt-me"):
            records.once("archive-scaling", _scaling, method=method, seed=seed)
    records.once("archive-scaling", _scaling, method="monet paper", seed=0)


if __name__ == "__main__":
    records.run_parts(speed, scaling)
