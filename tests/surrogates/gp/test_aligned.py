from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from pmto.surrogates._gp.selection import SPECS
from tests.surrogates.support import fitted, sliding_bowl


@pytest.mark.parametrize("name", SPECS)
def test_the_loss_is_a_gaussian_density_with_the_right_gradient(name):
    fit, rows = fitted(name, 30), np.arange(30)
    objective, conditioned = fit.neg_log_posterior(), fit.posterior
    loss, gradient = objective(fit.theta, rows)
    covariance = conditioned.kernel.covariance(fit.points, fit.points) + np.diag(conditioned.noise)
    density = multivariate_normal(cov=covariance).logpdf(conditioned.targets) + 15 * np.log(
        2 * np.pi
    )
    rest = fit.space.neg_log_prior(fit.theta)[0] - fit.warp.log_slope(fit.costs).sum()
    assert loss == pytest.approx(rest - density, abs=1e-5)
    numeric = approx_fprime(fit.theta, lambda theta: objective(theta, rows)[0], 1e-6)
    np.testing.assert_allclose(gradient, numeric, atol=2e-3, rtol=1e-3)


def test_the_shifts_learn_how_the_bowl_moves():
    posterior_mean, tasks = (
        fitted("aligned", 80, rounds=15).posterior.mean,
        sliding_bowl(50, 1)[0][:, 2:],
    )
    error = posterior_mean.shift(tasks) - 0.3 * np.sin(3 * tasks)
    assert error.std(axis=0).max() < 0.01


def test_the_shifts_average_zero_and_a_diverged_one_is_started_afresh():
    fit = fitted("aligned", rounds=4)
    posterior_mean = fit.posterior.mean
    np.testing.assert_allclose(
        posterior_mean.shift(posterior_mean.kernel.reference).mean(axis=0), 0, atol=1e-9
    )
    assert fit.reset_diverged_shifts() is None
    reset = replace(fit, shifts=fit.shifts * [1, 20]).reset_diverged_shifts()
    np.testing.assert_array_equal(reset.shifts, fit.shifts * [1, 0])
