"""Families on unit cubes: the PMTO paper's moved bowls, Hartmann and Branin."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from pmto.problems._definition import Problem
from pmto.problems._spaces import Array

Columns = Mapping[str, Array]


def stack(columns: Columns) -> Array:
    return np.stack(list(columns.values()), axis=-1)


def unit_cube(prefix: str, size: int) -> dict[str, tuple[float, float]]:
    return {f"{prefix}{index + 1}": (0.0, 1.0) for index in range(size)}


def _sphere(x: Array, centre: Array) -> Array:
    return np.square(4 * (x - centre)).sum(axis=-1)


def _ackley(x: Array, centre: Array) -> Array:
    z = 4 * (x - centre)
    funnel = 20 * np.exp(-0.2 * np.sqrt(np.square(z).mean(axis=-1)))
    return 20 + math.e - funnel - np.exp(np.cos(2 * np.pi * z).mean(axis=-1))


def _rastrigin(x: Array, centre: Array) -> Array:
    z = 20 * (x - centre)
    return (z**2 + 10 * (1 - np.cos(2 * np.pi * z))).sum(axis=-1)


def _griewank(x: Array, centre: Array, *, published: bool = False) -> Array:
    z = 600 * (x - centre)
    roots = np.sqrt(np.arange(1, x.shape[-1] + 1))
    # The authors' code divides only the centre by the root.
    phase = 600 * x - 600 * centre / roots if published else z / roots
    return 1 + np.square(z).sum(axis=-1) / 4000 - np.cos(phase).prod(axis=-1)


BOWLS: dict[str, Callable[[Array, Array], Array]] = {
    "sphere": _sphere,
    "ackley": _ackley,
    "rastrigin": _rastrigin,
    "griewank": _griewank,
}
PUBLISHED_GRIEWANK = partial(_griewank, published=True)


def _moved_bowl(
    bowl: Callable[[Array, Array], Array], path: int, mixing: Array, x: Columns, task: Columns
) -> Array:
    u = (stack(task)[..., None, :] * mixing).sum(axis=-1)
    if path == 1:
        centre = (np.sin(5 * (u + 0.5)) + 1) / 2
    else:
        centre = 0.3 * (1 + np.sin(5 * np.pi * u - np.pi / 2)) + 0.3 * (u - 0.2) ** 2
    return bowl(stack(x), centre)


def moved_bowl(
    bowl: Callable[[Array, Array], Array], path: int, /, *, n_solution: int = 4, n_task: int = 5
) -> Problem:
    """``g(λ(x − σ(Lθ)))``, where ``path`` picks the slow σ₁ or the fast σ₂."""
    for name, size in (("n_solution", n_solution), ("n_task", n_task)):
        if not isinstance(size, int | np.integer) or not 2 <= size <= 1000:
            raise ValueError(f"{name} must be a whole number from 2 to 1000, but got {size!r}")
    rows = np.arange(n_solution)
    mixing = np.zeros((n_solution, n_task))
    mixing[rows, rows % (n_task - 1)] = 1 - rows / (n_solution - 1)
    mixing[rows, rows % (n_task - 1) + 1] = rows / (n_solution - 1)
    return Problem(
        partial(_moved_bowl, bowl, path, mixing),
        solution=unit_cube("x", n_solution),
        task=unit_cube("t", n_task),
        vectorized=True,
    )


_HARTMANN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_WIDTHS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def _hartmann(x: Columns, task: Columns) -> Array:
    inputs = np.stack([task["t1"], x["x1"], x["x2"], x["x3"], task["t2"], x["x4"]], axis=-1)
    distances = (_HARTMANN_WIDTHS * (inputs[..., None, :] - _HARTMANN_CENTRES) ** 2).sum(axis=-1)
    return -(_HARTMANN_DEPTHS * np.exp(-distances)).sum(axis=-1)


def hartmann() -> Problem:
    """Hartmann-6 with its first and fifth inputs as the task."""
    return Problem(_hartmann, solution=unit_cube("x", 4), task=unit_cube("t", 2), vectorized=True)


def _branin(x: Columns, task: Columns) -> Array:
    a, b = 15 * x["x1"] - 5, 15 * x["x2"]
    valley = b - (0.1 + 0.05 * task["t1"]) * a**2 + (1 + task["t2"]) * a - (5 + 2 * task["t3"])
    tilt = 0.5 * a * (task["t1"] - 0.5)
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10 + tilt


def branin() -> Problem:
    """Branin with three coefficients as the task, tilted so that the best basin changes."""
    return Problem(_branin, solution=unit_cube("x", 2), task=unit_cube("t", 3), vectorized=True)
