import gpytorch
import numpy as np
import pytest
import torch
from scipy.stats import boxcox

from pmto.surrogates._gp.selection import SPECS
from pmto.surrogates._predict.kernel import log2_rbf, matern_parts, rbf
from pmto.surrogates._predict.warp import Warp, cap_penalties
from tests.surrogates.support import fitted, sliding_bowl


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
