"""Problems on which many solutions reach the very best score: a bullseye, a limit that is met."""

from __future__ import annotations

import numpy as np

from pmto.methods._training import TrainingData
from pmto.surrogates._base import is_continuous
from pmto.surrogates._bo import interpolating_rule
from pmto.surrogates._gp import AlignedFit
from pmto.surrogates._optim import Mean
from pmto.surrogates._policies import TiedOptimumModel

LEAST_TIES, MOST_TIES = 8, 300
# Shares of the way from the tied cost to the median of the others.
SLACK_SHARE, DOUBT_SHARE = 0.15, 0.8
LEAST_AGREEMENT = 0.85


def through_ties(training: TrainingData, fit: AlignedFit) -> TiedOptimumModel | None:
    """Return ``None`` for too few ties, and for integers or choices, which have no middle."""
    space, tied = training.snapshot.definition.solution, fit.costs == fit.costs.min()
    if tied.sum() < LEAST_TIES or not is_continuous(space):
        return None
    x, tasks = np.split(fit.inputs[tied][-MOST_TIES:], [space.n_features], axis=1)
    middle = interpolating_rule(tasks, x, training.snapshot.rng, fit.device)
    warped = fit.warp(fit.costs)
    level, gap = float(warped.min()), float(np.median(warped[~tied]) - warped.min())
    error = float(np.quantile(np.abs(fit.posterior.loo_residuals[0][tied]), 0.9))
    slack, most = min(error, SLACK_SHARE * gap), level + DOUBT_SHARE * gap
    rated = Mean(fit.posterior.mean).values(np.hstack([middle(tasks), tasks]))
    hollow = np.mean(rated <= most) < LEAST_AGREEMENT  # Such as a ring, or two basins.
    floor = None if hollow else training.boundary(n_std=0, shunned=~tied)
    return TiedOptimumModel(middle, level, slack, most, floor, training.boundary(n_std=0))
