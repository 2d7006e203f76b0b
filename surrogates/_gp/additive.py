"""The additive GP, which every output gets, before it is fitted."""

from __future__ import annotations

from functools import partial

import numpy as np

from pmto.surrogates._base import AdditivePriors, Array
from pmto.surrogates._gp.laws import Law
from pmto.surrogates._gp.observations import Observations
from pmto.surrogates._gp.regression import GaussianProcess
from pmto.surrogates._kernels import (
    Centred,
    Linear,
    Logarithm,
    Prior,
    additive_kernel,
    limit_kernel,
    with_fidelities,
)
from pmto.surrogates._predict import Warp

LOG_EXPONENT = 1e-4  # The warp is then all but the logarithm.
WIDE_SPAN = 1.25  # Results that span so many ranges, after one was narrowed, set the scale.
EXPONENTS = (0.02, 3.0)


def additive_process(
    data: Observations,
    priors: AdditivePriors,
    n_ordered: int,
    n_levels: int,
    hidden: tuple[int, ...],
    cost_sign: float,
    law: Law | None,
    ratios: Array,
    roughness: float | None,
) -> GaussianProcess:
    """``cost_sign`` times the output is a cost; it is 0 for an output that is no objective.

    Only a limited output has a ``roughness``.
    """
    spans = np.ptp(np.vstack([data.inputs, 0 * data.inputs[:1] + 0.5]), axis=0)
    scales = 1 / np.where(spans > WIDE_SPAN, spans, 1)
    depth = cost_sign * priors.bowl_depth * scales.min(initial=1) ** 2
    scales[list(hidden)] = 0
    size, cheap = min(priors.law_room * law.unexplained, 1) if law else 1.0, (1, n_levels - 1)
    relevance = np.where(law.slopes == 0, priors.unused_relevance, 1) if law else 1.0
    kernel = additive_kernel(n_ordered, scales, priors, size, relevance)
    if roughness is not None:
        kernel += limit_kernel(n_ordered, scales, priors, size, roughness)
    if law:
        further = priors.further_slopes * size * (scales > 0) / len(scales)
        kernel += Linear().on(Centred(np.sqrt(law.slopes**2 + further)[None]))
        kernel = kernel.on(Logarithm(ratios[None] ** law.logs_inputs))
    if n_levels > 1:
        loadings = Prior(*priors.loading, cheap, link=None)
        kernel = with_fidelities(kernel, len(scales), loadings, Prior(*priors.discrepancy, cheap))
    noise = priors.tied_noise if data.sides.any() else priors.noise
    noise = priors.label_noise if data.sides.all() and not cost_sign else noise
    mean, std = np.transpose([noise, *[priors.level_noise] * (n_levels - 1)])
    return GaussianProcess(
        kernel,
        Prior(mean, std, (1, n_levels), scale=size),
        np.full((1, n_ordered), depth * size**0.5),
        *_warp_priors(data.values, priors, law, size),
    )


def _warp_priors(
    values: Array, priors: AdditivePriors, law: Law | None, size: float
) -> tuple[Prior, Prior]:
    """Return those of the exponent and the offset. The better a law holds, the tighter they are."""
    exponent = partial(Prior, link=None, high=EXPONENTS[1])
    if law is None:
        return exponent(*priors.exponent, low=EXPONENTS[0]), Prior(*priors.warp_offset)
    warp, freedom = Warp.of(values), min(1.5 * size**0.5, 1)
    # With this offset the warp measures from 0, and not from the lowest result.
    centre, zero = (
        (LOG_EXPONENT, max(warp.lowest / warp.scale, 1e-9)) if law.logs_output else (1, 1)
    )
    offset = Prior(0, freedom * priors.warp_offset[1], scale=zero)
    return exponent(centre, freedom * priors.exponent[1], low=LOG_EXPONENT), offset
