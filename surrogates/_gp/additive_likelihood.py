"""The additive surrogate's hyperparameters, their prior, and the gradient of their posterior.

With ``K`` the covariance, ``z`` the warped results and ``α = K⁻¹z``, the negative log marginal
likelihood changes by ``Σ W ∘ dK + αᵀdz``, where ``W = ½ (K⁻¹ − ααᵀ)`` (Rasmussen and Williams,
Gaussian Processes for Machine Learning, eq. 5.9). Each term of ``K`` depends on its lengthscales
only through its view of the rows, and symmetrically. So the gradient by a view is twice that by
its left-hand copy, which ``Terms`` gives, and the rest is the chain rule on arrays of (n, D).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from pmto.surrogates._base import AdditivePriors, Array, Rows, cholesky
from pmto.surrogates._predict import (
    MODULATION,
    OFFSET,
    ROUGH,
    SMOOTH,
    AdditiveKernel,
    Fidelities,
    Terms,
)

LEAST_NOISE, RELATIVE_NOISE = 1e-8, 1e-10  # They keep the covariance well conditioned.
EXPONENTS = (0.02, 3.0)


@dataclass(frozen=True)
class AdditiveSpace:
    """Packs the hyperparameters into ``theta``, scaled so that their prior is standard normal.

    ``scales`` multiplies each feature's rates: 0 hides it, and less than 1 suits results that span
    more than the unit range. Fidelity level 0 is the truth.
    """

    n_ordered: int
    n_features: int
    priors: AdditivePriors
    scales: tuple[float, ...] = ()
    n_levels: int = 1

    @cached_property
    def feature_scales(self) -> Array:
        return np.array(self.scales or [1.0] * self.n_features)

    @cached_property
    def _groups(self) -> dict[str, tuple[Array, Array]]:
        priors, width = self.priors, self.n_features
        seen = max(int(np.count_nonzero(self.feature_scales)), 1)
        lowered = np.array([np.log(seen) / 2, 0])
        variances = [priors.rough, priors.smooth, priors.offset, priors.single, priors.pairs]
        groups: dict[str, Any] = {
            "variances": variances,
            "noise": [priors.noise] + [priors.level_noise] * (self.n_levels - 1),
            "warp": [priors.exponent, priors.warp_offset],
            "bends": [(0, priors.bend)] * width,
            "rough_rates": [priors.rough_rates - lowered] * width,
            "ridges": [(0, priors.ridge_length / seen**0.5)] * (width * priors.n_ridges),
            "smooth_rates": [priors.smooth_rates - lowered] * width,
            "offset_rates": [priors.offset_rates] * (width - self.n_ordered),
            "additive_rates": [priors.additive_rates] * width,
            "loadings": [priors.loading] * (self.n_levels - 1),
            "discrepancies": [priors.discrepancy] * (self.n_levels - 1),
        }
        return {name: tuple(np.reshape(pairs, (-1, 2)).T) for name, pairs in groups.items()}

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([len(mean) for mean, _ in self._groups.values()]).tolist()
        return dict(zip(self._groups, map(slice, [0, *ends], ends), strict=False))

    @cached_property
    def std(self) -> Array:
        return np.concatenate([std for _, std in self._groups.values()])

    @cached_property
    def bounds(self) -> Array:
        """Shape (len(theta), 2)."""
        bounds = np.tile([-4.0, 4.0], (len(self.std), 1))
        mean, std = self.priors.exponent
        bounds[self.slices["warp"].start] = (np.array(EXPONENTS) - mean) / std
        return bounds

    def part(self, theta: Array, name: str) -> Array:
        mean, std = self._groups[name]
        return mean + std * theta[self.slices[name]]

    def kernel(self, theta: Array) -> AdditiveKernel:
        scales, ridges = self.feature_scales, self.part(theta, "ridges")
        rates = ("rough_rates", "smooth_rates", "additive_rates")
        return AdditiveKernel(
            variances=np.exp(self.part(theta, "variances")),
            bends=np.tanh(self.part(theta, "bends")) * (scales == 1),
            ridges=ridges.reshape(self.n_features, self.priors.n_ridges) * scales[:, None],
            offset_rates=np.exp(self.part(theta, "offset_rates")) * scales[self.n_ordered :],
            **{name: np.exp(self.part(theta, name)) * scales for name in rates},
        )

    def fidelities(self, theta: Array) -> Fidelities:
        signal = np.exp(self.part(theta, "variances")).sum()
        return Fidelities(
            np.append(1, self.part(theta, "loadings")),
            np.append(0, np.exp(self.part(theta, "discrepancies"))),
            np.exp(self.part(theta, "noise")) + LEAST_NOISE + RELATIVE_NOISE * signal,
        )

    def warp_shape(self, theta: Array) -> tuple[float, float]:
        exponent, offset = self.part(theta, "warp")
        return float(exponent), float(np.exp(offset))


def inverted(covariance: Array) -> tuple[Array, float]:
    """Return the inverse of a covariance (n, n), and half the log of its determinant."""
    factor, failed = lapack.dpotrf(covariance.T, lower=True, clean=True)
    if failed:
        factor = cholesky(covariance)
    half_logdet = float(np.log(factor.diagonal()).sum())
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = np.add(lower, lower.T, order="C")
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse, half_logdet


class Likelihood(NamedTuple):
    """A negative log likelihood, and its gradients. That by ``theta`` leaves out the warp."""

    loss: float
    by_theta: Array
    by_targets: Array
    by_extra_noise: Array


def neg_log_likelihood(
    space: AdditiveSpace,
    theta: Array,
    inputs: Array,
    levels: Rows,
    targets: Array,
    extra_noise: Array,
) -> Likelihood:
    """``inputs`` has shape (n, D), and the other arrays but ``theta`` (n,)."""
    kernel, fidelities, size = space.kernel(theta), space.fidelities(theta), space.n_ordered
    views = kernel.views(inputs)
    terms = Terms(kernel, views, views, np.matmul)
    covariance = fidelities.coupled(terms.total, levels, levels)
    covariance.flat[:: len(inputs) + 1] += fidelities.noise[levels] + extra_noise
    weights, half_logdet = inverted(covariance)
    alpha = weights @ targets
    weights -= np.outer(alpha, alpha)  # 2 W
    by_noise, by_coupling = weights.diagonal() / 2, np.zeros((1, 1))
    if space.n_levels > 1:
        members = np.eye(space.n_levels)[levels]
        by_coupling = members.T @ (weights * terms.total) @ members / 2
        weights *= fidelities.coupling[levels][:, levels]

    single = kernel.variances[3] * np.vdot(weights, terms.single)
    parts = (terms.rough, terms.smooth, terms.offset, terms.additive)
    *stationary, additive = (np.vdot(weights, part) for part in parts)
    by_variances = np.array([*stationary, single, additive - single]) / 2

    slopes = (terms.rough_slope, terms.smooth, terms.offset, terms.additive)
    by_views = np.stack([terms.pull(weights * slope, term) for term, slope in enumerate(slopes)])
    by_views[ROUGH] *= 5 / 3
    by_oblique = by_views[ROUGH, :, space.n_features :]
    by_warped = by_views[:, :, : space.n_features] * kernel.rates[:, None]
    by_warped[MODULATION, :, :size] = (
        terms.by_scaled_variables(weights) * kernel.additive_rates[:size]
    )
    by_rates = (by_warped * views.warped).sum(axis=1)
    total = by_warped.sum(axis=0) + by_oblique @ kernel.ridges.T
    gradients = {
        "rough_rates": by_rates[ROUGH],
        "smooth_rates": by_rates[SMOOTH],
        "additive_rates": by_rates[MODULATION],
        "variances": by_variances + by_noise.sum() * RELATIVE_NOISE * kernel.variances,
        "noise": np.bincount(levels, by_noise, space.n_levels) * np.exp(space.part(theta, "noise")),
        "loadings": (2 * by_coupling @ fidelities.loadings)[1:],
        "discrepancies": (by_coupling.diagonal() * fidelities.discrepancies)[1:],
        "warp": np.zeros(2),
        "bends": (total * np.minimum(views.centred**2 - 0.25, 0)).sum(axis=0)
        * (1 - kernel.bends**2)
        * (space.feature_scales == 1),
        "ridges": (views.warped.T @ by_oblique * space.feature_scales[:, None]).ravel(),
        "offset_rates": by_rates[OFFSET, size:],
    }
    gradient = np.concatenate([gradients[name] for name in space.slices]) * space.std
    return Likelihood(float(alpha @ targets / 2 + half_logdet), gradient, alpha, by_noise)
