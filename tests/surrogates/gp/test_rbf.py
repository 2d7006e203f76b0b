import numpy as np
import pytest
import torch
from gpytorch.constraints import GreaterThan, Interval
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import RBFKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from scipy.spatial.distance import cdist

from pmto.surrogates._gp import Schedule, fit_rbf_surrogate, fit_task_model
from pmto.surrogates._kernels import RBF
from pmto.surrogates._predict import Basis, Posterior
from tests.surrogates.support import sliding_bowl

RNG = np.random.default_rng(0)


def test_the_papers_gp_is_exact_past_900_rows_and_sees_only_its_features():
    inputs, costs = sliding_bowl(950)
    model = fit_rbf_surrogate(inputs, costs, 2, 3, None, Schedule(2, 0.1), RNG)[0]
    kernel, noise = model.gp.basis.kernel, model.gp.noise
    scaled = (inputs * kernel.term.inverse_lengthscales)[:, :3]
    covariance = kernel.variance * np.exp(-cdist(scaled, scaled, "sqeuclidean") / 2)
    targets = (costs - costs.mean()) / costs.std()
    mean = covariance @ np.linalg.solve(covariance + noise * np.eye(950), targets)
    np.testing.assert_allclose(model.gp.mean(inputs), mean, atol=1e-7)


def test_the_task_model_takes_the_steps_of_torchs_adam_on_gpytorchs_likelihood():
    tasks, costs = sliding_bowl(40)
    x = np.column_stack([costs, 0.5 + 0.3 * np.sin(9 * costs)])
    ours = fit_task_model(tasks, x, None, Schedule(15, 0.1), RNG)[0]

    batch, inputs = torch.Size([2]), torch.tensor(tasks)
    rbf = RBFKernel(4, batch, lengthscale_constraint=Interval(0.02, 50.0))
    kernel = ScaleKernel(rbf, batch_shape=batch).double()
    noise = GaussianLikelihood(noise_constraint=GreaterThan(1e-6), batch_shape=batch).double()
    rbf.lengthscale, noise.noise = (torch.tensor(v, dtype=torch.float64) for v in (0.5, 0.050001))
    targets = torch.tensor((x - x.mean(axis=0)) / x.std(axis=0)).T
    optimiser = torch.optim.Adam([*kernel.parameters(), *noise.parameters()], lr=0.1)
    for _ in range(15):
        optimiser.zero_grad()
        (-noise(MultivariateNormal(0 * targets, kernel(inputs))).log_prob(targets).sum()).backward()
        optimiser.step()
    np.testing.assert_allclose(1 / ours.inverse_lengthscales, rbf.lengthscale[:, 0].detach(), 1e-5)
    prior = kernel(inputs).to_dense()
    mean = prior @ torch.linalg.solve(
        prior + noise.noise[..., None] * torch.eye(40), targets[..., None]
    )
    expected = x.mean(axis=0) + x.std(axis=0) * mean[..., 0].T.detach().numpy()
    np.testing.assert_allclose(ours(tasks), expected.clip(0, 1), atol=1e-5)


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
        basis = Basis(RBF(np.full((1, 3), 1 / lengthscale)), known, np.full(18, noise))
        gp = Posterior(basis, np.zeros((1, 18)), np.array([noise]), np.zeros((1, 2)))
        for row in own[:, None]:
            gain += 0.5 * np.log1p(gp.moments(row).std.item() ** 2 / noise)
            gp = gp.believing(row)
        assert gain == pytest.approx(closed_form(np.vstack([known, own])) - closed_form(known))
        return gain

    assert gain_given_task(0.05) < 0.7 * closed_form(own)
    assert gain_given_task(3.0) == pytest.approx(closed_form(own))
