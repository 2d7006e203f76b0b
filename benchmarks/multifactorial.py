"""EME-BI and its family. The parts ``cec17`` and ``speed`` need the ``ddmtolab`` package.

python -m benchmarks.multifactorial [cec17] [speed] [scaling]
"""

from __future__ import annotations

import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import pmto
from benchmarks import records
from paper_repro._protocol import published

BUDGET, PAIR_BUDGET, PAIR_SEEDS = 10**6, 100_000, range(30)


def _official_pair() -> pmto.MultiTask:
    """CI-HS with the official rotations, which DDMTOLab ships."""
    package = Path(find_spec("ddmtolab").origin).parent
    return pmto.problems.get("cec17-ci-hs", folder=next(package.rglob("CI_H.mat")).parent)


def _timed(problem: Any, method: str, budget: int, seed: int) -> dict[str, Any]:
    started = time.perf_counter()
    study = pmto.optimize(problem, method=published(method), budget=budget, seed=seed)
    rate = budget / (time.perf_counter() - started)
    return {"rate": rate, "best": study.elites().to_arrays()[2].tolist()}


def _ddmtolab(name: str, budget: int, seed: int) -> dict[str, Any]:
    from ddmtolab.Algorithms.MTSO import MFEA, MFEA_II
    from ddmtolab.Problems.MTSO.cec17_mtso import CEC17MTSO

    np.random.seed(seed)  # noqa: NPY002
    kind = MFEA.MFEA if name == "mfea" else MFEA_II.MFEA_II
    solver = kind(CEC17MTSO().P1(), n=100, max_nfes=budget // 2, save_data=False)
    started = time.perf_counter()
    result = solver.optimize()
    rate = budget / (time.perf_counter() - started)
    return {"rate": rate, "best": np.ravel(result.best_objs).tolist()}


def cec17() -> None:
    methods = {name: published(name) for name in ("mfea", "mfea-ii", "eme-bi", "ga")}
    records.compare("cec17", _official_pair(), methods, budget=PAIR_BUDGET, seeds=PAIR_SEEDS)
    for seed in PAIR_SEEDS:
        records.once("ddmtolab", _ddmtolab, name="mfea", budget=PAIR_BUDGET, seed=seed)


def _pymoo_ga(seed: int, each: int = 5000) -> float:
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.optimize import minimize

    from benchmarks.peers import PymooProblem

    tasks, started = pmto.problems.get("ten-task"), time.perf_counter()
    for task in tasks:  # Its search for duplicates is off, which makes it faster.
        minimize(
            PymooProblem(task), GA(100, eliminate_duplicates=False), ("n_eval", each), seed=seed
        )
    return each * len(tasks) / (time.perf_counter() - started)


def _speed(method: str, seed: int) -> dict[str, Any]:
    if method == "eme-bi":
        ours = _timed(pmto.problems.get("ten-task"), method, BUDGET, seed)
        return {"ours": ours["rate"], "peer": _pymoo_ga(seed)}
    peer = _ddmtolab(method, 100_000 if method == "mfea" else 4000, seed)
    return {"ours": _timed(_official_pair(), method, 100_000, seed)["rate"], "peer": peer["rate"]}


def speed() -> None:
    for seed in range(3):
        for method in ("mfea", "mfea-ii", "eme-bi"):
            records.once("multifactorial-speed", _speed, method=method, seed=seed)


def _arm(method: str, n_tasks: int) -> dict[str, Any]:
    problem = pmto.problems.get("planar-arm", n_tasks=n_tasks)
    result = _timed(problem, method, 4000 * n_tasks, 0)
    return result | {"best": float(np.mean(result["best"])), "megabytes": records.peak_megabytes()}


def _arm_afresh(**key: Any) -> dict[str, Any]:
    return records.afresh(_arm, **key)


def scaling() -> None:
    for n_tasks in (200, 2000):
        records.once("planar-arm", _arm_afresh, method="eme-bi", n_tasks=n_tasks)


if __name__ == "__main__":
    records.run_parts(cec17, speed, scaling)
