"""P1 to P5 of the MO-MFEA-II study (Bali et al., 2021), with their Pareto fronts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.problems._base import whole_number
from pmto.problems._definition import MultiTask, Task
from pmto.problems._families.functions import ackley, griewank, random_rotation, sphere
from pmto.problems._spaces import Array

# How many variables give the position on the front, and the half width of the others.
LAYOUTS = {"P1": (1, 100), "P2": (1, 100), "P3": (2, 50), "P4": (2, 100), "P5": (1, 5)}
SETS = {"mo-ci-hs": ("P1", "P2"), "mo-ni-ls": ("P3", "P4"), "mo-five": tuple(LAYOUTS)}
FRONT_POINTS, SPHERE_STEPS = 1000, 44


@dataclass(frozen=True, eq=False)
class Objectives:
    name: str
    rotation: Array | None

    def distance(self, x: Array) -> Array:
        """The factor g, which is 1 on the front."""
        tail = x[:, LAYOUTS[self.name][0] :]
        if self.name == "P1":
            return 1 + sphere(tail)
        if self.name == "P2":
            return 1 + 9 / tail.shape[1] * np.abs(tail).sum(axis=1)
        if self.rotation is None:
            return 1 + (griewank(tail - 20) if self.name == "P3" else ackley(tail))
        z = tail @ self.rotation.T
        return 1 + sphere(z) + 10 * (1 - np.cos(4 * np.pi * z)).sum(axis=1)

    def __call__(self, x: Array) -> Array:
        g, first, (a, b) = self.distance(x), x[:, 0], np.pi / 2 * x[:, :2].T
        if self.name == "P1":
            return (g * [np.cos(a), np.sin(a)]).T
        if self.name == "P3":
            return (g * [np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)]).T
        if self.name == "P4":
            first = (first + x[:, 1]) / 2
        return np.array([first, g * (1 - (first / g) ** (0.5 if self.name == "P5" else 2))]).T


def _front(name: str) -> Array:
    steps = np.linspace(0, 1, FRONT_POINTS)
    if name == "P1":
        return np.column_stack([np.cos(np.pi / 2 * steps), np.sin(np.pi / 2 * steps)])
    if name != "P3":
        return np.column_stack([steps, 1 - steps ** (0.5 if name == "P5" else 2)])
    low, high = np.triu_indices(SPHERE_STEPS + 1)
    triples = np.column_stack([low, high - low, SPHERE_STEPS - high])
    return triples / np.linalg.norm(triples, axis=1, keepdims=True)


def _rotation(size: int, seed: int, given: Any) -> Array:
    if given is None:
        return random_rotation(size, np.random.default_rng(whole_number("seed", seed, 0)))
    matrix = np.array(given, dtype=np.float64)
    if matrix.shape != (size, size) or not np.allclose(matrix @ matrix.T, np.eye(size), atol=1e-6):
        raise ValueError(f"rotation must be an orthogonal matrix of {size} × {size}")
    return matrix


def _task(name: str, size: int, rotation: Array | None) -> Task:
    n_positions, half = LAYOUTS[name]
    task = Task(
        Objectives(name, rotation if name == "P5" else None),
        [(0, 1)] * n_positions + [(-half, half)] * (size - n_positions),
        direction=["minimize"] * (3 if name == "P3" else 2),
        vectorized=True,
    )
    task.reference_front = _front(name)
    return task


def unrotated(names: tuple[str, ...], /, n_solution: int = 10) -> MultiTask:
    size = whole_number("n_solution", n_solution, 3)
    return MultiTask({name: _task(name, size, None) for name in names})


def rotated(
    names: tuple[str, ...], /, n_solution: int = 10, seed: int = 0, rotation: Any = None
) -> MultiTask:
    """A set with P5, whose rotation the paper does not give."""
    size = whole_number("n_solution", n_solution, 3)
    matrix = _rotation(size - 1, seed, rotation)
    origin = f"generated from seed {seed}" if rotation is None else "given"
    tasks = {name: _task(name, size, matrix) for name in names}
    return MultiTask(tasks, label=f"P5's rotation {origin}")
