"""A few nodes that stand for many weighted points, for any function that is smooth by a kernel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from pmto.surrogates._base import Array, Rows, whitener
from pmto.surrogates._kernels import RBF, Matern
from pmto.surrogates._optim import Scenarios
from pmto.surrogates._predict import Surrogate, even_rows

MOST_CANDIDATES, MOST_KERNELS = 600, 6
TOLERANCE = 1e-5  # Of the variance among the points: what the nodes may leave unexplained.
INVERSE_LENGTHSCALE = 2.0  # Of the kernel that stands for formulas and for the answers' course.
ROUGH_SHARE = 0.05
LEVEL = 100.0  # The variance of a constant, so that a point's weights sum to 1.


def _smooth(a: Array, b: Array) -> Array:
    spread = np.full((1, a.shape[1]), INVERSE_LENGTHSCALE)
    return np.asarray(LEVEL + RBF(spread)(a, b) + (a - 0.5) @ (b - 0.5).T)


def _nodes(covariance: Array, shares: Array, most: int) -> Rows:
    """Pick the points that in turn explain most of all others (a pivoted Cholesky factor)."""
    left, chosen, first = covariance.copy(), list[int](), np.inf
    least = 1e-12 * covariance.diagonal().max()
    while len(chosen) < most:
        variances = left.diagonal().copy()
        if not (variances > least).any() or (chosen and shares @ variances < TOLERANCE * first):
            break
        # The second term keeps the nodes apart. Close ones would magnify every error between them.
        gains = (variances > least) * (shares @ left**2) / (variances + shares @ variances + least)
        chosen.append(best := int(gains.argmax()))
        left -= np.outer(left[best], left[best] / variances[best])
        first = first if len(chosen) > 1 else float(shares @ left.diagonal())
    return np.array(chosen)


def thinned(
    samples: Scenarios, models: Sequence[Surrogate], typical: Array, most: int
) -> Scenarios:
    """Keep ``most`` nodes of scenarios that have one for each sample.

    The samples are interpolated with the surrogates' own kernels, around ``typical`` inputs (D,).
    """
    points = samples.moved(typical[None])[0][0]
    extremes = np.arange(samples.n_drawn, len(points))
    rows = np.append(np.arange(min(samples.n_drawn, MOST_CANDIDATES - len(extremes))), extremes)
    between = _smooth(points, points[rows])
    for k in even_rows(len(models), MOST_KERNELS):
        own = models[k].gp.points(points)
        between += models[k].gp.basis.kernel(own, own[rows])
    at_extremes = samples.softness or samples.reliability == 1
    shares = np.where(rows < samples.n_drawn, 1.0, 4.0 * bool(at_extremes))
    columns = _nodes(between[rows], shares / shares.sum(), most)
    nodes, between = rows[columns], between[:, columns]
    weights = np.linalg.solve(between[nodes], between.T).T
    return replace(
        samples,
        disturbances=samples.disturbances[nodes],
        normals=samples.normals[nodes],
        weights=np.ascontiguousarray(weights / weights.sum(axis=1, keepdims=True)),
    )


def quadrature(points: Array, shares: Array, most: int) -> tuple[Array, Array]:
    """Return up to ``most`` of the ``points`` (n, T), and shares that give the same means."""
    if len(points) <= most:
        return points, shares
    rows = even_rows(len(points), MOST_CANDIDATES)
    # A rough term keeps the nodes many, since answers have kinks where limits begin to bind.
    rough = Matern(np.full((1, points.shape[1]), 3 * INVERSE_LENGTHSCALE))
    between = _smooth(points, points[rows]) + ROUGH_SHARE * rough(points, points[rows])
    columns = _nodes(between[rows], np.full(len(rows), 1 / len(rows)), most)
    whiten = whitener(between[rows[columns]][:, columns])
    features = between[:, columns] @ whiten
    # Non-negative least squares matches k means with no more than k of the candidates.
    found = nnls(features[rows].T, shares @ features, maxiter=50 * len(rows))[0]
    return points[rows[found > 0]], found[found > 0] / found.sum()
