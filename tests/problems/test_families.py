import json
from pathlib import Path

import numpy as np
import pytest
import torch
from botorch.test_functions import Ackley, Griewank, Hartmann, Rastrigin
from scipy.integrate import solve_ivp

import pmto

REFERENCE = json.loads(Path(__file__).with_name("reference_values.json").read_text("utf-8"))[
    "values"
]


def on_unit_cube(problem, x, tasks):
    x, tasks = np.atleast_2d(x), np.atleast_2d(tasks)
    return problem.evaluate(problem.solution.from_unit(x), problem.task.from_unit(tasks))


@pytest.mark.parametrize("name", REFERENCE)
def test_values_agree_with_the_authors_code(name):
    x, tasks, values = ([row[key] for row in REFERENCE[name]] for key in ("x", "task", "value"))
    np.testing.assert_allclose(on_unit_cube(pmto.problems.get(name), x, tasks), values, rtol=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        n
        for n in pmto.problems.names()
        if n == "hexapod" or isinstance(pmto.problems.get(n), pmto.Problem)
    ],
)
def test_a_batch_equals_its_rows(name):
    if name == "hexapod":
        pytest.importorskip("pybullet", reason="PyBullet has no wheel here")
    problem, rng = pmto.problems.get(name), np.random.default_rng(0)
    x, tasks = rng.random((5, len(problem.solution))), rng.random((5, len(problem.task)))
    singly = [on_unit_cube(problem, *row)[0] for row in zip(x, tasks, strict=True)]
    np.testing.assert_allclose(on_unit_cube(problem, x, tasks), singly, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "peer", "scale"),
    [("ackley", Ackley, 4), ("rastrigin", Rastrigin, 20), ("griewank", Griewank, 600)],
)
def test_bowls_are_the_textbook_ones(name, peer, scale):
    x, centre = np.random.default_rng(0).uniform(0.6, 0.9, (5, 4)), (np.sin(2.5) + 1) / 2
    expected = peer(dim=4)(torch.tensor(scale * (x - centre)), noise=False)
    np.testing.assert_allclose(
        on_unit_cube(pmto.problems.get(f"{name}-1"), x, np.zeros(5)), expected
    )


def test_hartmann_agrees_with_botorch():
    inputs = np.random.default_rng(0).random((5, 6))
    values = pmto.problems.get("hartmann").evaluate(inputs[:, [1, 2, 3, 5]], inputs[:, [0, 4]])
    np.testing.assert_allclose(values, Hartmann()(torch.tensor(inputs), noise=False), rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_crane_agrees_with_its_differential_equations(seed):
    rng = np.random.default_rng(seed)
    times, (load, rope, resistance) = (
        rng.uniform(0.2, 3, 3),
        rng.uniform([8e3, 5, 0.005], [12e3, 8, 0.015]),
    )
    trolley, pendulum = 42_000, 9.8 / rope

    def motion(_, state, force):
        pull = pendulum * (state[0] - state[1])
        drag = resistance * 9.8 * (trolley + load)
        return [state[2], state[3], (force - drag - load * pull) / trolley, pull]

    state = np.zeros(4)
    for duration, force in zip(times, (24_107, 0, 24_107), strict=True):
        state = solve_ivp(motion, (0, duration), state, args=(force,), rtol=1e-12, atol=1e-13).y[
            :, -1
        ]
    swing = pendulum * (state[0] - state[1]) ** 2 + (state[2] - state[3]) ** 2
    energy = load / 2 * ((0.7 - state[3]) ** 2 + swing)
    periods = times.sum() * np.sqrt(pendulum * (1 + load / trolley)) / (2 * np.pi)
    [value] = pmto.problems.get("crane-2").evaluate([times], [[load, rope, resistance]])
    assert value == pytest.approx(periods + 2e6 * energy / (load * 0.49), rel=1e-8)


def test_misspelled_names_get_a_suggestion():
    with pytest.raises(ValueError, match="'crane-2'"):
        pmto.problems.get("crane2")
    with pytest.raises(ValueError, match="'n_solution'"):
        pmto.problems.get("sphere-1", n_solutions=3)
