"""Chooses the trials that are expected to lower the regret of the answers most.

A trial at ``c`` resolves ``cov(q, c)² / var(c)`` of the variance of a question ``q``. The sum
over the questions is a linearised knowledge gradient, integrated over the tasks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from pmto.surrogates._base import Array, ProposalTuning, Rows
from pmto.surrogates._bo.sampled_optima import Questions
from pmto.surrogates._predict import Joint, Surrogate

NEGLIGIBLE_RISK = 0.05


@dataclass(frozen=True)
class Trials:
    """Points (n, D), and the level of fidelity (n,) of each, where 0 is the truth."""

    inputs: Array
    levels: Rows


@dataclass(frozen=True)
class Spending:
    """Each level's cost, what it has had so far, and the cost at which a batch is full."""

    costs: Array
    spent: Array
    batch: float = np.inf


def most_informative(
    questions: Questions,
    models: Sequence[Surrogate],
    failure_models: Sequence[int],
    candidates: Trials,
    cases: Rows,
    pending: Trials,
    count: int,
    spending: Spending,
    tuning: ProposalTuning,
    wanted: Sequence[int] = (),
) -> Rows:
    """Pick up to ``count`` candidates by gain for cost, each as if the earlier ones were done.

    ``cases`` (N,) numbers their cases, each of which gets one trial at most. A trial *fails* if
    one of the ``failure_models`` rests at its top: the simulator gave no result, or the
    worst. It then teaches the other models nothing. The ``wanted`` candidates come first.
    """
    first, levels = len(pending.levels), candidates.levels
    points = Trials(
        np.vstack([pending.inputs, candidates.inputs]), np.append(pending.levels, levels)
    )
    learners, working = _learners(questions, models, failure_models, points, tuning)
    for row in range(first):
        for learner in learners:
            learner.observe(row)
    chosen, is_open, spent = list[int](), np.ones(len(cases), dtype=bool), spending.spent.copy()
    working, allowance = working[first:], tuning.failing_share * count
    while len(chosen) < count and spent.sum() < spending.spent.sum() + spending.batch:
        gains = sum((learner.gains() for learner in learners), np.zeros(len(points.levels)))
        allowed = is_open & ((levels == 0) | (spent[0] >= tuning.true_share * spent.sum()))
        extra_risks = 1 - working / working[allowed].max()
        allowed &= extra_risks <= allowance + NEGLIGIBLE_RISK
        row = int(np.where(allowed, gains[first:] / spending.costs[levels], -1).argmax())
        row = wanted[len(chosen)] if len(chosen) < len(wanted) else row
        chosen.append(row)
        is_open &= cases != cases[row]
        allowance = max(allowance - extra_risks[row], 0)
        spent[levels[row]] += spending.costs[levels[row]]
        for learner in learners:
            learner.observe(first + row)
    return np.array(chosen, dtype=np.intp)


def _learners(
    questions: Questions,
    models: Sequence[Surrogate],
    failure_models: Sequence[int],
    points: Trials,
    tuning: ProposalTuning,
) -> tuple[list[_Learner], Array]:
    """Return one for each GP that matters, and each point's chance (N,) of not failing."""
    asked = ((questions.on_answer != 0) | (questions.on_rival != 0)).any(axis=1)
    used = [k for k in range(len(models)) if asked[:, k].any() or k in failure_models]
    joints = {k: models[k].gp.joint(points.inputs, points.levels) for k in used}
    shares, chances = np.ones((2, len(models), len(points.levels)))
    for k, joint in joints.items():
        if (model := models[k]).rests.any():
            spread = np.sqrt(joint.variance() + model.gp.noise)
            low, high = np.clip(
                (model.ends[:, None] - model.gp.mean(points.inputs)) / spread, -8, 8
            )
            shares[k] = uncensored_share(low, high)
            if k in failure_models and model.rests[1]:
                chances[k] = ndtr(high if model.sign > 0 else -low)
    working = chances.prod(axis=0)
    shares *= working / chances
    return [
        _Learner(
            joint,
            questions.covariance(k, joint)[asked[:, k]],
            shares[k],
            models[k].gp.level_noise[points.levels],
            tuning,
        )
        for k, joint in joints.items()
    ], working


def uncensored_share(low: Array, high: Array) -> Array:
    """The share of a standard normal's variance that is resolved if it is seen only clipped."""
    share = ndtr(high) - ndtr(low)
    for z in (low, -high):
        density = np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
        share += density * (z + density * np.exp(-log_ndtr(z)))
    return np.clip(share, 0, 1)


class _Learner:
    """One GP's covariances (Q, N) of questions with N points, as trials are added."""

    def __init__(
        self, joint: Joint, covariance: Array, shares: Array, noise: Array, tuning: ProposalTuning
    ) -> None:
        self.joint, self.covariance, self.shares = joint, covariance, shares
        self.variance = joint.variance()
        self.noise = noise + tuning.unexplained * self.variance
        self.factors = np.empty((0, len(shares)))

    def gains(self) -> Array:
        resolved = np.einsum("qn,qn->n", self.covariance, self.covariance)
        return self.shares * resolved / (self.variance + self.noise)

    def observe(self, row: int) -> None:
        column = (
            self.joint[row : row + 1].covariance(self.joint)[0]
            - self.factors[:, row] @ self.factors
        )
        scale = np.sqrt(self.shares[row] / (self.variance[row] + self.noise[row]))
        self.covariance -= np.outer(self.covariance[:, row] * scale, column * scale)
        self.variance = np.maximum(self.variance - np.square(column * scale), 0)
        self.factors = np.vstack([self.factors, column * scale])
