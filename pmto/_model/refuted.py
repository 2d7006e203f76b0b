"""Designs that were seen to be bad at a task, though the surrogates do not believe it.

A smooth surrogate takes a narrow resonance for noise, and a lone failure for chance.
"""

from __future__ import annotations

import numpy as np

from pmto._core import Definition, Evaluations
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array
from pmto.surrogates._policies import Policy

SAME_SOLUTION, SAME_TASK = 0.01, 1e-6  # In every feature.
MOST_REFUTED, RECENT_ROWS, LEAST_CHANCE = 200, 2000, 0.5


def refuted_points(
    definition: Definition, policy: Policy, evaluations: Evaluations
) -> Array | None:
    """Return the features (k, D) of such results. One that has also been seen to work is none."""
    if policy.elite_table is not None:
        return None
    recent, size = (
        evaluations.part(max(len(evaluations) - RECENT_ROWS, 0)),
        definition.solution.n_features,
    )
    inputs, violation = definition.features(recent.points), definition.goal.violation(recent.values)
    bad = inputs[~recent.ok | (violation > 0)][-MOST_REFUTED:]
    bad = bad[~repeats(bad, inputs[recent.ok & (violation == 0)], size)]
    if len(bad) and definition.constrained:
        bad = bad[policy.feasibility(bad[:, :size], bad[:, size:]) >= LEAST_CHANCE]
    return bad if len(bad) else None


def repeats(inputs: Array, points: Array | None, n_solution: int) -> Mask:
    """Mark the ``inputs`` (n, D) that are all but one of the ``points`` (k, D)."""
    reach = np.where(np.arange(inputs.shape[1]) < n_solution, SAME_SOLUTION, SAME_TASK)
    found = np.zeros(len(inputs), dtype=bool)
    for point in () if points is None else points:
        rows = np.flatnonzero(np.abs(inputs[:, -1] - point[-1]) <= reach[-1])
        found[rows] |= (np.abs(inputs[rows] - point) <= reach).all(axis=1)
    return found
