import numpy as np
import pytest
from scipy.optimize import minimize

from pmto.surrogates._legacy.acquisition import FiniteDifferenced
from pmto.surrogates._legacy.lagrangian import AugmentedLagrangianOptimizer
from tests.surrogates.support import cube

CUBE = cube(3)


def distance(inputs):
    """From the solution to the point that is its task, counted more along some axes."""
    return (np.square(inputs[:, :3] - inputs[:, 3:]) * [1, 2, 4]).sum(axis=1)


def ball(inputs):
    return np.square(inputs[:, :3] - 0.4).sum(axis=1) - 0.35**2


def plane(inputs):
    return inputs[:, 0] + inputs[:, 1] - 0.9


def search(constraints):
    return AugmentedLagrangianOptimizer(
        FiniteDifferenced(distance), CUBE, constraints=list(map(FiniteDifferenced, constraints))
    )


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_the_search_agrees_with_slsqp_whatever_a_constraints_unit(unit):
    starts, tasks = np.random.default_rng(0).random((2, 30, 3))
    optimizer = search([ball, lambda inputs: unit * plane(inputs)])
    starts = optimizer.project_feasible(starts, tasks)  # As a Subproblem does.
    rules = [{"type": "ineq", "fun": lambda x, g=g: -g(x[None])} for g in (ball, plane)]
    expected = np.array(
        [
            minimize(
                lambda x, t=t: distance(np.r_[x, t][None])[0],
                [0.4] * 3,
                method="SLSQP",
                constraints=rules,
                tol=1e-12,
            ).x
            for t in tasks
        ]
    )
    n_active = (ball(expected) > -1e-6).astype(int) + (plane(expected) > -1e-6)
    assert set(n_active) == {0, 1, 2}
    quick, converged = (optimizer.local_search(starts, tasks, steps) for steps in (12, 100))
    assert all(
        (constraint(x) <= 0).all() for constraint in (ball, plane) for x in (quick, converged)
    )
    np.testing.assert_allclose(converged, expected, atol=2e-3)
    # A query takes 12 steps, which leave some rows short along a curved constraint.
    assert np.median(np.abs(quick - expected).max(axis=1)) < 2e-3


def test_projection_onto_a_ball_is_radial_and_leaves_its_inside_alone():
    x = np.random.default_rng(0).random((40, 3))
    radii = np.linalg.norm(x - 0.4, axis=1, keepdims=True)
    found = search([ball]).project_feasible(x, x)
    np.testing.assert_allclose(found, 0.4 + (x - 0.4) * np.minimum(0.35 / radii, 1), atol=2e-3)
    np.testing.assert_array_equal(found[ball(x) < 0], x[ball(x) < 0])


def test_a_feasible_point_ranks_before_a_better_one_that_is_not():
    candidates = np.array([[[0.9, 0.9, 0.9], [0.1, 0.1, 0.1], [0.4, 0.4, 0.4]]])
    assert search([plane]).best_of(candidates, candidates[:, 0]).tolist() == [[0.4] * 3]
