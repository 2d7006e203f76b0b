"""The default method with one part switched off at a time.

    python -m benchmarks.ablations [outside] [models] [limits] [aligned] [edges]

These runs chose the design, so they use the tuning families and seeds of 100 and above.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np

import pmto
from benchmarks import families, records
from benchmarks.outside import TUNING
from benchmarks.outside.experiment import measure
from pmto.methods import Auto

SEEDS, OFF = (100, 101), (-30.0, 1e-3)
WHOLE = "nothing"
OUTSIDE: dict[str, dict[str, Any]] = {
    WHOLE: {},
    "terms for single variables and pairs": {
        "output.priors.single": OFF,
        "output.priors.pairs": OFF,
    },
    "oblique directions": {"output.priors.n_ridges": 0},
    "bent inputs": {"output.priors.bend": 1e-6},
    "a prior mean that is lowest in the middle": {"output.priors.bowl_depth": 0},
    "a first design in the middle": {"design_width": 1},
    "widening by forecast errors": {"output.inflate": False},
    "caution in the answers' cost": {"cost_n_std": 1e-6},
    "rivals, leaving random moves": {"proposal.rival_steps": 0},
}
MODELS: dict[str, dict[str, Any]] = {
    WHOLE: {},
    "the aligned GP": {"output.aligned_from": np.inf},
    "simple laws": {"output.priors.law_below": 0},
}
LIMITS: dict[str, dict[str, Any]] = {
    WHOLE: {},
    "the isotropic term": {"output.priors.isotropic": 0},
    "the common curvature": {"output.priors.curvature": 0},
    "bolder trials": {"proposal.margin_share": 1},
}
LIMITED = ("beam", "frame", "charging", "water", "girder")
ALIGNED: dict[str, dict[str, Any]] = {
    WHOLE: {},
    "the aligned GP": {"output.aligned_from": np.inf},
    "its ridge scan": {"output.aligned.ridge_scan": False},
    "its restarts": {"output.aligned.restart_below_rows": 0},
}
SLIDING = ("sphere-2", "ackley-1", "griewank-2", "crane-2-published")
EDGES: dict[str, dict[str, Any]] = {
    WHOLE: {},
    "ties as bounds": {"output.least_ties": 10**9},
    "the cap on failing trials": {"proposal.failing_share": 1},
    "steps as failures": {"output.step_ratio": 1e100},
}
EDGY = ("archery", "cartpole", "step", "branin")


def changed(tuning: Any, changes: dict[str, Any]) -> Any:
    """Return a tuning with the fields at the dotted paths replaced."""
    for path, value in changes.items():
        field, _, rest = path.partition(".")
        inner = changed(getattr(tuning, field), {rest: value}) if rest else value
        tuning = replace(tuning, **{field: inner})
    return tuning


def on_outside(changes: dict[str, Any], family: str, seed: int) -> dict[str, Any]:
    with patch.object(Auto, "tuning", changed(Auto.tuning, changes)):
        scores = measure(family, "auto", seed, (50, 100))
    return {"regrets": [each["regret"] for each in scores.values()]}


def _step(x: np.ndarray, task: np.ndarray) -> np.ndarray:
    """``cliff`` with a jump of 10, which is far more than its slope falls."""
    lure = np.column_stack([0.6 + 0.3 * task[:, 0], 0.8 - 0.4 * task[:, 0] ** 2, 0 * x[:, 2] + 0.5])
    return 10 * families.cliff(x, task) - 9 * np.square(x - lure).sum(axis=1)


def on_built_in(
    parts: dict[str, dict[str, Any]], budget: int, without: str, family: str, seed: int
) -> dict[str, Any]:
    name = "cliff" if family == "step" else family
    problem = families.problem(name)
    if family == "step":
        problem = pmto.Problem(_step, solution=[(0, 1)] * 3, task=[(0, 1)] * 2, vectorized=True)
    with patch.object(Auto, "tuning", changed(Auto.tuning, parts[without])):
        model = pmto.optimize(problem, budget=budget, seed=seed, progress=False).task_model()
    tasks = problem.task.from_unit(families.unseen_tasks(name, 50))
    values = problem.evaluate(model.predict(tasks), tasks)
    best = {"archery": 1.0, "cartpole": 1000.0}.get(name) or families.optima(name, 50)
    return {"regrets": [float(np.abs(values - best).mean())]}


def _run(group: str, measured: Any, parts: dict[str, Any], names: Any) -> None:
    for seed, without, family in product(SEEDS, parts, names):
        records.once(f"ablation-{group}", measured, without=without, family=family, seed=seed)


def outside() -> None:
    def measured(without: str, **run: Any) -> dict[str, Any]:
        # The aligned GP seldom leads on so few rows, and would take most of the time.
        return on_outside(OUTSIDE[without] | MODELS["the aligned GP"], **run)

    _run("outside", measured, OUTSIDE, TUNING)


def models() -> None:
    _run("models", lambda without, **run: on_outside(MODELS[without], **run), MODELS, TUNING)


def limits() -> None:
    _run("limits", lambda without, **run: on_outside(LIMITS[without], **run), LIMITS, LIMITED)


def aligned() -> None:
    _run("aligned", partial(on_built_in, ALIGNED, 250), ALIGNED, SLIDING)


def edges() -> None:
    _run("edges", partial(on_built_in, EDGES, 250), EDGES, EDGY)


if __name__ == "__main__":
    records.run_parts(outside, models, limits, aligned, edges)
