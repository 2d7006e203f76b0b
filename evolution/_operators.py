"""Selection, crossover and mutation, on rows in the unit cube.

These agree in distribution with pymoo's operators, without its object for each individual.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmto.problems._parameters import Array


def tournament(fitness: Array, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Return the rows of ``count`` winners of binary tournaments; higher is fitter."""
    first, second = rng.integers(len(fitness), size=(2, count))
    return np.where(fitness[first] >= fitness[second], first, second)


@dataclass(frozen=True)
class SBX:
    """Deb's bounded simulated binary crossover.

    ``prob`` is for each pair and ``prob_var`` for each variable. ``prob_swap`` is the chance
    that a crossed variable goes to the child of the other parent.
    """

    eta: float = 15.0
    prob: float = 0.9
    prob_var: float = 0.5
    prob_swap: float = 0.5

    def __call__(
        self, first: Array, second: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        low, high = np.minimum(first, second), np.maximum(first, second)
        crossed = (rng.random((len(first), 1)) < self.prob) & (high - low > 1e-14)
        crossed &= rng.random(first.shape) < self.prob_var
        gap, chance = np.maximum(high - low, 1e-14), rng.random(first.shape)

        def reach(room: Array) -> Array:
            scaled = chance * (2 - (1 + 2 * room / gap) ** -(self.eta + 1))
            return gap / 2 * np.where(scaled <= 1, scaled, 1 / (2 - scaled)) ** (1 / (self.eta + 1))

        middle = (low + high) / 2
        below, above = np.clip([middle - reach(low), middle + reach(1 - high)], 0, 1)
        first_below = (first < second) ^ (rng.random(first.shape) < self.prob_swap)
        return (
            np.where(crossed, np.where(first_below, below, above), first),
            np.where(crossed, np.where(first_below, above, below), second),
        )


@dataclass(frozen=True)
class PolynomialMutation:
    """Deb's bounded polynomial mutation.

    ``prob`` is for each row, and ``prob_var`` for each variable: ``min(0.5, 1/n)`` by default.
    """

    eta: float = 20.0
    prob: float = 0.9
    prob_var: float | None = None

    def __call__(self, x: Array, rng: np.random.Generator) -> Array:
        rate = min(0.5, 1 / x.shape[1]) if self.prob_var is None else self.prob_var
        mutated = (rng.random((len(x), 1)) < self.prob) & (rng.random(x.shape) < rate)
        down, chance, power = rng.random(x.shape) < 0.5, rng.random(x.shape), self.eta + 1
        step = 1 - (chance + (1 - chance) * np.where(down, 1 - x, x) ** power) ** (1 / power)
        return np.clip(x + mutated * np.where(down, -step, step), 0, 1)
