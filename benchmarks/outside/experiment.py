"""Scores a method of pmto on one family, and records nothing."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import pmto
from benchmarks.outside import ALL_FAMILIES, scoring
from benchmarks.outside.cube import Array, Columns, decode
from benchmarks.outside.family import Family
from benchmarks.outside.scoring import Scores


def measure(
    name: str,
    method: Any = "auto",
    seed: int = 0,
    budgets: Sequence[int] = (50, 100, 200),
    problem: pmto.Problem | None = None,
) -> dict[int, Scores]:
    """Run once to the largest budget, and return the scores at each.

    They are ``regret``, ``tail``, ``feasible``, ``coverage``, ``values`` (see ``scoring``) and
    ``seconds``: the CPU time of the search and of one task model, without the simulator.
    ``problem`` states the family in another way than with its cost as one number.
    """
    family = ALL_FAMILIES[name]
    comparison = pmto.compare(
        problem or family.problem(seed),
        {"method": method},
        budget=max(budgets),
        checkpoints=list(budgets),
        seeds=[seed],
        test_tasks=1,  # The comparison's own scores know no best values, and are not used.
        measure=lambda study: {"scores": score_model(family, study.task_model())},
        progress=False,
    )
    return {
        run["evaluations"]: run["scores"]
        | {"seconds": run["search_seconds"] + run["model_seconds"]}
        for run in comparison.records
    }


def score_model(family: Family, model: pmto.TaskModel) -> Scores:
    """Add to the scores what the model says of itself."""
    estimates: list[pmto.Estimate] = []
    scores = scoring.score(family, partial(_answer, family, model, estimates))
    feasible = np.mean([estimate.feasible for estimate in estimates])
    stated = {"stated_feasible": float(feasible)}
    if regrets := getattr(getattr(getattr(model, "_predictor", 0), "policy", 0), "regrets", None):
        stated["stated_regret"], stated["stated_bound"] = regrets.average[0].tolist()
    return scores | stated


def _answer(
    family: Family,
    model: pmto.TaskModel,
    estimates: list[pmto.Estimate],
    tasks: Array,
    weights: Array,
) -> tuple[Columns, tuple[Array, Array]]:
    estimate = model.estimate(decode(family.whole_task, tasks), weights=weights.tolist())
    estimates.append(estimate)
    return estimate.x, (estimate.low, estimate.high)
