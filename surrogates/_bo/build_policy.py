"""From a fitted surrogate to the arrays of a model file."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pmto.surrogates._base.domain import Domain, lowest, scored
from pmto.surrogates._bo.propose import starts
from pmto.surrogates._gp.aligned import Fit
from pmto.surrogates._gp.posterior import even_rows
from pmto.surrogates._optim.multistart import Mean, Seeker
from pmto.surrogates._policies.single import Anchors, Answers, PerVariable, Solved
from pmto.surrogates._predict.feasibility import Boundary
from pmto.surrogates._predict.predictive import CostModel
from pmto.surrogates._predict.warp import Array, Rows

CALIBRATING_SHARE, CALIBRATING_LEAST, MOST_ROWS_ANSWERED = 0.12, 30, 2000
UNINFORMED_ERRORS = np.array([0, -2.5, 2.5])
STEP_RATIO = 9.0


def finished(
    rule: Anchors | PerVariable,
    fit: Fit,
    domain: Domain,
    boundary: Boundary | None,
    solved: Solved | None = None,
) -> Answers:
    """Join a rule with the surrogate, and calibrate the interval on rows near its answers."""
    posterior = fit.posterior
    answers = Answers(rule, _cost_model(fit, UNINFORMED_ERRORS), boundary, solved)
    near = _NearRows.of(answers, fit, domain)

    points = posterior.surface.linearise(near.answered)[1]
    variances = posterior.variance(points) + fit.noise
    seen = _errors_seen(fit, near.rows)
    # An answer that the mean puts below all nearby rows is an extrapolation, chosen where the
    # mean is lowest, so it tends to disappoint.
    reach = max(float(np.median(near.rises) / np.sqrt(np.median(variances))), 0)
    seen += [min(0.8 * reach, 1.2), -0.3 * min(reach, 10), min(2 * reach, 3)]
    return replace(answers, costs=_cost_model(fit, seen, float(np.quantile(variances, 0.95))))


def recently_calibrated(fit: Fit) -> CostModel:
    """Calibrate on the later half of the rows, which a search has put near the answers."""
    return _cost_model(fit, _errors_seen(fit, np.arange(len(fit.costs) // 2, len(fit.costs))))


def _errors_seen(fit: Fit, rows: Rows) -> Array:
    return np.quantile(fit.left_out()[rows, 0], [0.5, 0.05, 0.95], method="weibull")


def _cost_model(fit: Fit, seen: Array, checked: float = np.finfo(np.float64).max) -> CostModel:
    posterior, trust = fit.posterior, 1 / (1 + (20 / len(fit.costs)) ** 3)
    errors = UNINFORMED_ERRORS + trust * (seen - UNINFORMED_ERRORS)
    row_noise = posterior.noise[posterior.rows]
    return CostModel(posterior.surface, fit.warp, row_noise, fit.noise, errors, checked)


@dataclass(frozen=True)
class _NearRows:
    """The rows closest to their own task's answer, and how far the mean puts them above it."""

    rows: Rows
    answered: Array
    rises: Array

    @classmethod
    def of(cls, answers: Answers, fit: Fit, domain: Domain) -> _NearRows:
        rows = even_rows(len(fit.costs), MOST_ROWS_ANSWERED)
        x, tasks = np.split(fit.inputs[rows], [domain.n_features], axis=1)
        best = domain.snap(answers.solutions(tasks, domain))
        count = max(CALIBRATING_LEAST, int(CALIBRATING_SHARE * len(rows)))
        near = np.linalg.norm(x - best, axis=1).argsort()[:count]
        answered, mean = np.hstack([best, tasks])[near], Mean(fit.posterior.surface).values
        return cls(rows[near], answered, mean(fit.inputs[rows[near]]) - mean(answered))


def beyond_step(answers: Answers, fit: Fit, domain: Domain) -> NDArray[np.bool_] | None:
    """If the costs near the answers fall into two far-apart groups, mark the rows of the worse.

    That is a cliff. A smooth mean cannot place its edge, but a classifier can.
    """
    x, tasks = np.split(fit.inputs, [domain.n_features], axis=1)
    best = domain.snap(answers.solutions(tasks, domain))
    floors = fit.warp.invert(Mean(fit.posterior.surface).values(np.hstack([best, tasks])))
    rises = fit.costs - floors
    levels = np.sort(rises[np.linalg.norm(x - best, axis=1).argsort()[: len(x) // 3]])
    least_below, least_above = max(len(levels) // 5, 8), 4
    if len(levels) < least_below + least_above or not domain.real_features.any():
        return None
    last = least_below - 1 + np.diff(levels[least_below - 1 : 1 - least_above]).argmax()
    if levels[last + 1] - levels[0] <= STEP_RATIO * (levels[last] - levels[0]):
        return None
    return rises > 0.2 * levels[last] + 0.8 * levels[last + 1]


def _best_solutions(fit: Fit, seeker: Seeker, tasks: Array, rng: np.random.Generator) -> Array:
    """Search the mean from three starts; keep the minimum with the lowest ``mean + sd``."""
    candidates = starts(fit, seeker.domain, tasks, 12, rng)
    minima = seeker.polish_each(seeker.leading(candidates, tasks, 3), tasks, 21)

    def wary(inputs: Array) -> Array:
        points = fit.posterior.surface.linearise(inputs)[1]
        return seeker.score(inputs) + np.sqrt(fit.posterior.variance(points))

    return lowest(minima, scored(wary, minima, tasks))


def anchors(
    fit: Fit, domain: Domain, boundary: Boundary | None, tasks: Array, rng: np.random.Generator
) -> Anchors:
    surface, size = fit.posterior.surface, domain.n_ordered
    x = _best_solutions(fit, Seeker(Mean(surface), domain, boundary), tasks, rng)
    context = np.hstack([x[:, size:], tasks])
    x[:, :size] -= surface.shift(context)
    return Anchors(tasks, x)
