import numpy as np
import pytest

from pmto.surrogates._optim.minimax import MinimaxProblem, scenarios
from tests.surrogates.support import cube

SQUARE, LINE = cube(2), cube(1)


def test_the_best_design_is_the_centre_of_the_circle_round_all_targets():
    def miss(rows):
        return np.square(rows[:, :2] - [0.2, 0.5] - [0.4, 0.3] * rows[:, 2:]).sum(axis=1)

    rng, problem = np.random.default_rng(0), MinimaxProblem(miss, SQUARE, SQUARE)
    starts = scenarios(SQUARE, 16, rng)
    best = problem.best_designs(rng.random((20, 2)), starts, 2)[:1]
    np.testing.assert_allclose(best, [[0.4, 0.65]], atol=0.01)
    assert problem.costs(best, problem.worst_cases(best, starts)).max() == pytest.approx(
        0.25**2, abs=1e-3
    )


@pytest.mark.parametrize("seed", range(3))
def test_worst_cases_and_best_design_agree_with_a_grid_on_a_wavy_cost(seed):
    def wavy(rows):
        design, disturbance = rows.T
        return np.sin(9 * disturbance + 4 * design) * (0.3 + disturbance) + np.cos(11 * design)

    rng, problem = np.random.default_rng(seed), MinimaxProblem(wavy, LINE, LINE)
    grid, starts = np.linspace(0, 1, 501)[:, None], scenarios(LINE, 32, rng)
    worst = np.array([wavy(np.c_[np.full(501, design), grid]).max() for design in grid[:, 0]])
    found = problem.worst_cases(grid[::25], starts)[:, 0]
    np.testing.assert_allclose(wavy(np.hstack([grid[::25], found])), worst[::25], atol=1e-3)
    best = problem.best_designs(rng.random((20, 1)), starts, 3)[0]
    assert best == pytest.approx(grid[worst.argmin()], abs=5e-3)
