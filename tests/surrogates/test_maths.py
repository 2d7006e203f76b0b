from dataclasses import replace

import gpytorch
import numpy as np
import pytest
import torch
from gpytorch.distributions import MultivariateNormal
from scipy.optimize import approx_fprime, minimize, rosen, rosen_der
from scipy.stats import boxcox, multivariate_normal

from pmto.surrogates._gp.aligned import AlignedFit
from pmto.surrogates._gp.classifier import fit_classifier
from pmto.surrogates._gp.posterior import MOST_INDUCING_POINTS, Posterior, inducing_rows
from pmto.surrogates._gp.rbf import RbfGP, Schedule
from pmto.surrogates._gp.selection import SPECS
from pmto.surrogates._optim.bfgs import descend
from pmto.surrogates._predict.kernel import log2_rbf, matern_parts, rbf
from pmto.surrogates._predict.warp import Warp, cap_penalties


def sliding_bowl(count, seed=0):
    inputs = np.random.default_rng(seed).random((count, 4))
    centres = 0.5 + 0.3 * np.sin(3 * inputs[:, 2:])
    return inputs, np.square(inputs[:, :2] - centres).sum(axis=1)


def fitted(name, count=40, rounds=1):
    rng = np.random.default_rng(0)
    return AlignedFit.start(SPECS[name], *sliding_bowl(count), 2, rng).refined(rounds, 3, rng)


def test_kernels_agree_with_gpytorch():
    a, b = torch.tensor(np.random.default_rng(0).normal(size=(2, 7, 3)))
    for peer, ours in (
        (gpytorch.kernels.RBFKernel(), rbf(a, b)),
        (gpytorch.kernels.MaternKernel(), matern_parts(log2_rbf(a, b))[0]),
    ):
        peer.double().lengthscale = torch.ones(1, dtype=torch.float64)
        np.testing.assert_allclose(ours, peer(a, b).to_dense().detach(), atol=1e-10)


def test_warp_is_standardised_box_cox_and_inverts():
    costs = np.random.default_rng(0).lognormal(size=30)
    warp = Warp.of(costs, 0.3, 0.02)
    expected = boxcox((costs - costs.min()) / warp.scale + 0.02, 0.3)
    np.testing.assert_allclose(warp(costs), (expected - expected.mean()) / expected.std())
    np.testing.assert_allclose(warp.invert(warp(costs - 1)), costs - 1, atol=1e-10)


def test_only_a_far_off_penalty_is_capped():
    costs = np.linspace(0, 1, 20)
    np.testing.assert_array_equal(cap_penalties(np.exp(20 * costs)), np.exp(20 * costs))
    assert cap_penalties(np.append(costs, 1e10)).tolist() == [*costs, 2]


@pytest.mark.parametrize("name", SPECS)
def test_evidence_is_a_gaussian_density_with_the_right_gradient(name):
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


@pytest.mark.parametrize("name", SPECS)
def test_the_numpy_mean_and_slope_equal_the_textbook_formula(name):
    conditioned, inputs = fitted(name).posterior, sliding_bowl(5, seed=1)[0]
    mean, at = conditioned.mean.linearise(inputs)
    known = conditioned.points
    weights = np.linalg.solve(
        conditioned.kernel.covariance(known, known) + np.diag(conditioned.noise),
        conditioned.targets,
    )

    def latent(z):
        return conditioned.kernel.latent(z, at.context, known.z, known.context) @ weights

    np.testing.assert_allclose(mean, latent(at.z), atol=1e-7)
    step = np.array([1e-5, 0])
    np.testing.assert_allclose(
        at.slopes[:, 0], (latent(at.z + step) - latent(at.z - step)) / 2e-5, atol=1e-4
    )


def test_left_out_errors_equal_a_refit_without_the_row():
    conditioned = fitted("aligned").posterior
    rest = Posterior(
        conditioned.kernel,
        conditioned.points[1:],
        conditioned.targets[1:],
        conditioned.noise[1:],
        "cpu",
    )
    mean = conditioned.kernel.covariance(conditioned.points[:1], rest.points) @ rest.mean.weights
    errors, variances = conditioned.loo_residuals
    assert errors[0] == pytest.approx(conditioned.targets[0] - mean[0], abs=1e-6)
    assert variances[0] == pytest.approx(
        rest.variance(conditioned.points[:1])[0] + conditioned.noise[0], rel=1e-4
    )


@pytest.mark.parametrize("count", [800, MOST_INDUCING_POINTS])
def test_one_more_row_changes_little_at_any_size(count):
    rng, (inputs, costs) = np.random.default_rng(0), sliding_bowl(count + 1)
    costs[0] = -0.01  # The lowest cost sets the scale, so it is held fixed.
    fit = AlignedFit.start(SPECS["aligned"], inputs[:-1], costs[:-1], 2, rng).refined(2, 3, rng)
    before, after = fit.posterior, fit.append_data(inputs, costs).posterior
    assert (before.exact, after.exact) == (True, count == 800)
    (old, at), (new, new_at) = (p.mean.linearise(sliding_bowl(50, 1)[0]) for p in (before, after))
    np.testing.assert_allclose(new, old, atol=0.02)
    np.testing.assert_allclose(after.variance(new_at), before.variance(at), rtol=0.2)


def test_the_shifts_learn_how_the_bowl_moves():
    posterior_mean, tasks = (
        fitted("aligned", 80, rounds=15).posterior.mean,
        sliding_bowl(50, 1)[0][:, 2:],
    )
    error = posterior_mean.shift(tasks) - 0.3 * np.sin(3 * tasks)
    assert error.std(axis=0).max() < 0.01


def test_the_shifts_average_zero_and_a_wild_one_is_started_afresh():
    fit = fitted("aligned", rounds=4)
    posterior_mean = fit.posterior.mean
    np.testing.assert_allclose(
        posterior_mean.shift(posterior_mean.kernel.reference).mean(axis=0), 0, atol=1e-9
    )
    assert fit.reset_diverged_shifts() is None
    reset = replace(fit, shifts=fit.shifts * [1, 20]).reset_diverged_shifts()
    np.testing.assert_array_equal(reset.shifts, fit.shifts * [1, 0])


def test_the_papers_gp_is_exact_past_800_rows():
    inputs, costs = sliding_bowl(801)
    gp = RbfGP(inputs, costs[None]).fit(Schedule(2, 0.1), np.random.default_rng(0))
    covariance = gp.kernel.outputscale.item() * rbf(
        inputs * gp.inverse_lengthscales, inputs * gp.inverse_lengthscales
    )
    covariance += gp.likelihood.noise.item() * np.eye(801)
    mean = gp.targets[0].numpy() - gp.likelihood.noise.item() * np.linalg.solve(
        covariance, gp.targets[0].numpy()
    )
    np.testing.assert_allclose(gp.moments(gp.inputs)[0][0], mean, atol=1e-8)


def test_the_papers_gp_takes_the_steps_of_torchs_adam_on_gpytorchs_likelihood():
    inputs, costs = sliding_bowl(40)
    targets = np.array([costs, np.sin(9 * costs)])
    ours = RbfGP(inputs, targets).fit(Schedule(15, 0.1), np.random.default_rng(0))
    peer = RbfGP(inputs, targets)
    optimiser = torch.optim.Adam(peer.parameters(), lr=0.1)
    for _ in range(15):
        optimiser.zero_grad()
        prior = MultivariateNormal(0 * peer.targets, peer.kernel(peer.inputs))
        (-peer.likelihood(prior).log_prob(peer.targets).sum()).backward()
        optimiser.step()
    np.testing.assert_allclose(ours.raw, peer.raw, atol=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_other_tasks_never_raise_a_tasks_information_gain(seed):
    rng = np.random.default_rng(seed)
    x, tasks = rng.random((4, 6, 2)), rng.random((4, 1, 2)).repeat(6, axis=1)
    inputs = np.concatenate([x, tasks], axis=2).reshape(24, 4)
    raw = rng.normal(size=6) + [-3, 0, -4, -4, -4, -4]

    def gain(known):
        """Half the log determinant of I + K/σ², from the GP's own factor."""
        gp = RbfGP(known, np.zeros((1, len(known))), np.roll(raw, -1))
        return (
            gp._factor(gp.inputs)[0].diagonal().log().sum()
            - len(known) / 2 * gp.likelihood.noise.log()
        ).item()

    alone, given_others = gain(inputs[:6]), gain(inputs) - gain(inputs[6:])
    assert 0 < given_others < alone


def test_the_batched_search_agrees_with_scipy_on_a_bounded_valley():
    def slope(x, _):
        return rosen((0.8 * x).T), 0.8 * np.array([rosen_der(0.8 * row) for row in x])

    found, _ = descend(slope, np.random.default_rng(0).random((6, 2)), 200)
    expected = minimize(lambda x: rosen(0.8 * x), [0.5, 0.5], bounds=[(0, 1)] * 2).x
    np.testing.assert_allclose(found, np.tile(expected, (6, 1)), atol=1e-3)


def test_the_classifier_finds_a_round_hole_and_no_pattern_in_chance():
    rng = np.random.default_rng(0)
    inputs, unseen = rng.random((2, 200, 2))
    boundary = fit_classifier(inputs, np.linalg.norm(inputs - 0.5, axis=1) > 0.3).region(0)
    assert (
        np.mean(
            (boundary.signed_distance(unseen)[0] > 0)
            == (np.linalg.norm(unseen - 0.5, axis=1) > 0.3)
        )
        > 0.94
    )
    assert fit_classifier(inputs, rng.random(200) > 0.2) is None


@pytest.mark.parametrize("count", [5, 901, 3000, 3001, 10_000, 100_000])
def test_the_basis_keeps_the_rows_that_fill_the_space(count):
    rows = inducing_rows(count)
    assert (rows[0], rows[-1], len(rows)) == (0, count - 1, min(count, 900))
    assert (np.diff(rows) > 0).all() and (rows < 100).sum() >= min(count, 25)
