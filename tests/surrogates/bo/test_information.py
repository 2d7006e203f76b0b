import numpy as np
import pytest

from pmto.surrogates._base import ProposalTuning
from pmto.surrogates._bo import Spending, Trials, most_informative
from pmto.surrogates._bo.information import uncensored_share
from pmto.surrogates._bo.sampled_optima import Questions
from pmto.surrogates._gp import Observations
from pmto.surrogates._predict import Surrogate
from tests.surrogates.support import at_random_hyperparameters


@pytest.mark.parametrize(("low", "high"), [(-8, 8), (0, 0), (1, 1), (-0.5, 8), (-1, 0.3)])
def test_the_share_that_a_clipped_result_resolves_is_that_of_a_simulation(low, high):
    draws = np.random.default_rng(0).standard_normal(400_000)
    believed = draws.copy()
    for hidden in (draws < low, draws > high):
        believed[hidden] = draws[hidden].sum() / max(hidden.sum(), 1)
    share = uncensored_share(np.array([1.0 * low]), np.array([1.0 * high]))
    assert share[0] == pytest.approx(believed.var(), abs=0.01)


def test_each_pick_leaves_the_least_variance_given_pending_trials_and_earlier_picks():
    rng = np.random.default_rng(0)
    inputs, asked, options, pending = np.split(rng.random((40, 3)), [10, 16, 38])
    fit = at_random_hyperparameters(Observations.exact(inputs, inputs.sum(axis=1)), 2)
    gp = fit.posterior
    model = Surrogate(gp, fit.warp, 1.0, 1.0, np.zeros(2), np.zeros(2, dtype=bool), False)
    ones = np.ones((3, 1, 1))
    questions = Questions([gp.joint(asked)], np.arange(3), np.arange(3, 6), -ones, ones)
    tuning = ProposalTuning(unexplained=0)
    candidates, under_way = (Trials(rows, np.zeros(len(rows), int)) for rows in (options, pending))
    spending = Spending(np.ones(1), np.zeros(1))
    picks = most_informative(
        questions, [model], [], candidates, np.arange(22), under_way, 3, spending, tuning
    )

    def variance_after(done):
        joint = gp.joint(np.vstack([asked, done]))
        full = joint.covariance(joint)
        seen = full[6:, 6:] + gp.noise * np.eye(len(done))
        left = full[:6, :6] - full[:6, 6:] @ np.linalg.solve(seen, full[6:, :6])
        differences = np.hstack([-np.eye(3), np.eye(3)])
        return np.trace(differences @ left @ differences.T)

    for number, pick in enumerate(picks):
        done = np.vstack([pending, options[picks[:number]]])
        assert pick == np.argmin([variance_after(np.vstack([done, row])) for row in options])
