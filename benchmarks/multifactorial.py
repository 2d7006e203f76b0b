"""EME-BI and its family. The parts ``cec17`` and ``speed`` need the ``ddmtolab`` package.

python -m benchmarks.multifactorial [ten_tasks] [rivals] [cec17] [speed] [scaling] [arm]
"""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import pmto
from benchmarks import records

SEEDS, BUDGET = range(5), 10**6
SOLVERS = [
    "eme-bi",
    "mfea",
    "mfea-ii",
    "matga",
    "emato-mkt",
    "mtea-ad",
    "sbga",
    "ebsga",
    "emea",
    "ga",
]
VARIANTS: dict[str, dict[str, Any]] = {
    "eme-bi": {},
    "authors' preset": {"preset": "authors"},
    "no rate adaptation": {"adapt_rmp": False},
    "no shrinking": {"shrink": False},
    "no learning": {"learning": "none"},
    "DE only": {"learning": "de"},
    "Gaussian only": {"learning": "gaussian"},
    "EME-RI": {"biased_inheritance": False},
}
TEN_OPTIMA = np.eye(10)[7] * 50 * (418.9829 - 418.9828872724338)
HELPERS = ((4, 0), (5, 1), (6, 2), (6, 3), (8, 3))  # The taker, and then the source.


@dataclass(frozen=True, kw_only=True)
class Watched(pmto.methods.EMEBI):
    """Counts the trials and successes of each learning operator, in each tenth of the budget."""

    counts: np.ndarray = field(default_factory=lambda: np.zeros((2, 2, 10)))

    def select(self, search: Any, brood: Any, costs: np.ndarray) -> np.ndarray:
        won = super().select(search, brood, costs)
        if hasattr(brood, "by_de"):
            tenth = min(10 * search.spent // BUDGET, 9)
            for index, rows in enumerate((brood.by_de.ravel(), ~brood.by_de.ravel())):
                self.counts[:, index, tenth] += rows.sum(), won[rows].sum()
        return won


def _ten_tasks(method: str, seed: int) -> dict[str, Any]:
    solver: Any = Watched(**VARIANTS[method]) if method in VARIANTS else method
    study = pmto.optimize(pmto.problems.get("ten-task"), method=solver, budget=BUDGET, seed=seed)
    errors = np.maximum(study.convergence(10).values - TEN_OPTIMA, 0)
    result = {f"errors at {tenth}": errors[tenth - 1].tolist() for tenth in (3, 4, 7, 10)}
    if method not in VARIANTS:
        return result
    transfer, (trials, wins) = study.transfer(), solver.counts
    moments = np.searchsorted(transfer.evaluations, np.array([0.1, 0.3, 0.5, 0.9]) * BUDGET)
    return result | {
        "transfers": [
            int(m.sum())
            for m in (
                transfer.made,
                transfer.successes,
                transfer.successes[4:, :4],
                transfer.successes[:4, 4:],
                transfer.made[4:, :4],
                transfer.made[:4, 4:],
            )
        ],
        "rates": [transfer.past_rates[moments, *route].tolist() for route in HELPERS],
        "success": (wins / np.maximum(trials, 1)).tolist(),
    }


def ten_tasks() -> None:
    for method in VARIANTS:
        for seed in SEEDS:
            records.once("ten-task", _ten_tasks, method=method, seed=seed)


def rivals() -> None:
    for seed in range(3):
        for method in SOLVERS[1:]:
            records.once("ten-task", _ten_tasks, method=method, seed=seed)


def _official_pair() -> pmto.MultiTask:
    """CI-HS with the official rotations, which DDMTOLab ships."""
    package = Path(find_spec("ddmtolab").origin).parent
    return pmto.problems.get("cec17-ci-hs", folder=next(package.rglob("CI_H.mat")).parent)


def _timed(problem: Any, method: Any, budget: int, seed: int) -> dict[str, Any]:
    started = time.perf_counter()
    study = pmto.optimize(problem, method=method, budget=budget, seed=seed)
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


def _cec17(method: str, seed: int) -> dict[str, Any]:
    if method == "DDMTOLab's MFEA":
        return {"best": _ddmtolab("mfea", 100_000, seed)["best"]}
    return {"best": _timed(_official_pair(), method, 100_000, seed)["best"]}


def cec17() -> None:
    for seed in range(10):
        for method in ("mfea", "mfea-ii", "eme-bi", "ga", "DDMTOLab's MFEA"):
            records.once("cec17", _cec17, method=method, seed=seed)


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


def arm() -> None:
    for method in SOLVERS:
        records.once("planar-arm", _arm_afresh, method=method, n_tasks=500)


if __name__ == "__main__":
    records.run_parts(ten_tasks, rivals, cec17, speed, scaling, arm)
