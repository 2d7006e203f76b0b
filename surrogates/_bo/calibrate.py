"""The width of a policy's interval, from the errors of the rows near its answers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pmto.surrogates._base import Array, Calibration, Domain, Rows
from pmto.surrogates._gp import AlignedFit, even_rows
from pmto.surrogates._optim import Mean
from pmto.surrogates._policies import PerVariable, SinglePolicy
from pmto.surrogates._predict import FeasibleRegion, PredictiveModel

# The median and the 90 % interval, in standard deviations, while there are too few rows to tell.
UNINFORMED_ERRORS = np.array([0, -2.5, 2.5])


def calibrated_policy(
    rule: PerVariable,
    fit: AlignedFit,
    domain: Domain,
    boundary: FeasibleRegion | None,
    calibration: Calibration,
) -> SinglePolicy:
    """Join a rule with the surrogate, and calibrate the interval on rows near its answers."""
    posterior = fit.posterior
    policy = SinglePolicy(rule, _predictive_model(fit, UNINFORMED_ERRORS), boundary)
    near = _NearRows.of(policy, fit, domain, calibration)

    points = posterior.mean.linearise(near.answered)[1]
    variances = posterior.variance(points) + fit.noise
    seen = _errors_seen(fit, near.rows)
    # An answer that the mean puts below all nearby rows is an extrapolation, chosen where the
    # mean is lowest, so it tends to disappoint.
    reach = max(float(np.median(near.rises) / np.sqrt(np.median(variances))), 0)
    seen += [min(0.8 * reach, 1.2), -0.3 * min(reach, 10), min(2 * reach, 3)]
    return replace(policy, costs=_predictive_model(fit, seen, float(np.quantile(variances, 0.95))))


def _errors_seen(fit: AlignedFit, rows: Rows) -> Array:
    """Return the median, 5 % and 95 % quantile of the standardised errors of ``rows`` (n,)."""
    return np.quantile(
        fit.standardised_loo_residuals()[rows, 0], [0.5, 0.05, 0.95], method="weibull"
    )


def _predictive_model(
    fit: AlignedFit, seen: Array, checked: float = np.finfo(np.float64).max
) -> PredictiveModel:
    """Trust the quantiles ``seen`` (3,) the more, the more rows there are."""
    posterior, trust = fit.posterior, 1 / (1 + (20 / len(fit.costs)) ** 3)
    errors = UNINFORMED_ERRORS + trust * (seen - UNINFORMED_ERRORS)
    row_noise = posterior.noise[posterior.rows]
    return PredictiveModel(posterior.mean, fit.warp, row_noise, fit.noise, errors, checked)


@dataclass(frozen=True)
class _NearRows:
    """The rows closest to their own task's answer, and how far the mean puts them above it."""

    rows: Rows
    answered: Array
    rises: Array

    @classmethod
    def of(
        cls, policy: SinglePolicy, fit: AlignedFit, domain: Domain, calibration: Calibration
    ) -> _NearRows:
        rows = even_rows(len(fit.costs), calibration.most_rows)
        x, tasks = np.split(fit.inputs[rows], [domain.n_features], axis=1)
        best = domain.snap(policy.solutions(tasks, domain))
        count = max(calibration.least_rows, int(calibration.share * len(rows)))
        near = np.linalg.norm(x - best, axis=1).argsort()[:count]
        answered, mean = np.hstack([best, tasks])[near], Mean(fit.posterior.mean).values
        return cls(rows[near], answered, mean(fit.inputs[rows[near]]) - mean(answered))
