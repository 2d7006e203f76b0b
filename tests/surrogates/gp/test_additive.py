from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

from pmto.surrogates._base import AdditivePriors, OutputTuning
from pmto.surrogates._gp import Observations, OutputFit, OutputSpec
from pmto.surrogates._gp.additive_fit import AdditiveFit
from pmto.surrogates._gp.additive_likelihood import AdditiveSpace, neg_log_likelihood
from pmto.surrogates._gp.censoring import sites
from pmto.surrogates._predict import bowl

SPACE = AdditiveSpace(3, 5, AdditivePriors())


@pytest.fixture
def fit():
    rng = np.random.default_rng(0)
    inputs, theta = rng.random((25, 5)), 0.6 * rng.standard_normal(len(SPACE.std))
    return AdditiveFit(SPACE, Observations.exact(inputs, np.exp(inputs.sum(axis=1))), theta, 0.1)


def by_the_formula(kernel, first, second):
    def entry(a, b):
        gap = (a - b) + kernel.bends * ((a - 0.5) ** 2 - (b - 0.5) ** 2)
        far = 5**0.5 * np.linalg.norm([*(gap * kernel.rough_rates), *(gap @ kernel.ridges)])
        scaled = gap * kernel.additive_rates
        each = np.mean(np.cos(np.outer(scaled[:3], [1, 2.5, 4.5])) @ [0.7, 0.25, 0.05])
        modulation = np.exp(-0.5 * np.sum(scaled[3:] ** 2))
        terms = [
            (1 + far + far**2 / 3) * np.exp(-far),
            np.exp(-0.5 * np.sum((gap * kernel.smooth_rates) ** 2)),
            np.exp(-0.5 * np.sum((gap[3:] * kernel.offset_rates) ** 2)),
            each * modulation,
            each**2 * modulation,
        ]
        return 1 + kernel.variances @ terms

    return np.array([[entry(a, b) for b in second] for a in first])


@pytest.mark.parametrize("n_levels", [1, 3])
def test_the_likelihood_is_a_normal_density_and_its_gradient_exact(fit, n_levels):
    space, inputs = replace(SPACE, scales=(1, 0.5, 1, 1, 0), n_levels=n_levels), fit.data.inputs
    theta = 0.6 * np.random.default_rng(1).standard_normal(len(space.std))
    extra, levels = np.linspace(0, 0.1, 25), np.arange(25) % n_levels

    def loss(theta):
        return neg_log_likelihood(space, theta, inputs, levels, fit.bounds, extra)

    of, truth = space.fidelities(theta), by_the_formula(space.kernel(theta), inputs, inputs)
    covariance = truth * np.outer(of.loadings[levels], of.loadings[levels])
    for level in range(1, n_levels):
        covariance += np.outer(levels == level, levels == level) * (
            of.discrepancies[level] * truth + 1
        )
    density = stats.multivariate_normal(cov=covariance + np.diag(extra + of.noise[levels]))
    assert loss(theta).loss == pytest.approx(-density.logpdf(fit.bounds) - 12.5 * np.log(2 * np.pi))
    numeric = approx_fprime(theta, lambda theta: loss(theta).loss, 1e-7)
    np.testing.assert_allclose(loss(theta).by_theta, numeric, atol=1e-3)


def test_the_posterior_and_its_gradients_match_the_textbook(fit):
    gp, new = fit.posterior, np.random.default_rng(1).random((4, 5))
    train = by_the_formula(gp.kernel, fit.data.inputs, fit.data.inputs) + gp.noise * np.eye(25)
    cross = by_the_formula(gp.kernel, new, fit.data.inputs)
    mean = cross @ np.linalg.solve(train, fit.bounds - bowl(fit.data.inputs[:, :3], 0.1))
    covariance = by_the_formula(gp.kernel, new, new) - cross @ np.linalg.solve(train, cross.T)
    expected = [mean + bowl(new[:, :3], 0.1), np.sqrt(covariance.diagonal())]
    np.testing.assert_allclose(gp.predict(new), expected, atol=1e-6)
    np.testing.assert_allclose(gp.joint(new).covariance(gp.joint(new)), covariance, atol=1e-6)
    moments = gp.fix_context(new[:, 3:])(new[:, :3], np.arange(4))
    for v in range(3):
        step = 1e-5 * np.eye(5)[v]
        slopes = (np.array(gp.predict(new + step)) - gp.predict(new - step)) / 2e-5
        np.testing.assert_allclose([part[:, v] for part in moments[2:]], slopes, atol=1e-5)


def test_draws_have_the_posteriors_covariance_where_they_are_pinned(fit):
    gp, rng = fit.posterior, np.random.default_rng(1)
    pins, count = rng.random((3, 5)), 4000
    rows = np.tile(pins, (count, 1))
    at = gp.draws(pins, count, rng)(rows[:, 3:], np.arange(count).repeat(3))
    values = at(rows[:, :3], np.arange(len(rows))).mean.reshape(count, 3)
    covariance = gp.joint(pins).covariance(gp.joint(pins))
    np.testing.assert_allclose(np.cov(values.T), covariance, atol=0.08 * covariance.max())
    np.testing.assert_allclose(
        values.mean(axis=0), gp.mean(pins), atol=0.06 * covariance.max() ** 0.5
    )


def test_left_out_errors_equal_those_of_refits(fit):
    errors, _ = fit.standardised(*fit.left_out)
    covariance = by_the_formula(fit.posterior.kernel, fit.data.inputs, fit.data.inputs)
    covariance += fit.posterior.noise * np.eye(25)
    targets = fit.bounds - bowl(fit.data.inputs[:, :3], 0.1)
    weights = np.linalg.solve(covariance[1:, 1:], covariance[0, 1:])
    std = np.sqrt(covariance[0, 0] - weights @ covariance[0, 1:])
    assert errors[0] == pytest.approx((targets[0] - weights @ targets[1:]) / std, rel=1e-5)


def test_censored_rows_give_the_moments_that_rejection_sampling_does():
    rng, places = np.random.default_rng(0), np.array([0, 0.3, 0.5, 1.0])
    covariance = np.exp(-2 * np.subtract.outer(places, places) ** 2) + 0.05 * np.eye(4)
    bounds, sides = np.array([0.2, 0, 0.5, 0]), np.array([1.0, 1, -1, -1])
    draws = rng.multivariate_normal(np.zeros(4), covariance, 400_000)
    kept = draws[(sides * (draws - bounds) > 0).all(axis=1)]
    offsets, variances = sites(covariance, bounds, sides)
    gain = covariance @ np.linalg.inv(covariance + np.diag(variances))
    np.testing.assert_allclose(gain @ (bounds + offsets), kept.mean(axis=0), atol=0.03)
    np.testing.assert_allclose(np.diag(covariance - gain @ covariance), kept.var(axis=0), atol=0.04)


def test_rows_beyond_the_basis_still_average_out_noise():
    rng, space = np.random.default_rng(0), AdditiveSpace(1, 2, AdditivePriors())
    inputs, theta = rng.random((6000, 2)), 0 * space.std
    truth = np.sin(3 * inputs[:, 0]) + inputs[:, 1]
    theta[space.slices["noise"]], theta[space.slices["warp"].start] = 2.2, 1
    fit = AdditiveFit(space, Observations.exact(inputs, truth + rng.standard_normal(6000)), theta)
    basis_alone = replace(fit.posterior, weights=fit._conditioned[3])
    errors = [
        np.std(fit.warp.invert(gp.mean(inputs[:300])) - truth[:300])
        for gp in (fit.posterior, basis_alone)
    ]
    assert errors[0] < 0.65 * errors[1]


def fitted(inputs, values, stored=None, least_new_rows=1):
    spec = OutputSpec(inputs.shape[1] - 1, OutputTuning())
    fit = OutputFit.restored(Observations.exact(inputs, values), spec, stored or {})
    return fit.updated(least_new_rows, np.random.default_rng(0))


def test_forecasts_that_came_out_badly_widen_the_deviations():
    inputs = np.random.default_rng(0).random((60, 2))
    values = inputs.sum(axis=1)
    stored = fitted(inputs[:40], values[:40]).to_arrays()
    surprising = values + 0.3 * (np.arange(60) >= 40)
    assert fitted(inputs, values, stored).surrogate.inflation < 1.3
    assert fitted(inputs, surprising, stored).surrogate.inflation > 3


def test_a_stored_fit_is_not_reused_for_changed_results():
    inputs = np.random.default_rng(0).random((30, 2))
    stored = fitted(inputs, inputs.sum(axis=1)).to_arrays()
    assert np.array_equal(fitted(inputs, inputs.sum(axis=1), stored, 5).theta, stored["theta"])
    assert not np.allclose(
        fitted(inputs, np.sin(9 * inputs[:, 0]), stored, 5).theta, stored["theta"]
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_tail_on_either_side_is_drawn_in(sign):
    rng = np.random.default_rng(0)
    inputs, new = rng.random((40, 3)), rng.uniform(0.2, 0.8, (50, 3))
    model = fitted(inputs, sign * np.exp(4 * inputs.sum(axis=1))).surrogate
    found = model.unwarped(model.gp.mean(new))[0]
    assert np.median(np.abs(found / (sign * np.exp(4 * new.sum(axis=1))) - 1)) < 0.03
