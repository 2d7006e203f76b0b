import numpy as np
import pytest
from scipy.special import logsumexp

from pmto.surrogates._optim.acquisition import Mean
from pmto.surrogates._optim.scalarise import Chebyshev
from pmto.surrogates._predict.warp import Warp
from tests.surrogates.support import fitted


@pytest.mark.parametrize("weights", [[0.5, 0.5], [0.2, 0.8], [1, 0]])
def test_the_soft_chebyshev_cost_has_the_stated_value_and_its_gradient(weights):
    fit, rng = fitted("aligned"), np.random.default_rng(0)
    parts = [Mean(fit.posterior.mean), Mean(fitted("rbf").posterior.mean)]
    warps = [Warp.of(fit.costs, 0.4, 0.2), Warp.of(3 * fit.costs, 1.5, 1.0)]
    cost, own, ideal, spans = Chebyshev(parts, warps), rng.random((20, 4)), [0.1, 0.2], [1.0, 3.0]
    inputs = np.hstack([own, np.tile([*weights, *ideal, *spans], (20, 1))])
    values, gradients = cost.fix_context(inputs[:, 2:])(inputs[:, :2], np.arange(20))

    costs = np.column_stack([w.invert(p.values(own)) for p, w in zip(parts, warps, strict=True)])
    scaled = (costs - ideal) / spans
    weighted = (scaled * weights)[:, np.flatnonzero(weights)]
    np.testing.assert_allclose(
        values, 0.02 * logsumexp(weighted / 0.02, axis=1) + 0.01 * scaled.sum(axis=1)
    )
    steps = 1e-5 * np.eye(2, inputs.shape[1])
    numeric = [(cost.values(inputs + step) - cost.values(inputs - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(gradients, np.transpose(numeric), atol=1e-6)
