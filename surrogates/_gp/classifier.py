"""Where evaluations fail: a probit GP, fitted by parallel expectation propagation.

EP (Minka, 2001; Rasmussen and Williams, 2006, algorithm 3.5) replaces each label by a Gaussian
*site*, chosen so that the posterior's mean and variance match those with the true label. Here all
sites move at once, by a damped step, so that a round takes one factorisation.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, cholesky
from scipy.special import betaln, log_ndtr

from pmto.surrogates._base import Adam, Array
from pmto.surrogates._predict import FeasibleRegion, ProbitClassifier, rbf

MOST_ROWS = 400  # Each round factors a matrix of this size.
ROUNDS = 45  # The first 3 and the last 8 let the sites settle, at fixed hyperparameters.
LEAST_GAIN = 2.0  # In nats, over failures that strike at random.
CONSTANT_VARIANCE = 4.0  # Of the latent's constant term: most rows may work, or most fail.


class _Sites:
    """The Gaussian factors that stand in for the labels ``signs`` (n,), each 1 or −1."""

    def __init__(self, signs: Array) -> None:
        self.signs = signs
        self.site_precisions, self.site_natural_means = (
            np.full(len(signs), 1e-6),
            np.zeros(len(signs)),
        )

    def update(self, prior: Array) -> None:
        """Condition on the sites as they are, then move them toward the labels' moments.

        ``prior`` (n, n) is the latent function's covariance.
        """
        roots = np.sqrt(self.site_precisions)
        factor = cholesky(np.eye(len(roots)) + prior * np.outer(roots, roots), lower=True)
        self.inverse = roots[:, None] * cho_solve((factor, True), np.diag(roots))
        site_means = self.site_natural_means / self.site_precisions
        self.weights = self.inverse @ site_means
        total = 1 / self.inverse.diagonal()
        self.variances = np.maximum(
            total - 1 / self.site_precisions, 1e-9
        )  # With each row left out.
        means = site_means - self.weights * total
        std = np.sqrt(1 + self.variances)
        margins = self.signs * means / std
        fits = log_ndtr(margins)
        self.log_evidence = float(
            fits.sum()
            - np.log(factor.diagonal()).sum()
            + 0.5 * np.log(total * self.site_precisions).sum()
            + 0.5 * self.weights @ (self.weights * total - site_means)
        )
        ratio = np.exp(-0.5 * margins**2 - fits) / np.sqrt(2 * np.pi)
        slope, bend = self.signs * ratio / std, ratio * (margins + ratio) / std**2
        kept = 1 - self.variances * bend
        self.site_precisions += 0.6 * (np.maximum(bend / kept, 1e-6) - self.site_precisions)
        self.site_natural_means += 0.6 * ((slope + means * bend) / kept - self.site_natural_means)


def fit_classifier(inputs: Array, worked: NDArray[np.bool_]) -> ProbitClassifier | None:
    """Learn which of ``inputs`` (n, D) ``worked`` (n,). Return ``None`` if there is no pattern."""
    if worked.all() or not worked.any():
        return None
    # Later rows lie nearer to the edge, so they get the larger share.
    rows = np.unique((np.sqrt(np.linspace(0, 1, MOST_ROWS)) * (len(worked) - 1)).round())
    rows = rows.astype(np.intp) if len(worked) > MOST_ROWS else np.arange(len(worked))
    centred, worked, size = inputs[rows] - 0.5, worked[rows], inputs.shape[1]
    if worked.all() or not worked.any():
        return None
    # Logs of: a rate for each feature, a slope's variance for each, and the bumps' variance.
    centre = np.concatenate([np.full(size, 0.7), np.full(size, 2.0), [2.0]])
    std = np.concatenate([np.full(size, 1.2), np.full(size, 4.0), [2.5]])
    hyper = centre.copy()
    adam = Adam(mean_gain=0.5, square_gain=0.3, epsilon=0, damping=0.01, debiased=False)
    sites = _Sites(np.where(worked, 1.0, -1.0))
    for step in range(ROUNDS):
        inverse_lengthscales, slopes, height = np.split(np.exp(hyper), [size, 2 * size])
        scaled = centred * inverse_lengthscales
        k_rbf = height * np.maximum(rbf(scaled, scaled), 1e-30)
        sites.update(CONSTANT_VARIANCE + (centred * slopes) @ centred.T + k_rbf)
        if 3 <= step < ROUNDS - 8:
            sensitivity = 0.5 * (np.outer(sites.weights, sites.weights) - sites.inverse)
            pull = sensitivity * k_rbf
            by_rate = 2 * ((pull @ scaled) * scaled - pull.sum(1)[:, None] * scaled**2).sum(0)
            by_slope = slopes * ((sensitivity @ centred) * centred).sum(0)
            gradient = np.concatenate([by_rate, by_slope, [pull.sum()]])
            gradient -= (hyper - centre) / std**2
            hyper = np.clip(hyper + adam.step(gradient, 0.1 * std), -6, 11)
    at_random = betaln(worked.sum() + 1, (~worked).sum() + 1)
    if sites.log_evidence < at_random + LEAST_GAIN:
        return None

    tilt = slopes * (sites.weights @ centred)
    plane = np.concatenate([[CONSTANT_VARIANCE * sites.weights.sum() - 0.5 * tilt.sum()], tilt])
    weights = height * sites.weights
    latent_mean = FeasibleRegion(centred + 0.5, inverse_lengthscales, weights, plane)
    latent, gradients = latent_mean.signed_distance(centred + 0.5)
    near = np.argsort(np.abs(latent))[: max(5, len(rows) // 10)]
    std_near = float(np.sqrt(1 + np.median(sites.variances[near])))
    steepness = max(float(np.median(np.linalg.norm(gradients[near], axis=1))), 1.0)
    return ProbitClassifier(
        latent_mean, std_near, float(0.7 * np.median(latent[worked])), steepness
    )
