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
from typing import Any

import numpy as np
from scipy.linalg import lapack

from pmto.surrogates._base import AdditivePriors, Array, cholesky
from pmto.surrogates._predict import MODULATION, OFFSET, ROUGH, SMOOTH, AdditiveKernel, Terms

LEAST_NOISE, RELATIVE_NOISE = 1e-8, 1e-10  # They keep the covariance well conditioned.
EXPONENTS = (0.02, 3.0)


@dataclass(frozen=True)
class AdditiveSpace:
    """Packs the hyperparameters into ``theta``, scaled so that their prior is standard normal."""

    n_ordered: int
    n_features: int
    priors: AdditivePriors

    @cached_property
    def _groups(self) -> dict[str, tuple[Array, Array]]:
        priors, width = self.priors, self.n_features
        lowered = np.array([np.log(width) / 2, 0])
        variances = [priors.rough, priors.smooth, priors.offset, priors.single, priors.pairs]
        groups: dict[str, Any] = {
            "variances": variances,
            "noise": [priors.noise],
            "warp": [priors.exponent, priors.warp_offset],
            "bends": [(0, priors.bend)] * width,
            "rough_rates": [priors.rough_rates - lowered] * width,
            "ridges": [(0, priors.ridge_length / width**0.5)] * (width * priors.n_ridges),
            "smooth_rates": [priors.smooth_rates - lowered] * width,
            "offset_rates": [priors.offset_rates] * (width - self.n_ordered),
            "additive_rates": [priors.additive_rates] * width,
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
        logs = ("variances", "rough_rates", "smooth_rates", "offset_rates", "additive_rates")
        return AdditiveKernel(
            bends=np.tanh(self.part(theta, "bends")),
            ridges=self.part(theta, "ridges").reshape(self.n_features, self.priors.n_ridges),
            **{name: np.exp(self.part(theta, name)) for name in logs},
        )

    def noise(self, theta: Array) -> float:
        signal = np.exp(self.part(theta, "variances")).sum()
        return float(np.exp(self.part(theta, "noise")[0]) + LEAST_NOISE + RELATIVE_NOISE * signal)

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


def neg_log_likelihood(
    space: AdditiveSpace, theta: Array, inputs: Array, targets: Array, extra_noise: Array
) -> tuple[float, Array, Array]:
    """Return the value, its gradient by ``theta`` but for the warp, and that by ``targets``.

    ``inputs`` has shape (n, D). ``targets`` and ``extra_noise`` have shape (n,).
    """
    kernel, size = space.kernel(theta), space.n_ordered
    views = kernel.views(inputs)
    terms = Terms(kernel, views, views, np.matmul)
    terms.total.flat[:: len(inputs) + 1] += space.noise(theta) + extra_noise
    weights, half_logdet = inverted(terms.total)
    alpha = weights @ targets
    weights -= np.outer(alpha, alpha)  # 2 W

    single = kernel.variances[3] * np.vdot(weights, terms.single)
    parts = (terms.rough, terms.smooth, terms.offset, terms.additive)
    *stationary, additive = (np.vdot(weights, part) for part in parts)
    by_variances = np.array([*stationary, single, additive - single]) / 2
    half_trace = np.trace(weights) / 2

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
        "variances": by_variances + half_trace * RELATIVE_NOISE * kernel.variances,
        "noise": half_trace * np.exp(space.part(theta, "noise")),
        "warp": np.zeros(2),
        "bends": (total * np.minimum(views.centred**2 - 0.25, 0)).sum(axis=0)
        * (1 - kernel.bends**2),
        "ridges": (views.warped.T @ by_oblique).ravel(),
        "offset_rates": by_rates[OFFSET, size:],
    }
    gradient = np.concatenate([gradients[name] for name in space.slices]) * space.std
    return float(alpha @ targets / 2 + half_logdet), gradient, alpha
