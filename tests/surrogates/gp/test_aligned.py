from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from pmto.surrogates._base import AlignedTuning
from pmto.surrogates._gp import Observations
from pmto.surrogates._gp.aligned_rounds import fit_aligned, refit_aligned
from tests.surrogates.support import aligned, fitted, objective_of, sliding_bowl


def test_the_loss_is_a_gaussian_density_with_the_right_gradient():
    fit = aligned(30)
    shifts, slopes, context = fit.gp.shifts, fit.points[:, -2:], fit.context
    covariance = fit.gp.landscape(fit.points[:, :-2]) + fit.gp.noise * np.eye(30)
    centring = np.eye(30) - 1 / 30  # So few rows are all the reference.
    for v in range(2):
        views = np.hstack(
            [context * shifts.kernel.inverse_lengthscales[v], context @ shifts.kernel.ridges[v]]
        )
        centred = centring @ np.exp(-cdist(views, views, "sqeuclidean") / 2) @ centring
        covariance += shifts.variances[v] * np.outer(slopes[:, v], slopes[:, v]) * centred
    density = multivariate_normal((slopes * fit.shifts).sum(axis=1), covariance).logpdf(fit.warped)
    rest = fit.hyperparameters.neg_log_prior(fit.theta) + fit.gp.tie() - 15 * np.log(2 * np.pi)
    expected = rest - density - fit.warp.log_slope(fit.data.values).sum()
    objective = objective_of(fit)
    [loss], [gradient] = objective(fit.theta[None])
    assert [loss, fit.loss] == pytest.approx([expected] * 2, abs=1e-5)
    numeric = approx_fprime(fit.theta, lambda theta: objective(theta[None])[0][0], 1e-6)
    np.testing.assert_allclose(gradient, numeric, atol=2e-3, rtol=1e-3)


def test_the_shifts_learn_how_the_bowl_moves_and_average_zero():
    fit, tasks = aligned(80, turns=15), sliding_bowl(50, 1)[0][:, 2:]
    assert (fit.posterior.shift(tasks) - 0.3 * np.sin(3 * tasks)).std(axis=0).max() < 0.01
    np.testing.assert_allclose(fit.posterior.shift(fit.gp.shifts.reference).mean(0), 0, atol=1e-8)


def test_a_search_follows_the_mean_and_its_gradient():
    gp, new = aligned().posterior, sliding_bowl(5, seed=1)[0]
    moments = gp.fix_context(new[:, 2:])(new[:, :2], np.arange(5))
    np.testing.assert_allclose(moments.mean, gp.mean(new), atol=1e-10)
    numeric = [(gp.mean(new + step) - gp.mean(new - step)) / 2e-5 for step in 1e-5 * np.eye(2, 4)]
    np.testing.assert_allclose(moments.mean_gradient, np.transpose(numeric), atol=1e-5)


def test_pending_trials_keep_the_mean_and_shrink_the_variance_as_conditioning_does():
    before, inputs = aligned().posterior, sliding_bowl(12, seed=1)[0]
    after, joint = before.believing(inputs[:4]), before.joint(inputs)
    np.testing.assert_allclose(after.mean(inputs), before.mean(inputs), atol=1e-9)
    covariance = joint.covariance(joint)
    gain = np.linalg.solve(covariance[:4, :4] + before.noise * np.eye(4), covariance[:4])
    expected = (covariance - covariance[:, :4] @ gain).diagonal()
    np.testing.assert_allclose(after.moments(inputs).std ** 2, expected, rtol=1e-5)


def test_one_row_beyond_the_basis_changes_little():
    inputs, costs = sliding_bowl(901)
    fit = aligned(900, turns=2)
    assert costs[-1] > costs.min()
    grown, at = fit.extended(Observations.exact(inputs, costs)), sliding_bowl(50, 1)[0]
    before, after = fit.posterior.moments(at), grown.posterior.moments(at)
    np.testing.assert_allclose(after.mean, before.mean, atol=0.02)
    np.testing.assert_allclose(after.std, before.std, rtol=0.15)


def test_on_a_sliding_bowl_the_aligned_gp_is_chosen_predicts_better_and_is_stored():
    data, (inputs, costs) = Observations.exact(*sliding_bowl(80)), sliding_bowl(200, seed=1)
    fit = fitted(data, 2, is_cost=True)

    def error(model):
        return np.abs(model.unwarped(model.gp.mean(inputs))[0] - costs).mean()

    assert fit.lead > 0 and error(fit.surrogate) < 0.5 * error(fit.additive_surrogate)
    read = fitted(data, 2, fit.to_arrays(), is_cost=True)
    assert error(read.surrogate) == error(fit.surrogate)
    other = replace(data, inputs=data.inputs[::-1])
    assert type(fit).restored(other, fit.spec, fit.to_arrays()).aligned is None


@pytest.mark.parametrize("seed", range(3))
def test_a_precise_fit_that_new_rows_surprise_is_mended_and_not_given_up(seed):
    inputs, costs = sliding_bowl(140, seed)
    data, rng = Observations.exact(inputs, costs), np.random.default_rng(seed)
    fit = fit_aligned(data[:120], 2, AlignedTuning(restart_growth=1.01), "cpu", rng)
    for _ in range(3):
        fit = refit_aligned(fit, data[:120], rng)
    rough = Observations.exact(inputs, costs + 3e-4 * (np.arange(140) >= 120) * np.cos(range(140)))
    assert fit.extended(rough).loss > 0
    assert refit_aligned(fit, rough, rng).loss < 0.8 * fit.loss  # A fresh fit reaches 0.7.
