import numpy as np
import pytest

from pmto.surrogates._gp.aligned import AlignedFit
from pmto.surrogates._gp.posterior import MOST_INDUCING_POINTS, Posterior, inducing_rows
from pmto.surrogates._gp.selection import SPECS
from tests.surrogates.support import fitted, sliding_bowl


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


@pytest.mark.parametrize("count", [5, 901, 3000, 3001, 10_000, 100_000])
def test_the_inducing_points_keep_the_rows_that_fill_the_space(count):
    rows = inducing_rows(count)
    assert (rows[0], rows[-1], len(rows)) == (0, count - 1, min(count, 900))
    assert (np.diff(rows) > 0).all() and (rows < 100).sum() >= min(count, 25)


@pytest.mark.parametrize("name", ["aligned", "rbf"])
def test_pending_trials_keep_the_mean_and_shrink_the_variance_as_conditioning_does(name):
    before = fitted(name).posterior
    inputs = sliding_bowl(12, seed=1)[0]
    after = before.kriging_believer(inputs[:4])
    mean, at = before.mean.linearise(inputs)
    np.testing.assert_allclose(after.mean.linearise(inputs)[0], mean, atol=1e-7)

    prior, known = before.kernel.covariance, before.points
    noisy = prior(known, known) + np.diag(before.noise)
    joint = prior(at, at) - prior(at, known) @ np.linalg.solve(noisy, prior(known, at))
    gain = np.linalg.solve(joint[:4, :4] + before.noise.min() * np.eye(4), joint[:4])
    np.testing.assert_allclose(
        after.variance(at), (joint - joint[:, :4] @ gain).diagonal(), rtol=1e-6
    )
