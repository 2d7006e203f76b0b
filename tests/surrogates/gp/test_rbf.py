import numpy as np
import pytest
import torch
from gpytorch.distributions import MultivariateNormal
from scipy.spatial.distance import cdist

from pmto.surrogates._gp.rbf import RbfGP, Schedule
from pmto.surrogates._predict.kernel import rbf
from tests.surrogates.support import sliding_bowl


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


def with_hyperparameters(inputs, targets, lengthscale, noise):
    gp = RbfGP(inputs, targets[None])
    gp.kernel.base_kernel.lengthscale = torch.tensor(lengthscale, dtype=torch.float64)
    gp.kernel.outputscale = torch.tensor(1.0, dtype=torch.float64)
    gp.likelihood.noise = torch.tensor(noise, dtype=torch.float64)
    return gp.requires_grad_(False)


def test_pending_trials_leave_the_papers_mean_alone():
    gp = with_hyperparameters(*sliding_bowl(20), 0.4, 0.01)
    inputs = torch.tensor(sliding_bowl(8, seed=1)[0])
    mean, std = gp.moments(inputs)
    gp.add_pending(inputs[:1].numpy())
    np.testing.assert_allclose(gp.moments(inputs)[0], mean, atol=1e-10)
    assert gp.moments(inputs)[1][0, 0] ** -2 == pytest.approx(std[0, 0] ** -2 + 1 / 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_near_tasks_lower_a_tasks_information_gain_and_far_ones_do_not(seed):
    rng, lengthscale, noise = np.random.default_rng(seed), 0.3, 0.01
    own, others = np.c_[rng.random((6, 2)), np.zeros(6)], rng.random((18, 2))

    def closed_form(rows):
        kernel = np.exp(-0.5 * cdist(rows, rows, "sqeuclidean") / lengthscale**2)
        return 0.5 * np.linalg.slogdet(np.eye(len(rows)) + kernel / noise)[1]

    def gain_given_task(task):
        """By the chain rule, from the GP's variance at each row before it is added."""
        known, gain = np.c_[others, np.full(18, task)], 0
        gp = with_hyperparameters(known, rng.random(18), lengthscale, noise)
        for row in own[:, None]:
            gain += 0.5 * np.log1p(gp.moments(torch.tensor(row))[1].item() ** 2 / noise)
            gp.add_pending(row)
        assert gain == pytest.approx(closed_form(np.vstack([known, own])) - closed_form(known))
        return gain

    assert gain_given_task(0.05) < 0.7 * closed_form(own)
    assert gain_given_task(3.0) == pytest.approx(closed_form(own))
