import numpy as np
import pytest

from pmto.surrogates._gp import Observations
from pmto.surrogates._gp.laws import find_law
from tests.surrogates.support import fitted

RATIOS = np.linspace(2, 8, 20)


def parameters(inputs):
    return 1 + (RATIOS - 1) * inputs


def power_law(inputs):
    return 7 * (parameters(inputs)[:, [1, 4, 11, 19]] ** [1, -2, 0.5, -1]).prod(axis=1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_product_of_powers_of_a_few_inputs_is_learned_from_few_results(sign):
    rng = np.random.default_rng(0)
    inputs, new = rng.uniform(0.15, 0.85, (28, 20)), rng.uniform(0.15, 0.85, (100, 20))
    fit = fitted(Observations.exact(inputs, sign * power_law(inputs)), 18, ratios=tuple(RATIOS))
    assert np.flatnonzero(fit.law.slopes).tolist() == [1, 4, 11, 19]
    found = fit.surrogate.unwarped(fit.surrogate.gp.mean(new))[0]
    assert np.median(np.abs(found / (sign * power_law(new)) - 1)) < 1e-3


def test_a_linear_trend_has_the_slopes_of_least_squares():
    rng = np.random.default_rng(0)
    inputs = rng.random((60, 20))
    values = 3 * inputs[:, 2] - 5 * inputs[:, 7] + 0.01 * rng.standard_normal(60)
    law = find_law(inputs, values, RATIOS)
    assert not law.logs_inputs and not law.logs_output
    np.testing.assert_allclose(law.slopes[[2, 7]] * values.std(), [3, -5], atol=0.02)
    assert law.unexplained == pytest.approx(1e-4 / values.var(), rel=0.5)


def test_noise_seldom_passes_for_a_law_even_with_more_inputs_than_results():
    rng = np.random.default_rng(0)
    laws = [find_law(rng.random((18, 20)), rng.normal(size=18), RATIOS) for _ in range(100)]
    assert sum(law.unexplained < 0.15 for law in laws) <= 10
