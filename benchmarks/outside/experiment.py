"""Scores a method of pmto on one family, and records nothing."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import pmto
from benchmarks.outside import FAMILIES, scoring
from benchmarks.outside.cube import Array, Columns, decode
from benchmarks.outside.family import Family
from benchmarks.outside.scoring import Scores


def measure(
    name: str, method: Any = "auto", seed: int = 0, budgets: Sequence[int] = (50, 100, 200)
) -> dict[int, Scores]:
    """Run once to the largest budget, and return the scores at each.

    They are ``regret``, ``tail``, ``feasible``, ``coverage``, ``values`` (see ``scoring``) and
    ``seconds``: the CPU time of the search and of one task model, without the simulator.
    """
    family = FAMILIES[name]
    comparison = pmto.compare(
        family.problem(seed),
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
    return scoring.score(family, partial(_answer, family, model))


def _answer(
    family: Family, model: pmto.TaskModel, tasks: Array, weights: Array
) -> tuple[Columns, tuple[Array, Array]]:
    estimate = model.estimate(decode(family.whole_task, tasks), weights=weights.tolist())
    return estimate.x, (estimate.low, estimate.high)
