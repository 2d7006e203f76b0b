"""The additive GP, which every output gets, before it is fitted."""

from __future__ import annotations

import numpy as np

from pmto.surrogates._base import AdditivePriors
from pmto.surrogates._gp.observations import Observations
from pmto.surrogates._gp.regression import GaussianProcess
from pmto.surrogates._kernels import Prior, additive_kernel, with_fidelities

WIDE_SPAN = 1.25  # Results that span so many ranges, after one was narrowed, set the scale.
EXPONENTS = (0.02, 3.0)


def additive_process(
    data: Observations,
    priors: AdditivePriors,
    n_ordered: int,
    n_levels: int,
    hidden: tuple[int, ...],
    cost_sign: float,
) -> GaussianProcess:
    """``cost_sign`` times the output is a cost; it is 0 for an output that is no objective."""
    spans = np.ptp(np.vstack([data.inputs, 0 * data.inputs[:1] + 0.5]), axis=0)
    scales = 1 / np.where(spans > WIDE_SPAN, spans, 1)
    depth = cost_sign * priors.bowl_depth * scales.min(initial=1) ** 2
    scales[list(hidden)] = 0
    kernel, cheap = additive_kernel(n_ordered, scales, priors), (1, n_levels - 1)
    if n_levels > 1:
        loadings = Prior(*priors.loading, cheap, link=None)
        kernel = with_fidelities(kernel, len(scales), loadings, Prior(*priors.discrepancy, cheap))
    noise = priors.tied_noise if data.sides.any() else priors.noise
    noise = priors.label_noise if data.sides.all() and not cost_sign else noise
    mean, std = np.transpose([noise, *[priors.level_noise] * (n_levels - 1)])
    return GaussianProcess(
        kernel,
        Prior(mean, std, (1, n_levels)),
        np.full((1, n_ordered), depth),
        Prior(*priors.exponent, link=None, low=EXPONENTS[0], high=EXPONENTS[1]),
        Prior(*priors.warp_offset),
    )
