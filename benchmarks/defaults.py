"""The solvers' defaults beside pymoo's GA and NSGA-II, on pymoo's standard problems.

python -m benchmarks.defaults [auto] [together] [presets] [extended]
"""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import pmto
from benchmarks import records
from benchmarks.standard_problems import KINDS, error, problem, pymoo_trials
from paper_repro._protocol import published

SEEDS, FEW_SEEDS = range(5), range(3)
SHORT, BUDGET = 2500, 10_000  # For each task.
SOLVERS = {
    "one objective": [
        *("eme-bi", "mfea", "mfea-ii", "matga", "emato-mkt", "mtea-ad", "sbga", "ebsga", "ga"),
    ],
    "several objectives": ["mo-mfea-ii", "mo-mfea", "emea", "nsga-ii", "spea2"],
}
FIRST_BUDGETS = (100, 1000, BUDGET)  # For each task, of runs that are then extended to BUDGET.


def _errors(names: list[str], method: Any, each: int, seed: int, **options: Any) -> list[Any]:
    """Solve the problems in one study. JSON has no infinity, so ``None`` is infeasible."""
    tasks = pmto.MultiTask([problem(name) for name in names])
    study = pmto.optimize(
        tasks, method=method, budget=each * len(names), seed=seed, progress=False, **options
    )
    return [_finite(error(names[front.task], front.x)) for front in study.pareto()]


def _finite(number: float) -> float | None:
    return number if np.isfinite(number) else None


def _alone(name: str, seed: int) -> dict[str, Any]:
    trials = pymoo_trials(name, BUDGET, seed)  # Its first trials do not depend on the budget.
    return {
        "pymoo": [_finite(error(name, trials[:budget])) for budget in (SHORT, BUDGET)],
        "auto": [_errors([name], "auto", budget, seed)[0] for budget in (SHORT, BUDGET)],
    }


def auto() -> None:
    for seed in SEEDS:
        for tuning, others in KINDS.values():
            for name in tuning + others:
                records.once("defaults-alone", _alone, name=name, seed=seed)


def _together(kind: str, seed: int) -> dict[str, Any]:
    tuning, others = KINDS[kind]
    return {"auto": _errors(tuning + others, "auto", BUDGET, seed)}


def together() -> None:
    for seed in SEEDS:
        for kind in KINDS:
            records.once("defaults-together", _together, kind=kind, seed=seed)


def _presets(kind: str, solver: str, seed: int) -> dict[str, Any]:
    methods = {"default": solver, "paper": published(solver)}
    return {key: _errors(KINDS[kind][1], method, BUDGET, seed) for key, method in methods.items()}


def presets() -> None:
    for seed in FEW_SEEDS:
        for kind, solvers in SOLVERS.items():
            for solver in solvers:
                records.once("defaults-presets", _presets, kind=kind, solver=solver, seed=seed)


def _extended(solver: str, first: int, seed: int) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        for each in (first, BUDGET):
            names, path = KINDS["one objective"][1], Path(folder, "study.pmto")
            errors = _errors(names, solver, each, seed, path=path)
    return {"errors": errors}


def extended() -> None:
    for seed in SEEDS:
        for solver in ("mfea-ii", "eme-bi"):
            for first in FIRST_BUDGETS:
                records.once("defaults-extended", _extended, solver=solver, first=first, seed=seed)


if __name__ == "__main__":
    records.run_parts(auto, together, presets, extended)
