"""Chooses the trials that are expected to lower the regret of the answers most.

A trial at ``c`` resolves ``cov(q, c)² / var(c)`` of the variance of a question ``q``. The sum
over the questions is a linearised knowledge gradient, integrated over the tasks.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtr

from pmto.surrogates._base import Array, ProposalTuning, Rows
from pmto.surrogates._bo.contest import Questions
from pmto.surrogates._predict import Joint, Surrogate

NEGLIGIBLE_RISK = 0.05


def most_informative(
    questions: Questions,
    models: Sequence[Surrogate],
    inputs: Array,
    cases: Rows,
    pending: Array,
    count: int,
    tuning: ProposalTuning,
    shunned: Sequence[int],
) -> Rows:
    """Pick ``count`` of ``inputs`` (N, D) greedily, each as if the earlier ones were done.

    ``cases`` (N,) numbers their cases, each of which gets one at most, and ``pending`` (q, D) are
    trials under way. A trial *fails* if one of the ``shunned`` models' outputs rests at its top:
    the simulator gave no result, or the worst. It then teaches the other models nothing.
    """
    points = np.vstack([pending, inputs])
    asked = (questions.on_answer != 0) | (questions.on_rival != 0)
    used = [k for k in range(len(models)) if asked[:, k].any() or k in shunned]
    joints = {k: models[k].gp.joint(points) for k in used}
    shares, chances = np.ones((2, len(models), len(points)))
    for k, joint in joints.items():
        if (model := models[k]).rests.any():
            spread = np.sqrt(joint.variance() + model.gp.noise)
            low, high = np.clip((model.ends[:, None] - model.gp.mean(points)) / spread, -8, 8)
            shares[k] = uncensored_share(low, high)
            if k in shunned and model.rests[1]:
                chances[k] = ndtr(high if model.sign > 0 else -low)
    working = chances.prod(axis=0)
    shares *= working / chances
    learners = [
        _Learner(joint, questions.covariance(k, joint)[asked[:, k]], shares[k], tuning)
        for k, joint in joints.items()
    ]
    for row in range(len(pending)):
        for learner in learners:
            learner.observe(row)
    chosen, is_open = [], np.ones(len(inputs), dtype=bool)
    working, allowance = working[len(pending) :], tuning.failing_share * count
    for _ in range(count):
        gains = sum((learner.gains() for learner in learners), np.zeros(len(points)))
        extra_risks = 1 - working / working[is_open].max()
        allowed = is_open & (extra_risks <= allowance + NEGLIGIBLE_RISK)
        row = int(np.where(allowed, gains[len(pending) :], -1).argmax())
        chosen.append(row)
        is_open &= cases != cases[row]
        allowance = max(allowance - extra_risks[row], 0)
        for learner in learners:
            learner.observe(len(pending) + row)
    return np.array(chosen, dtype=np.intp)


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
        self, joint: Joint, covariance: Array, shares: Array, tuning: ProposalTuning
    ) -> None:
        self.joint, self.covariance, self.shares = joint, covariance, shares
        self.variance = joint.variance()
        self.noise = joint.gp.noise + tuning.unexplained * self.variance
        self.factors = np.empty((0, len(shares)))

    def gains(self) -> Array:
        resolved = np.einsum("qn,qn->n", self.covariance, self.covariance)
        return self.shares * resolved / (self.variance + self.noise)

    def observe(self, row: int) -> None:
        column = self.joint.covariance_with(row) - self.factors[:, row] @ self.factors
        scale = np.sqrt(self.shares[row] / (self.variance[row] + self.noise[row]))
        self.covariance -= np.outer(self.covariance[:, row] * scale, column * scale)
        self.variance = np.maximum(self.variance - np.square(column * scale), 0)
        self.factors = np.vstack([self.factors, column * scale])
