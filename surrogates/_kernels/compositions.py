"""The kernels that the methods use, as docs/method.md writes them."""

from __future__ import annotations

from functools import partial

import numpy as np

from pmto.surrogates._base import AdditivePriors, Array, ArrayOrTensor, namespace
from pmto.surrogates._kernels.algebra import Powers, Term
from pmto.surrogates._kernels.priors import Prior
from pmto.surrogates._kernels.terms import RBF, Constant, Cosines, Linear, Matern
from pmto.surrogates._kernels.transforms import (
    Bend,
    Centred,
    Context,
    Leading,
    Loadings,
    Monomials,
    OneHot,
    SquaredNorm,
)


def _within_one(raw: ArrayOrTensor) -> ArrayOrTensor:
    return namespace(raw).tanh(raw)


def additive_kernel(
    n_ordered: int,
    scales: Array,
    priors: AdditivePriors,
    size: float = 1.0,
    relevance: Array | float = 1.0,
) -> Term:
    """Return the kernel that every output gets, with priors for its hyperparameters.

    ``scales`` (D,) multiplies each feature: 0 hides it, and less than 1 suits results that span
    more than the unit range. ``size`` multiplies the variances, and ``relevance`` (D,) the
    inverse lengthscales.
    """
    width, weights = len(scales), scales * relevance
    seen = max(float(np.square((scales > 0) * relevance).sum()), 1)
    lowered, ordered, context = np.log(seen) / 2, weights[:n_ordered], weights[n_ordered:]

    def each(prior: tuple[float, float], features: Array, less: float = 0) -> Prior:
        return Prior(prior[0] - less, prior[1], (1, len(features)), scale=features)

    variance = partial(Prior, scale=size)
    ridges = Prior(
        0, priors.ridge_length / seen**0.5, (width, priors.n_ridges), None, weights[:, None]
    )
    rough = Matern(each(priors.rough_inverse_lengthscales, weights, lowered), ridges)
    smooth = RBF(each(priors.smooth_inverse_lengthscales, weights, lowered))
    offset = RBF(each(priors.offset_inverse_lengthscales, context)).on(Context(n_ordered))
    single = Cosines(each(priors.additive_inverse_lengthscales, ordered)).on(Leading(n_ordered))
    varying = RBF(each(priors.additive_inverse_lengthscales, context)).on(Context(n_ordered))

    kernel = Constant() + variance(*priors.rough) * rough + variance(*priors.smooth) * smooth
    kernel += variance(*priors.offset) * offset
    if n_ordered:
        kernel += Powers(single, variance(*priors.single), variance(*priors.pairs)) * varying
    return kernel.on(Bend(Prior(0, priors.bend, (1, width), _within_one, scales == 1)))


def limit_kernel(
    n_ordered: int, scales: Array, priors: AdditivePriors, size: float, roughness: float
) -> Term:
    """Return what a limited output gets besides, with nothing to fit.

    A fit finds that some directions do not matter, and a search goes just there, until another
    entry is the worst. So one term has the same lengthscale in all directions, and ``roughness``
    times the variance. The other is one curvature for all variables, which each teaches the rest.
    """
    isotropic = Matern(scales[None] * priors.isotropic_inverse_lengthscale / len(scales) ** 0.5)
    # The squared norm then has the same spread for any number of variables.
    ordered = scales * (np.arange(len(scales)) < n_ordered) * (144 / max(n_ordered, 1)) ** 0.25
    curved = Linear().on(Centred(ordered[None]), SquaredNorm())
    variances = size * np.reshape([priors.isotropic * roughness, priors.curvature], (2, 1, 1))
    return variances[0] * isotropic + variances[1] * curved


def with_fidelities(
    kernel: Term, width: int, loadings: ArrayOrTensor, discrepancies: ArrayOrTensor
) -> Term:
    """Extend the truth's ``kernel`` on ``width`` features to rows that end in their level.

    A cheap level is ``loading · truth + discrepancy + offset``. The discrepancy has the truth's
    kernel times a variance, so it can move the optimum. Both arrays have shape (1, cheap levels).
    """
    levels = OneHot(1.0 + np.arange(loadings.shape[-1])[None])
    coupling = Linear().on(levels, Loadings(loadings, discrepancies))
    return kernel.on(Leading(width)) * coupling + Linear().on(levels)


def landscape_kernel(
    n_ordered: int, inverse_lengthscales: ArrayOrTensor, variances: list[ArrayOrTensor]
) -> Term:
    """Return the kernel of the aligned GP's ``h``, on rows ``[z, c]``.

    The four ``variances`` are those of Matérn, RBF, the squares of z, and all its quadratics.
    """
    rough, smooth, squares, quadratic = variances
    # This reach keeps the quadratics' variance from growing with the number of variables.
    z, reach = Leading(n_ordered), (2 / max(n_ordered, 2)) ** 0.5
    kernel = Constant() + rough * Matern(inverse_lengthscales) + smooth * RBF(inverse_lengthscales)
    kernel += squares * Linear().on(z, Monomials(1.0, True))
    return kernel + Powers(Linear(), 0.0, quadratic).on(z, Monomials(reach, False))
