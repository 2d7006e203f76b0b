"""The benchmark's families, their unseen tasks and their optima.

The four families defined here are not a moved bowl. Each has a known optimum.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.stats import qmc

import pmto

Array = NDArray[np.float64]

PAPER = [
    f"{bowl}-{path}" for bowl in ("sphere", "ackley", "rastrigin", "griewank") for path in "12"
]
PAPER += ["arm-3", "crane-1-published", "crane-2-published"]
ALL = [*PAPER, "hartmann", "branin", "rotating", "cliff", "scaled", "noisy"]
WIDE = "sphere-1-wide"
NOISE = 0.05
CLIFF_NORMAL = np.array([2.0, 1.0, 0.5]) / np.linalg.norm([2.0, 1.0, 0.5])


def rotating(x: Array, task: Array) -> Array:
    """A narrow curved valley that makes half a turn about the centre. Optimum 0."""
    turned = (x[:, 0] - 0.5 + 1j * (x[:, 1] - 0.5)) * np.exp(-1j * np.pi * task[:, 0])
    along, across = turned.real, turned.imag
    wall = across - 1.5 * task[:, 1] * along**2
    return (along - 0.25) ** 2 + 20 * wall**2 + 3 * (x[:, 2] - 0.5 - along * task[:, 1]) ** 2


def _cliff_margin(task: Array) -> Array:
    return 0.1 + 0.15 * task[:, 1]


def cliff(x: Array, task: Array) -> Array:
    """A slope that ends at a jump of 1; the best solution is on the edge."""
    lure = np.column_stack([0.6 + 0.3 * task[:, 0], 0.8 - 0.4 * task[:, 0] ** 2, 0.5 + 0 * x[:, 2]])
    beyond = (x - lure) @ CLIFF_NORMAL > -_cliff_margin(task)
    return np.square(x - lure).sum(axis=1) + beyond


def scaled(x: Array, task: Array) -> Array:
    """A well whose depth changes a hundredfold and whose width threefold."""
    centre = np.column_stack([0.3 + 0.3 * task[:, 2], 0.7 - 0.3 * task[:, 0], 0.4 + 0 * x[:, 2]])
    distance = np.square(x - centre).sum(axis=1) / (0.2 + 0.4 * task[:, 1]) ** 2
    return -(100 ** task[:, 0]) / (1 + distance)


def noisy(x: Array, task: Array) -> Array:
    """A bent, flattening valley, before its noise. Optimum 0."""
    bend = x[:, 1] - 0.2 - (0.3 + 0.6 * task[:, 1]) * x[:, 0] ** 2
    gap = x[:, 0] - 0.25 - 0.5 * task[:, 0]
    return np.log1p(4 * gap**2 + 15 * bend**2 + 6 * (x[:, 2] - 0.8 + 0.6 * x[:, 0]) ** 2)


_OWN = {"rotating": (rotating, 2), "cliff": (cliff, 2), "scaled": (scaled, 3), "noisy": (noisy, 2)}


def problem(name: str, noise_seed: int | None = None) -> pmto.Problem:
    """Return a family; ``noisy`` has its noise only when given a seed for it."""
    if name == WIDE:
        return pmto.problems.get("sphere-1", n_solution=20)
    if name not in _OWN:
        return pmto.problems.get(name)
    function, n_task = _OWN[name]
    rng = np.random.default_rng([77, noise_seed or 0])
    noise = NOISE if name == "noisy" and noise_seed is not None else 0.0
    return pmto.Problem(
        lambda x, task: function(x, task) + noise * rng.standard_normal(len(x)),
        solution=[(0, 1)] * 3,
        task=[(0, 1)] * n_task,
        vectorized=True,
    )


def on_unit_cube(family: pmto.Problem, x: Array, tasks: Array) -> Array:
    return family.evaluate(family.solution.from_unit(x), family.task.from_unit(tasks))


def unseen_tasks(name: str, count: int) -> Array:
    """Unit coordinates in [0.05, 0.95]; a smaller count gives the first rows of a larger."""
    return np.random.default_rng(9).uniform(0.05, 0.95, (count, len(problem(name).task)))


@cache
def optima(name: str, count: int) -> Array:
    """The best value of each unseen task; taken as 0 for the cranes, where it is under 1."""
    family, tasks = problem(name), unseen_tasks(name, count)
    if name == "cliff":
        return _cliff_margin(tasks) ** 2
    if name == "scaled":
        return -(100 ** tasks[:, 0])
    if name not in ("arm-3", "hartmann", "branin"):
        return np.zeros(count)
    return np.array([_search_optimum(family, task[None]) for task in tasks])


def _search_optimum(family: pmto.Problem, task: Array) -> float:
    size = len(family.solution)
    grid = qmc.Sobol(size, rng=3).random(2048)
    offsets = 1e-7 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def value_and_gradient(x: Array) -> tuple[float, Array]:
        values = on_unit_cube(family, x + offsets, task)
        return values[0], (values[1 : size + 1] - values[size + 1 :]) / 2e-7

    starts = grid[on_unit_cube(family, grid, task).argsort()[:6]]
    bounds = [(1e-7, 1 - 1e-7)] * size
    return min(minimize(value_and_gradient, x, jac=True, bounds=bounds).fun for x in starts)
