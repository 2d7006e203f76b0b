"""A policy that follows given solutions, for when no surrogate of ours should choose them."""

from __future__ import annotations

from pmto.methods._output_model import OutputModel
from pmto.methods._training import ANSWER_N_STD
from pmto.surrogates._base import Array, Calibration
from pmto.surrogates._bo import calibrated_policy
from pmto.surrogates._gp import COLD, RbfGP
from pmto.surrogates._policies import Policy


def interpolating_policy(costs: OutputModel, tasks: Array, x: Array, device: str) -> Policy:
    """Fit a smooth map from ``tasks`` (n, T) to their solutions ``x`` (n, S)."""
    training, snapshot = costs.training, costs.training.snapshot
    rule = RbfGP(tasks, x.T, device=device).fit(COLD, snapshot.rng).per_variable()
    space, boundary = snapshot.definition.solution, training.boundary(ANSWER_N_STD)
    return calibrated_policy(rule, costs.fit, space, boundary, Calibration())
