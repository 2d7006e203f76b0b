"""The seven functions of the multitask competitions, on rows, and their shifted, rotated tasks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmto.problems._definition import Task
from pmto.problems._spaces import Array

WEIERSTRASS_TERMS = 21


def sphere(z: Array) -> Array:
    return np.einsum("ij,ij->i", z, z)


def rosenbrock(z: Array) -> Array:
    return 100 * sphere(z[:, 1:] - np.square(z[:, :-1])) + sphere(z[:, :-1] - 1)


def _cosine_of_turns(z: Array) -> Array:
    return np.cos(2 * np.pi * (z - np.rint(z)))  # The cosine of a small angle is quicker.


def ackley(z: Array) -> Array:
    radius, waves = np.sqrt(sphere(z) / z.shape[1]), _cosine_of_turns(z).sum(axis=1) / z.shape[1]
    return 20 - 20 * np.exp(-0.2 * radius) + (np.e - np.exp(waves))


def rastrigin(z: Array) -> Array:
    return sphere(z) + 10 * (z.shape[1] - _cosine_of_turns(z).sum(axis=1))


def griewank(z: Array) -> Array:
    return 1 - np.cos(z / np.sqrt(np.arange(1, z.shape[1] + 1))).prod(axis=1) + sphere(z) / 4000


def weierstrass(z: Array) -> Array:
    """Each term's angle is three times the last, so cubing a phase replaces 20 cosines."""
    phase = np.exp(2j * np.pi * z)
    total = 1 - phase.real
    for term in range(1, WEIERSTRASS_TERMS):
        phase *= phase * phase
        total += 0.5**term * (1 - phase.real)
    return total.sum(axis=1)


def schwefel(z: Array) -> Array:
    """The constant is rounded as published, so the minimum is 1.27e-5 for each variable."""
    return 418.9829 * z.shape[1] - (z * np.sin(np.sqrt(np.abs(z)))).sum(axis=1)


Function = Callable[[Array], Array]
HALF_WIDTHS: dict[Function, float] = {
    sphere: 100,
    rosenbrock: 50,
    ackley: 50,
    rastrigin: 50,
    griewank: 100,
    weierstrass: 0.5,
    schwefel: 500,
}


def random_rotation(size: int, rng: np.random.Generator) -> Array:
    orthogonal, triangle = np.linalg.qr(rng.standard_normal((size, size)))
    return orthogonal * np.sign(triangle.diagonal())


@dataclass(frozen=True, eq=False)
class Moved:
    """``function(rotation · (x − shift))``."""

    function: Function
    shift: Array
    rotation: Array | None = None

    def __call__(self, x: Array) -> Array:
        z = x - self.shift
        return self.function(z if self.rotation is None else z @ self.rotation.T)

    def task(self) -> Task:
        half = HALF_WIDTHS[self.function]
        return Task(self, [(-half, half)] * len(self.shift), vectorized=True)
