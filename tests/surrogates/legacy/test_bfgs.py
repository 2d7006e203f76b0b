import numpy as np
from scipy.optimize import minimize, rosen, rosen_der

from pmto.surrogates._legacy.bfgs import descend


def test_the_batched_search_agrees_with_scipy_on_a_bounded_valley():
    def slope(x, _):
        return rosen((0.8 * x).T), 0.8 * np.array([rosen_der(0.8 * row) for row in x])

    found, _ = descend(slope, np.random.default_rng(0).random((6, 2)), 200)
    expected = minimize(lambda x: rosen(0.8 * x), [0.5, 0.5], bounds=[(0, 1)] * 2).x
    np.testing.assert_allclose(found, np.tile(expected, (6, 1)), atol=1e-3)
