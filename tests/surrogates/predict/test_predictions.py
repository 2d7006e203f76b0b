import numpy as np
from scipy.stats import boxcox

from pmto.surrogates._gp import cap_penalties
from pmto.surrogates._predict import Warp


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
