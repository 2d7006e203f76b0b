from dataclasses import replace

import gpytorch
import numpy as np
import pytest
import torch
from scipy import stats
from scipy.optimize import approx_fprime, minimize, rosen, rosen_der

from pmto.surrogates._base import OutputTuning
from pmto.surrogates._gp import Observations, tied_ends
from pmto.surrogates._gp.lbfgs import lbfgs
from pmto.surrogates._gp.likelihoods import Bounds
from pmto.surrogates._gp.optimise import maximised
from pmto.surrogates._predict import ModelList, basis_rows, bowl
from tests.surrogates.support import at_random_hyperparameters, fitted, objective_of

INPUTS = np.random.default_rng(0).random((25, 5))
DATA = Observations.exact(INPUTS, np.exp(np.cos(6 * INPUTS).mean(axis=1)))


@pytest.fixture
def fit():
    return at_random_hyperparameters(DATA, 3, is_cost=True)


@pytest.mark.parametrize("n_levels", [1, 3])
def test_the_likelihood_is_a_normal_density_and_its_gradient_exact(n_levels):
    levels, errors = np.arange(25) % n_levels, np.linspace(0, 0.1, 25)
    data = replace(DATA, levels=levels, errors=errors)
    fit = at_random_hyperparameters(data, 3, n_levels=n_levels, hidden=(4,), is_cost=True)
    covariance = truth = fit.gp.kernel(np.column_stack([INPUTS, 0 * levels])[:, : 4 + n_levels])
    if n_levels > 1:
        of = fit.gp.kernel.terms[0].right.term.transform
        loadings = np.append(1, of.loadings)[levels]
        covariance = truth * np.outer(loadings, loadings)
        for level, discrepancy in enumerate(of.discrepancies[0], 1):
            covariance += np.outer(levels == level, levels == level) * (discrepancy * truth + 1)
    slopes = (fit.warp(data.values + 1e-7) - fit.warp(data.values)) / 1e-7
    noise = fit.gp.noise[0, levels] + (errors * slopes) ** 2
    density = stats.multivariate_normal(fit.prior_mean, covariance + np.diag(noise))
    expected = -density.logpdf(fit.warped) - 12.5 * np.log(2 * np.pi)
    expected += fit.hyperparameters.neg_log_prior(fit.theta) - np.log(slopes * fit.warp.scale).sum()
    objective = objective_of(fit)
    [loss], [gradient] = objective(fit.theta[None])
    assert [loss, fit.loss] == pytest.approx([expected] * 2, rel=1e-4)
    numeric = approx_fprime(fit.theta, lambda theta: objective(theta[None])[0][0], 1e-7)
    np.testing.assert_allclose(gradient, numeric, atol=2e-3)


def test_outputs_that_are_fitted_in_a_batch_come_out_as_they_do_alone():
    fits = [
        at_random_hyperparameters(
            replace(DATA, values=np.sin(k * INPUTS[:, k]) + INPUTS[:, 0]), 3, k
        )
        for k in range(1, 4)
    ]

    def thetas(numbers):
        rngs = [np.random.default_rng(k) for k in numbers]
        found = maximised([fits[k] for k in numbers], [6] * len(rngs), rngs, "cpu")
        assert all(new.loss < fits[k].loss for new, k in zip(found, numbers, strict=True))
        return [fit.theta for fit in found]

    np.testing.assert_allclose(thetas(range(3)), [thetas([k])[0] for k in range(3)], atol=1e-6)


def test_the_batched_lbfgs_agrees_with_scipys_on_a_bounded_valley():
    starts = np.random.default_rng(0).uniform(-0.8, 0.8, (5, 3))
    found = lbfgs(
        lambda x, _: (rosen(x.T), rosen_der(x.T).T), starts, 0 * starts - 0.8, 0 * starts + 0.8, 200
    )
    expected = minimize(rosen, [0.5] * 3, bounds=[(-0.8, 0.8)] * 3)
    np.testing.assert_allclose(rosen(found.T), expected.fun, atol=5e-3)


def test_the_posterior_agrees_with_gpytorchs(fit):
    gp, new = fit.posterior, np.random.default_rng(1).random((4, 5))

    class Ours(gpytorch.kernels.Kernel):
        def forward(self, a, b, **_):
            return torch.tensor(gp.basis.kernel(a.numpy(), b.numpy()))

    class Peer(gpytorch.models.ExactGP):
        def forward(self, x):
            mean = 0.03 * (12 * (x[:, :3] - 0.5) ** 2 - 1).sum(1)
            return gpytorch.distributions.MultivariateNormal(mean, Ours()(x))

    noise = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(torch.tensor(gp.basis.noise))
    expected = Peer(torch.tensor(INPUTS), torch.tensor(fit.warped), noise).eval()(torch.tensor(new))
    np.testing.assert_allclose(gp.moments(new)[:2], [expected.mean, expected.stddev], atol=1e-6)
    covariance = gp.joint(new).covariance(gp.joint(new))
    np.testing.assert_allclose(covariance, expected.covariance_matrix, atol=1e-6)


def test_a_search_gets_the_gradients_of_the_moments(fit):
    gp, new = fit.posterior, np.random.default_rng(1).random((4, 5))
    moments = gp.fix_context(new[:, 3:])(new[:, :3], np.arange(4))
    for v, step in enumerate(1e-5 * np.eye(3, 5)):
        slopes = (np.array(gp.moments(new + step)[:2]) - gp.moments(new - step)[:2]) / 2e-5
        np.testing.assert_allclose([part[:, v] for part in moments[2:]], slopes, atol=1e-5)


def test_a_list_of_models_gives_the_bits_that_each_gives_alone():
    models = [fitted(replace(DATA, values=INPUTS[:, k] ** 2), 3).surrogate for k in range(3)]
    new, rows = np.random.default_rng(1).random((11, 5)), np.arange(11)
    together = ModelList(models).fix_context(new[:, 3:])(new[:, :3], rows)
    for k, model in enumerate(models):
        alone = model.gp.fix_context(new[:, 3:])(new[:2, :3], rows[:2])
        for whole, own in zip(together, alone, strict=True):
            np.testing.assert_array_equal(whole[k, :2], own)


def test_draws_have_the_posteriors_covariance_where_they_are_pinned(fit):
    gp, rng = fit.posterior, np.random.default_rng(1)
    pins, count = rng.random((3, 5)), 4000
    rows, draws = np.tile(pins, (count, 1)), np.arange(count).repeat(3)
    values = gp.draws(pins, count, rng).moments(rows, draws, with_std=False).mean.reshape(count, 3)
    covariance = gp.joint(pins).covariance(gp.joint(pins))
    np.testing.assert_allclose(np.cov(values.T), covariance, atol=0.08 * covariance.max())
    np.testing.assert_allclose(values.mean(0), gp.mean(pins), atol=0.06 * covariance.max() ** 0.5)


def test_left_out_forecasts_equal_those_of_refits_and_are_scored_by_students_t(fit):
    covariance = fit.gp.kernel(INPUTS) + fit.posterior.noise * np.eye(25)
    prior, (means, stds) = bowl(INPUTS, fit.gp.bowl_depths), np.empty((2, 25))
    for row, rest in enumerate(~np.eye(25, dtype=bool)):
        weights = np.linalg.solve(covariance[rest][:, rest], covariance[rest, row])
        means[row] = prior[row] + weights @ (fit.warped - prior)[rest]
        stds[row] = np.sqrt(covariance[row, row] - weights @ covariance[rest, row])
    np.testing.assert_allclose(fit.left_out[1:], [means, stds], rtol=1e-5)
    scales = np.geomspace(0.2, 10, 12)[:, None]
    best = stats.t.logpdf(fit.warped, 4, means, scales * stds).mean(axis=1).max()
    jacobian = np.log((fit.warp(DATA.values + 1e-7) - fit.warped) / 1e-7).mean()
    expected = stats.t.logpdf(0, 4) - best - jacobian
    assert fit.neg_log_density(*fit.left_out) == pytest.approx(expected, abs=1e-4)


def test_censored_rows_give_the_moments_that_rejection_sampling_does():
    rng, places = np.random.default_rng(0), np.array([0, 0.3, 0.5, 1.0])
    covariance = np.exp(-2 * np.subtract.outer(places, places) ** 2) + 0.05 * np.eye(4)
    bounds, sides = np.array([0.2, 0, 0.5, 0]), np.array([1.0, 1, -1, -1])
    draws = rng.multivariate_normal(np.zeros(4), covariance, 400_000)
    kept = draws[(sides * (draws - bounds) > 0).all(axis=1)]
    [offsets], [variances] = Bounds.propagated(covariance, bounds, sides).site(None)
    gain = covariance @ np.linalg.inv(covariance + np.diag(variances))
    np.testing.assert_allclose(gain @ (bounds + offsets), kept.mean(axis=0), atol=0.03)
    np.testing.assert_allclose(np.diag(covariance - gain @ covariance), kept.var(axis=0), atol=0.04)


def test_the_classifier_finds_a_round_hole_and_no_pattern_in_chance():
    rng = np.random.default_rng(0)
    inputs, unseen = rng.random((2, 200, 2))

    def classifier(bad):
        return fitted(replace(Observations.exact(inputs, 1.0 * bad), sides=2.0 * bad - 1), 1)

    hole = classifier(np.linalg.norm(inputs - 0.5, axis=1) < 0.3)
    right = (hole.surrogate.gp.mean(unseen) > 0) == (np.linalg.norm(unseen - 0.5, axis=1) < 0.3)
    assert hole.shows_pattern and right.mean() > 0.94
    assert not classifier(rng.random(200) < 0.2).shows_pattern


@pytest.mark.parametrize("count", [5, 901, 3000, 3001, 10_000, 100_000])
def test_the_basis_keeps_the_rows_that_fill_the_space(count):
    rows = basis_rows(count)
    assert (rows[0], rows[-1], len(rows)) == (0, count - 1, min(count, 900))
    assert (np.diff(rows) > 0).all() and (rows < 100).sum() >= min(count, 25)


def with_noise(data, variance):
    fit = at_random_hyperparameters(data, 1)
    space, theta = fit.hyperparameters, fit.hyperparameters.start.copy()
    space.part(theta, fit.prior.noise)[:] = np.log(variance)
    space.part(theta, fit.prior.exponent)[:] = 1
    return replace(fit, theta=theta)


def test_rows_beyond_the_basis_still_average_out_noise():
    rng = np.random.default_rng(0)
    inputs = rng.random((6000, 2))
    truth = np.sin(3 * inputs[:, 0]) + inputs[:, 1]
    fit = with_noise(Observations.exact(inputs, truth + rng.standard_normal(6000)), 0.7)
    basis_alone = replace(fit, data=fit.data[fit.basis_rows])
    errors = [
        np.std(each.warp.invert(each.posterior.mean(inputs[:300])) - truth[:300])
        for each in (fit, basis_alone)
    ]
    assert errors[0] < 0.65 * errors[1]


@pytest.mark.parametrize("side", [-1, 1])
def test_ties_beyond_the_basis_are_bounds_too(side):
    """Half of 1,600 results rest at 0. Expectation propagation on all rows is the reference."""
    rng = np.random.default_rng(0)
    inputs = rng.random((1600, 2))
    values = -side * np.maximum(inputs[:, 0] - 0.5 + 0.1 * rng.standard_normal(1600), 0)
    sides = tied_ends(values, OutputTuning())
    assert np.array_equal(sides, side * (values == 0))
    fit = with_noise(replace(Observations.exact(inputs, values), sides=sides), 0.01 / values.var())
    whole, basis_alone = replace(fit), replace(fit, data=fit.data[fit.basis_rows])
    vars(whole)["basis_rows"], vars(basis_alone)["warp"] = np.arange(1600), fit.warp
    at = inputs[np.abs(inputs[:, 0] - 0.5) < 0.15]
    expected = whole.posterior.moments(at)
    errors = [np.abs(each.posterior.mean(at) - expected.mean) for each in (fit, basis_alone)]
    assert len(fit.basis_rows) == 900 and (errors[0] < 0.5 * expected.std).all()
    assert errors[0].mean() < 0.3 * errors[1].mean()


def test_forecasts_that_came_out_badly_widen_the_deviations():
    inputs = np.random.default_rng(0).random((60, 2))
    data = Observations.exact(inputs, inputs.sum(axis=1))
    stored = fitted(data[:40], 1).to_arrays()
    surprising = replace(data, values=data.values + 0.3 * (np.arange(60) >= 40))
    assert fitted(data, 1, stored).surrogate.inflation < 1.3
    assert fitted(surprising, 1, stored).surrogate.inflation > 3


def test_a_stored_fit_is_not_reused_for_changed_results():
    stored, changed = fitted(DATA, 3).to_arrays(), replace(DATA, values=np.sin(9 * INPUTS[:, 0]))
    assert np.array_equal(fitted(DATA, 3, stored, least_new_rows=5).theta, stored["standard"])
    assert not np.allclose(fitted(changed, 3, stored, least_new_rows=5).theta, stored["standard"])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_tail_on_either_side_is_drawn_in(sign):
    rng = np.random.default_rng(0)
    inputs, new = rng.random((40, 3)), rng.uniform(0.2, 0.8, (50, 3))
    model = fitted(Observations.exact(inputs, sign * np.exp(4 * inputs.sum(axis=1))), 2).surrogate
    found = model.unwarped(model.gp.mean(new))[0]
    assert np.median(np.abs(found / (sign * np.exp(4 * new.sum(axis=1))) - 1)) < 0.03
