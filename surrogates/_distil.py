"""From a fitted surrogate to the arrays of a model file."""

from __future__ import annotations

import numpy as np

from pmto.surrogates._answers import Anchors, CostModel
from pmto.surrogates._boundary import Boundary
from pmto.surrogates._committee import Candidate
from pmto.surrogates._domain import Domain, lowest, scored
from pmto.surrogates._fit import Fit
from pmto.surrogates._propose import starts
from pmto.surrogates._seeker import Mean, Seeker
from pmto.surrogates._warp import Array
from pmto.surrogates._x import X

NORMAL_95 = 1.645
PRIOR_ERRORS = 10


def cost_model(candidate: Candidate) -> CostModel:
    """Calibrate the interval on forecasts made before their rows were seen."""
    fit, errors = candidate.fit, candidate.forecasts[:, 0]
    quantiles = np.array([-NORMAL_95, NORMAL_95]) * 1.5  # Few rows understate the spread.
    if len(errors):
        trust = len(errors) / (len(errors) + PRIOR_ERRORS)
        seen = np.quantile(errors, [0.05, 0.95])
        quantiles += trust * (np.array([min(seen[0], -0.5), max(seen[1], 0.5)]) - quantiles)
    posterior = fit.posterior
    row_noise = posterior.noise[posterior.rows]
    return CostModel(posterior.surface, fit.warp, row_noise, fit.noise, quantiles)


def best_solutions(
    fit: Fit, seeker: Seeker, tasks: Array, rng: np.random.Generator, effort: int = 3
) -> Array:
    """Search the mean from ``effort`` starts; keep the minimum with the lowest ``mean + sd``."""
    candidates = starts(fit, seeker.domain, tasks, 4 * effort, rng)
    minima = seeker.polish_each(seeker.leading(candidates, tasks, effort), tasks, 7 * effort)

    def wary(inputs: Array) -> Array:
        points = fit.posterior.surface.linearise(inputs)[1]
        return seeker.score(inputs) + np.sqrt(fit.posterior.variance(points))

    return lowest(minima, scored(wary, minima, tasks))


def anchors(
    fit: Fit, domain: Domain, boundary: Boundary | None, tasks: Array, rng: np.random.Generator
) -> Anchors:
    surface, size = fit.posterior.surface, domain.n_ordered
    x = best_solutions(fit, Seeker(Mean(surface), domain, boundary), tasks, rng)
    context = np.hstack([x[:, size:], tasks])
    retreats = np.zeros_like(x)
    if fit.layout.form.aligned and X.get("retreat", 0):
        retreats[:, :size] = _retreats(fit, x[:, :size], context, rng) * domain.real_features
    x[:, :size] -= surface.shift(context)
    return Anchors(tasks, x, retreats)


def _retreats(fit: Fit, x: Array, context: Array, rng: np.random.Generator) -> Array:
    from pmto.surrogates._search import descend

    n = 12
    draws = rng.standard_normal((n // 2, x.shape[1]))
    draws = np.vstack([draws, -draws]) * X["retreat"]
    offsets = fit.posterior.shift_spread(context)[:, None] * draws
    mean = Mean(fit.posterior.surface).along(np.repeat(context, n, axis=0))

    def slope(at, rows):
        every = (rows[:, None] * n + np.arange(n)).ravel()
        values, gradients = mean((at[:, None] + offsets[rows]).reshape(len(every), -1), every)
        costs = fit.warp.invert(values)
        gain = np.exp(-fit.warp.log_slope(costs))
        return (costs / fit.warp.scale).reshape(-1, n).mean(1), (gradients * gain[:, None]).reshape(
            len(rows), n, -1
        ).mean(1)

    return descend(slope, x, 8)[0] - x
