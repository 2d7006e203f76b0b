"""Which rows form a posterior's basis, and how the others still move its mean."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmto.surrogates._base import Array, Rows, whitener
from pmto.surrogates._kernels import Term
from pmto.surrogates._predict.basis import Basis

MOST_BASIS_ROWS, EVEN_UP_TO, ROWS_AT_ONCE = 900, 3000, 1024
RELATIVE_JITTER = 1e-13  # Of the prior variance, for each row. Round-off is about as large.
# Takes some rows, with their mean and variance by the basis. Returns their targets and noise.
Sites = Callable[[slice, Array, Array], tuple[Array, Array]]


def even_rows(count: int, most: int = MOST_BASIS_ROWS) -> Rows:
    """All rows up to ``most``; beyond that, so many spread evenly over the run."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def basis_rows(count: int) -> Rows:
    """Rows from the whole run, of which the early ones never thin out beyond a point.

    Only they fill the space. Without them, the mean grows false minima away from the valley.
    """
    rows = even_rows(min(count, EVEN_UP_TO))
    later = max(count - EVEN_UP_TO, 0) * np.linspace(0, 1, len(rows)) ** 3
    return rows + later.round().astype(np.intp)


def basis_of(kernel: Term, points: Array, noise: Array) -> Basis:
    """Return the basis of ``points`` (B, F), with ``noise`` (B,) raised clear of round-off."""
    prior = Basis(kernel, points, noise).prior_variance(points)[0]
    return Basis(kernel, points, noise + RELATIVE_JITTER * len(points) * prior)


def through_basis(basis: Basis, weights: Array, points: Array, sites: Sites) -> Array:
    """Return ``weights`` (1, B) once further rows are seen, if each only tells of the basis rows.

    This is FITC (Snelson and Ghahramani, 2006), with the basis rows' noiseless values as the
    inducing variables. ``points`` is (n, F).
    """
    if not len(points):
        return weights
    spread, fitted = np.sqrt(basis.noise), np.linalg.solve(basis.whitener, weights[0])
    # In units of the noise: the precision of the correction, and the pull on it.
    precision, pull = np.eye(len(basis)), np.zeros(len(basis))
    for start in range(0, len(points), ROWS_AT_ONCE):
        joint = basis.joint(points[part := slice(start, start + ROWS_AT_ONCE)])
        loadings = joint.whitened @ basis.whitener.T * spread
        targets, noise = sites(part, mean := joint.whitened @ fitted, variance := joint.variance())
        own = np.maximum(variance - np.square(loadings).sum(axis=1), 0)
        own += np.maximum(noise, basis.noise.min())
        precision += loadings.T @ (loadings / own[:, None])
        pull += loadings.T @ ((targets - mean) / own)
    root = whitener(precision)
    return weights + basis.solve(root @ (pull @ root) * spread)
