"""A GP before it has seen results, and its marginal likelihood, which autograd differentiates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import lapack
from torch import Tensor

from pmto.surrogates._base import Array, ArrayOrTensor, Pullback, cholesky, in_one_step
from pmto.surrogates._gp.likelihoods import Likelihood, summed_sites
from pmto.surrogates._kernels import Term
from pmto.surrogates._predict import RELATIVE_JITTER, box_cox


@dataclass(frozen=True)
class GaussianProcess:
    """``warp(result) = bowl + GP(kernel) + noise``. Any number in it may be a ``Prior``.

    With the default ``exponent`` and ``offset``, the warp only standardises.
    """

    kernel: Term
    noise: ArrayOrTensor  # (1, levels)
    bowl_depths: ArrayOrTensor  # (1, V)
    exponent: ArrayOrTensor = 1.0
    offset: ArrayOrTensor = 1.0

    def warped(self, rises: Tensor) -> tuple[Tensor, Tensor]:
        """Return ``Warp``'s values at ``rises`` (…, 1, n), and the logs of its slopes."""
        if isinstance(self.exponent, float):
            values, log_slopes = rises, torch.zeros_like(rises)
        else:
            values, log_slopes = box_cox(rises, self.exponent, self.offset)
        values = values - values.mean(-1, keepdim=True)
        spread = (values.square().mean(-1, keepdim=True) + 1e-20).sqrt()
        return values / spread, log_slopes - spread.log()


@dataclass(frozen=True)
class Regression:
    """A GP with n results. ``points`` is (n, F), and the other arrays are (1, n).

    ``rises`` are the results above the lowest, in the warp's scale. ``exact`` is 0 for a bound.
    """

    gp: GaussianProcess
    likelihoods: list[Likelihood]
    points: ArrayOrTensor
    rises: ArrayOrTensor
    exact: ArrayOrTensor
    prior_mean: ArrayOrTensor

    def loss(self) -> Tensor:
        """Return the negative log marginal likelihood (K,) of a stack of K, up to a constant."""
        warped, log_slopes = self.gp.warped(self.rises)
        slopes = log_slopes.exp()
        covariance, prior_mean = self.moments(slopes)
        offsets, noise = summed_sites(self.likelihoods, slopes)
        parts = covariance, noise, warped + offsets - prior_mean
        density = in_one_step(_normal, *(part.cpu() for part in parts)).to(warped)
        return density - (log_slopes * self.exact).sum((-2, -1))

    def moments(self, slopes: Tensor) -> tuple[Tensor, Tensor]:
        """Return the prior's covariance and mean, given the warp's ``slopes``."""
        return self.gp.kernel(self.points), self.prior_mean


def _normal(covariance: Array, noise: Array, residuals: Array) -> tuple[Array, Pullback]:
    """``½ rᵀK⁻¹r + ½ log det K``, whose derivative by K is ``½ (K⁻¹ − ααᵀ)`` with ``α = K⁻¹r``."""
    count, inverses, half_logdets = residuals.shape[-1], np.empty_like(covariance), []
    for matrix, own_noise, inverse in zip(covariance, noise, inverses, strict=True):
        inverse[:] = matrix
        inverse.flat[:: count + 1] += own_noise[0] + RELATIVE_JITTER * count * matrix.diagonal()
        factor, failed = lapack.dpotrf(inverse.T, lower=True)
        factor = cholesky(inverse) if failed else factor
        half_logdets.append(np.log(factor.diagonal()).sum())
        lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        np.add(lower, lower.T, out=inverse)
        inverse.flat[:: count + 1] /= 2
    alpha = residuals @ inverses

    def pullback(weights: Array) -> tuple[Array, ...]:
        halves = weights[:, None, None] / 2
        by_covariance = (inverses - alpha.mT * alpha) * halves
        return by_covariance, by_covariance.diagonal(0, 1, 2)[:, None].copy(), 2 * alpha * halves

    return (alpha * residuals).sum((1, 2)) / 2 + half_logdets, pullback
