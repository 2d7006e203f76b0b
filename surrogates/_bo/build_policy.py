"""From a fitted surrogate to the arrays of a model file."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pmto.surrogates._base import Array, Domain, lowest, scored
from pmto.surrogates._bo.propose import starting_points
from pmto.surrogates._gp import AlignedFit
from pmto.surrogates._optim import AcquisitionOptimizer, Mean
from pmto.surrogates._policies import PerVariable, SinglePolicy, WarmStarts
from pmto.surrogates._predict import FeasibleRegion

STEP_RATIO = 9.0


def beyond_step(policy: SinglePolicy, fit: AlignedFit, domain: Domain) -> NDArray[np.bool_] | None:
    """If the costs near the answers fall into two far-apart groups, mark the rows of the worse.

    That is a cliff. A smooth mean cannot place its edge, but a classifier can.
    """
    x, tasks = np.split(fit.inputs, [domain.n_features], axis=1)
    best = domain.snap(policy.solutions(tasks, domain))
    floors = fit.warp.invert(Mean(fit.posterior.mean).values(np.hstack([best, tasks])))
    rises = fit.costs - floors
    levels = np.sort(rises[np.linalg.norm(x - best, axis=1).argsort()[: len(x) // 3]])
    least_below, least_above = max(len(levels) // 5, 8), 4
    if len(levels) < least_below + least_above or not domain.real_features.any():
        return None
    last = least_below - 1 + np.diff(levels[least_below - 1 : 1 - least_above]).argmax()
    if levels[last + 1] - levels[0] <= STEP_RATIO * (levels[last] - levels[0]):
        return None
    return rises > 0.2 * levels[last] + 0.8 * levels[last + 1]


def _best_solutions(
    fit: AlignedFit, optimizer: AcquisitionOptimizer, tasks: Array, rng: np.random.Generator
) -> Array:
    """Search the mean from three starts; keep the minimum with the lowest ``mean + sd``.

    ``tasks`` is (n, T), and the result (n, S).
    """
    candidates = starting_points(fit, optimizer.domain, tasks, 12, rng)
    minima = optimizer.local_search_each(optimizer.select_starts(candidates, tasks, 3), tasks, 21)

    def upper_bound(inputs: Array) -> Array:
        points = fit.posterior.mean.linearise(inputs)[1]
        return optimizer.score(inputs) + np.sqrt(fit.posterior.variance(points))

    return lowest(minima, scored(upper_bound, minima, tasks))


def warm_starts(
    fit: AlignedFit,
    domain: Domain,
    boundary: FeasibleRegion | None,
    tasks: Array,
    rng: np.random.Generator,
) -> WarmStarts:
    """Find the best solutions of ``tasks`` (n, T), and take their shifts off."""
    posterior_mean, size = fit.posterior.mean, domain.n_ordered
    x = _best_solutions(
        fit, AcquisitionOptimizer(Mean(posterior_mean), domain, boundary), tasks, rng
    )
    context = np.hstack([x[:, size:], tasks])
    x[:, :size] -= posterior_mean.shift(context)
    return WarmStarts(tasks, x)


def interpolating_rule(
    tasks: Array, x: Array, rng: np.random.Generator, device: str
) -> PerVariable:
    """Fit a smooth map from ``tasks`` (n, T) to their solutions ``x`` (n, S)."""
    from pmto.surrogates._gp import COLD, RbfGP  # GPyTorch is slow to load, and seldom needed.

    return RbfGP(tasks, x.T, device=device).fit(COLD, rng).per_variable()
