import numpy as np
import pytest
from scipy.special import logsumexp

from pmto.surrogates._legacy import read_old_policy
from pmto.surrogates._legacy.acquisition import Mean
from pmto.surrogates._legacy.chebyshev import Chebyshev
from tests.support import ROOT


@pytest.mark.parametrize("weights", [[0.5, 0.5], [0.2, 0.8], [1, 0]])
def test_the_soft_chebyshev_cost_has_the_stated_value_and_its_gradient(weights):
    with np.load(ROOT / "tests" / "samples" / "tradeoffs-2.npz") as file:
        models = read_old_policy(dict(file), None).outputs.objectives
    parts, warps = [Mean(model.mean) for model in models], [model.warp for model in models]
    size, width = parts[0].mean.n_ordered, len(parts[0].mean.kernel.inverse_lengthscales)
    own = np.random.default_rng(0).random((20, width))
    cost, ideal, spans = Chebyshev(parts, warps), [0.1, 0.2], [1.0, 3.0]
    inputs = np.hstack([own, np.tile([*weights, *ideal, *spans], (20, 1))])
    values, gradients = cost.fix_context(inputs[:, size:])(inputs[:, :size], np.arange(20))

    costs = np.column_stack([w.invert(p.values(own)) for p, w in zip(parts, warps, strict=True)])
    scaled = (costs - ideal) / spans
    weighted = (scaled * weights)[:, np.flatnonzero(weights)]
    np.testing.assert_allclose(
        values, 0.02 * logsumexp(weighted / 0.02, axis=1) + 0.01 * scaled.sum(axis=1)
    )
    steps = 1e-4 * np.eye(size, inputs.shape[1])
    numeric = [(cost.values(inputs + step) - cost.values(inputs - step)) / 2e-4 for step in steps]
    np.testing.assert_allclose(gradients, np.transpose(numeric), atol=1e-4)
