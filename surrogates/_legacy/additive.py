"""The additive GP as format 3 holds it, and the same GP in today's parts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pmto.surrogates._base import Array, Rows
from pmto.surrogates._kernels import (
    RBF,
    Bend,
    Constant,
    Context,
    Cosines,
    Leading,
    Matern,
    Powers,
    Term,
    with_fidelities,
)
from pmto.surrogates._predict import Basis, Posterior


@dataclass(frozen=True)
class StoredFidelities:
    """Each array has an entry for each level, the truth's first."""

    loadings: Array
    discrepancies: Array
    noise: Array


@dataclass(frozen=True)
class StoredKernel:
    """The fields are the file's keys, in which a rate is an inverse lengthscale."""

    variances: Array  # (5,): Matérn, RBF, the context alone, single variables, pairs
    bends: Array  # (D,)
    rough_rates: Array  # (D,)
    ridges: Array  # (D, R)
    smooth_rates: Array  # (D,)
    offset_rates: Array  # (C,)
    additive_rates: Array  # (D,)

    def converted(self, n_ordered: int) -> Term:
        rough, smooth, offset, single, pairs = self.variances[:, None, None]
        ordered, context = np.hsplit(self.additive_rates[None], [n_ordered])
        kernel = Constant() + rough * Matern(self.rough_rates[None], self.ridges)
        kernel += smooth * RBF(self.smooth_rates[None])
        kernel += offset * RBF(self.offset_rates[None]).on(Context(n_ordered))
        if n_ordered:
            additive = Powers(Cosines(ordered).on(Leading(n_ordered)), single, pairs)
            kernel += additive * RBF(context).on(Context(n_ordered))
        return kernel.on(Bend(self.bends[None]))


@dataclass(frozen=True)
class StoredAdditive:
    SAVED_KIND: ClassVar = "additive"

    row_noise: Array  # (B,)
    row_levels: Rows  # (B,)
    fidelities: StoredFidelities
    kernel: StoredKernel
    inputs: Array  # (B, D)
    weights: Array  # (B,), each times its row's loading
    bowl_depth: float

    def converted(self) -> Posterior:
        levels, points, width = self.fidelities, self.inputs, self.inputs.shape[1]
        kernel = self.kernel.converted(n_ordered := width - len(self.kernel.offset_rates))
        if len(levels.noise) > 1:
            cheap = levels.loadings[None, 1:], levels.discrepancies[None, 1:]
            kernel = with_fidelities(kernel, width, *cheap)
            points = np.column_stack([points, self.row_levels])
        loadings = levels.loadings[self.row_levels]
        weights = self.weights / np.where(loadings == 0, 1, loadings)
        depths = np.full((1, n_ordered), float(self.bowl_depth))
        return Posterior(Basis(kernel, points, self.row_noise), weights[None], levels.noise, depths)
