"""Estimates how much better than the answers the best solutions are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmto.surrogates._base import Array, Mask, ProposalTuning, RegretTuning
from pmto.surrogates._bo.sampled_optima import sampled_optima
from pmto.surrogates._optim import Criterion, Found
from pmto.surrogates._policies import Regrets


def estimated_regrets(
    criterion: Criterion,
    cases: Array,
    answers: Found,
    starts: Array,
    proposal: ProposalTuning,
    tuning: RegretTuning,
    rng: np.random.Generator,
    shared: Mask | None = None,
) -> Regrets:
    """Solve each of the J ``cases`` again under draws of the surrogates, and compare."""
    settings = replace(proposal, n_draws=tuning.n_draws)
    shares = sampled_optima(
        criterion, cases, answers, starts, settings, rng, shared=shared, inflated=True
    ).regrets()
    count = len(criterion.objectives)
    units = cases[:, -count:] if count > 1 else np.full((1, 1), criterion.objectives[0].scale)
    expected = tuning.factor * shares.mean(axis=1, keepdims=True) * units
    return Regrets(
        criterion.inputs_of(cases),
        expected[:, :, None] * [1, tuning.task_bound],
        expected.mean(axis=0)[:, None] * [1, tuning.mean_bound],
    )
