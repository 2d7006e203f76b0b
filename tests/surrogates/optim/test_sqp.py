import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from pmto.surrogates._optim.sqp import minimise

COUNT, SIZE = 30, 6


def programs(n_limits):
    """Skewed bowls, whose centres are mostly outside the cube or the balls that limit them."""
    rng = np.random.default_rng(0)
    roots = np.eye(SIZE) + 0.3 * rng.standard_normal((COUNT, SIZE, SIZE))
    forms, centres = roots @ roots.mT, rng.uniform(-0.3, 1.3, (COUNT, SIZE))
    balls = rng.uniform(0.3, 0.7, (COUNT, n_limits, SIZE))

    def program(x, rows):
        gap, offsets = x - centres[rows], x[:, None] - balls[rows]
        pull = (forms[rows] * gap[:, None]).sum(axis=2)
        values = np.column_stack([(gap * pull).sum(axis=1), (offsets**2).sum(axis=2) - 0.4])
        return values, 2 * np.hstack([pull[:, None], offsets])

    return program, rng.random((COUNT, SIZE))


@pytest.mark.parametrize("n_limits", [0, 1, 3])
def test_it_reaches_the_minima_that_slsqp_does(n_limits):
    program, start = programs(n_limits)
    found = program(minimise(program, start, 40).x, np.arange(COUNT))[0]
    for row in range(COUNT):

        def values(x, row=row):
            return program(x[None], np.array([row]))[0][0]

        limits = [{"type": "ineq", "fun": lambda x, values=values: -values(x)[1:]}][:n_limits]
        best = minimize(
            lambda x, values=values: values(x)[0],
            start[row],
            method="SLSQP",
            bounds=[(0, 1)] * SIZE,
            constraints=limits,
            tol=1e-10,
        )
        assert found[row, 0] == pytest.approx(best.fun, abs=2e-3)
        assert (found[row, 1:] < 1e-3).all()


def test_a_multiplier_is_the_price_of_its_limit():
    def program(x, rows):
        return np.column_stack([3 * x[:, 0] ** 2, 0.5 - x[:, 0]]), np.stack([6 * x, 0 * x - 1], 1)

    found = minimise(program, np.array([[0.9], [0.1]]), 20)
    np.testing.assert_allclose(np.hstack(found), [[0.5, 3]] * 2, atol=1e-3)


def test_no_row_affects_another():
    program, start = programs(2)
    alone = minimise(lambda x, rows: program(x, rows + 7), start[7:8], 15).x
    assert np.array_equal(minimise(program, start, 15).x[7:8], alone)


def test_many_limits_that_are_nearly_alike_end_on_the_right_corner_and_inside():
    angles = np.linspace(0.1, 1.4, 40)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    gains = np.random.default_rng(0).uniform(0.3, 1, (30, 2))

    def program(x, rows):
        values = np.column_stack([-(gains[rows] * x).sum(axis=1), x @ normals.T - 0.8])
        return values, np.concatenate(
            [-gains[rows, None], np.tile(normals, (len(x), 1, 1))], axis=1
        )

    x = minimise(program, np.full((30, 2), 0.3), 25).x
    best = [linprog(-gain, normals, [0.8] * 40, bounds=(0, 1)).fun for gain in gains]
    assert (x @ normals.T - 0.8).max() < 1e-7
    np.testing.assert_allclose(-(gains * x).sum(axis=1), best, rtol=1e-3)
