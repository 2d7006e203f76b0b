"""Two families with two objectives, whose Pareto set and front move with the task."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from pmto.problems._definition import Problem
from pmto.problems._families.synthetic import Columns, stack, unit_cube
from pmto.problems._spaces import Array


def _objectives(
    shape: Callable[[Array, Array], Array], x: Columns, task: Columns
) -> dict[str, Array]:
    position, first, second = x["x1"], task["t1"], task["t2"]
    ridge = np.column_stack(
        [
            0.5 + 0.3 * np.sin(3 * first + 2 * position),
            0.2 + 0.6 * second * position,
            0.8 - 0.5 * first * second - 0.2 * position**2,
        ]
    )
    factor = 1 + 3 * np.square(stack(x)[:, 1:] - ridge).sum(axis=1)
    one, other = factor * shape(position, second) + (factor - 1) / 4
    return {"f1": (1 + first) * one, "f2": (2 - second) * other}


def _convex(position: Array, bend: Array) -> Array:
    return np.array([position, 1 - position]) ** (2 + bend)


def _concave(position: Array, _: Array) -> Array:
    return np.array([np.sin(np.pi / 2 * position), np.cos(np.pi / 2 * position)])


def moving_front(concave: bool, /) -> Problem:
    """``x1`` gives the place on the front, if the other variables lie on a curved ridge."""
    return Problem(
        partial(_objectives, _concave if concave else _convex),
        solution=unit_cube("x", 4),
        task=unit_cube("t", 2),
        direction=["minimize", "minimize"],
        objective=["f1", "f2"],
        vectorized=True,
    )
