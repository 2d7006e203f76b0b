"""An evolutionary run's elites as a compact policy, with a linear region for each.

The nearest of some points is the one whose linear gate is highest, so this is the full model
itself, as long as all its elites fit.
"""

from __future__ import annotations

import numpy as np

from pmto._deploy import CompactPolicy, spread_out
from pmto._distil.designs import Polynomials
from pmto._distil.examples import Examples
from pmto._distil.gate import fit_sign
from pmto._distil.loss import Loss
from pmto._distil.regions import LINEAR_REGIONS, assembled
from pmto.problems._spaces import Array
from pmto.surrogates._base import nearest
from pmto.surrogates._policies import EliteTable


def elite_regions(
    table: EliteTable, weights: Array, loss: Loss, examples: Examples, polynomials: Polynomials
) -> CompactPolicy:
    """``weights`` (M,) are the objectives'."""
    variables, basis = loss.variables, polynomials(examples.tasks)
    preference, kept = (
        nearest(table.weights, weights[None])[0],
        spread_out(table.tasks, LINEAR_REGIONS),
    )
    tasks, x = table.tasks[kept], table.solutions.values[preference, kept]
    slopes = variables.by_variable(table.solutions.slopes[preference, kept])
    # Task features (n, T) are the linear terms (n, B) times this.
    linear = basis[:, : polynomials.supported_by(0)]
    to_features = np.linalg.lstsq(linear, polynomials.space.to_features(examples.tasks))[0]
    gates, maps = 2 * tasks @ to_features.T, (to_features @ slopes).mT
    gates[:, 0] -= np.square(tasks).sum(axis=1)
    starts = variables.space.to_unit(variables.space.from_features(x))
    maps[..., 0] += starts - (tasks[:, None] @ slopes)[:, 0]
    flag = fit_sign(basis, examples.hopeless)
    return assembled(polynomials, loss, gates, maps, flag, np.zeros(0))
