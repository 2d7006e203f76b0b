"""The state dict that ``AlignedGP`` had while it held data and a fit, as today's surrogate."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pmto.surrogates._base import Array
from pmto.surrogates._kernels import (
    RBF,
    Constant,
    Context,
    Leading,
    Linear,
    Matern,
    Monomials,
    Powers,
    Shifts,
)
from pmto.surrogates._predict import (
    AlignedPosterior,
    Surrogate,
    Warp,
    basis_of,
    basis_rows,
    even_rows,
    through_basis,
)


def aligned_gp_of(state: Mapping[str, Array]) -> Surrogate:
    inputs, costs, shifts, slopes = (state[key] for key in ("inputs", "costs", "shifts", "slopes"))
    (aligned, warped, rough, varying), (count, size) = state["spec"], shifts.shape
    context, width = inputs[:, size:], inputs.shape[1]
    sizes = [
        width,
        5,
        width - size,
        *int(aligned) * size * np.array([1, width - size, width - size]),
    ]
    parts = np.split(state["theta"], np.cumsum([*sizes, 1]))
    scales, variances, of_context, of_shifts, shift_scales, _, noise, shape = map(np.exp, parts)
    present = np.array([rough, 1, rough, rough, rough * varying])
    matern, smooth, squares, quadratic, changing = (variances * present)[:, None, None]

    z, linear = Leading(size), Monomials((2 / max(size, 2)) ** 0.5, False)
    quadratics = Powers(Linear(), 0.0, 1.0).on(z, linear)
    landscape = Constant() + matern * Matern(scales[None]) + smooth * RBF(scales[None])
    landscape += squares * Linear().on(z, Monomials(1.0, True)) + quadratic * quadratics
    landscape += changing * (quadratics * RBF(of_context[None]).on(Context(size)))
    # np.resize fills with zeros what a model without shifts lacks.
    each = (
        np.resize(shift_scales, (size, 1, width - size)),
        np.resize(parts[5], (size, width - size, 1)),
    )
    moving = Shifts(RBF(*each), np.resize(of_shifts, (size, 1)), context[even_rows(count, 32)])

    warp = Warp.of(costs, *(shape if warped else (1, 1)))
    points = np.hstack([inputs[:, :size] - shifts, context, slopes])
    targets, row_noise = warp(costs) - (slopes * shifts).sum(axis=1), noise + state["extra_noise"]
    rows, others = basis_rows(count), np.setdiff1d(np.arange(count), basis_rows(count))
    basis = basis_of(landscape.on(Leading(width)) + moving, points[rows], row_noise[rows])
    weights = through_basis(
        basis,
        basis.solve(targets[rows]),
        points[others],
        lambda part, *_: (targets[others[part]], row_noise[others[part]]),
    )
    gp = AlignedPosterior(basis, weights, noise, np.zeros((1, size)))
    return Surrogate(gp, warp, 1.0, 1.0, np.quantile(costs, [0, 1]), np.zeros(2, bool), False)
