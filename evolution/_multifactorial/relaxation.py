"""Constraints that tighten over a run: the ε-constrained method of Takahama and Sakai.

If feasible always beats infeasible, a population gathers wherever it first meets a thin feasible
set, such as an equality's, and cannot move along it. A tolerance keeps that set thick for a while.
"""

from __future__ import annotations

import numpy as np

from pmto.evolution._base import ASSUMED_BUDGET, Search
from pmto.evolution._operators import Ints, RankAndCrowding
from pmto.problems._spaces import Array

TOLERATED_SHARE = 0.2  # Of the first population. A task with as many feasible needs no tolerance.
# For each member that the tolerance favours, so many are kept by the true constraints. Without
# them, a population can gather at an infeasible point and never return.
STRICT_SHARE = 0.5
POWER = 8  # The tolerance must fall by decades, and slowly enough for a population to follow.


def first_tolerances(scores: Array) -> Array:
    """Return (tasks,), from the first ``scores`` (tasks, members, objectives + 1), best first."""
    violations = scores[:, int(TOLERATED_SHARE * scores.shape[1]), -1]
    return np.where(violations < np.inf, violations, 0)


def best_first(search: Search, scores: Array, share: float) -> Ints:
    """Order ``scores`` (tasks, members, objectives + 1), with small violations let pass.

    The tolerance is gone once ``share`` of the budget is spent.
    """
    strict = RankAndCrowding()(scores)
    left = max(1 - search.spent / (share * (search.budget or ASSUMED_BUDGET)), 0)
    tolerances = search.state.first_tolerances[:, None] * left**POWER
    if not tolerances.any():
        return strict
    scores = scores.copy()
    scores[scores[..., -1] <= tolerances, -1] = 0
    ranks = RankAndCrowding()(scores).argsort(axis=1)
    return np.minimum(ranks, strict.argsort(axis=1) / STRICT_SHARE).argsort(axis=1, kind="stable")
