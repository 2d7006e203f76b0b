"""Crossover and mutation, on rows in the unit cube.

These agree in distribution with pymoo's operators, without its object for each individual.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pmto.evolution._base import Checked, not_negative, option
from pmto.problems._base import share, switch
from pmto.problems._spaces import Array

EQUAL_WITHIN = 1e-14  # Closer genes are not crossed, as in pymoo.


def clipped(x: Array) -> Array:
    """Clip to the unit cube, in place."""
    return np.minimum(np.maximum(x, 0.0, out=x), 1.0, out=x)


class Crossover(ABC):
    """Two arrays of parents, each (pairs, genes), give two arrays of children of that shape."""

    @abstractmethod
    def __call__(self, first: Array, second: Array, rng: Generator) -> tuple[Array, Array]: ...

    def child(self, first: Array, second: Array, rng: Generator) -> Array:
        """Return only the first child of each pair."""
        return self(first, second, rng)[0]


class Mutation(ABC):
    @abstractmethod
    def __call__(self, x: Array, rng: Generator) -> Array:
        """Return a changed copy of ``x`` (n, genes)."""


@dataclass(frozen=True)
class SBX(Checked, Crossover):
    """Simulated binary crossover (Deb and Agrawal, 1995), with pymoo's defaults.

    ``prob`` is for each pair and ``prob_var`` for each variable. ``prob_swap`` is the chance
    that a crossed variable goes to the child of the other parent. The ``bounded`` form
    narrows the spread near a bound, and the other clips.
    """

    eta: float = option(15.0, not_negative)
    prob: float = option(0.9, share)
    prob_var: float = option(0.5, share)
    prob_swap: float = option(0.5, share)
    bounded: bool = option(True, switch)

    @classmethod
    def plain(cls, eta: float) -> SBX:
        """Every variable is crossed, and each child stays near its own parent."""
        return cls(eta, 1.0, 1.0, 0.0, bounded=False)

    @classmethod
    def swap(cls, eta: float) -> SBX:
        """As ``plain``, and the children exchange half of their variables."""
        return cls(eta, 1.0, 1.0, 0.5, bounded=False)

    @classmethod
    def half(cls, eta: float) -> SBX:
        """As ``swap``, on half of the variables; the rest are copied."""
        return cls(eta, 1.0, 0.5, 0.5, bounded=False)

    def __call__(self, first: Array, second: Array, rng: Generator) -> tuple[Array, Array]:
        if not self.bounded:
            step = self._step(first, second, rng)
            return clipped(first + step), clipped(second - step)
        low, high = np.minimum(first, second), np.maximum(first, second)
        crossed = (rng.random((len(first), 1)) < self.prob) & (high - low > EQUAL_WITHIN)
        crossed &= rng.random(first.shape) < self.prob_var
        gap, chance = np.maximum(high - low, EQUAL_WITHIN), rng.random(first.shape)
        middle = (low + high) / 2
        down, up = ((1 + 2 * room / gap) ** -(self.eta + 1) for room in (low, 1 - high))
        below = clipped(middle - gap / 2 * self._spread(down, chance))
        above = clipped(middle + gap / 2 * self._spread(up, chance))
        first_below = (first < second) ^ (rng.random(first.shape) < self.prob_swap)
        return (
            np.where(crossed, np.where(first_below, below, above), first),
            np.where(crossed, np.where(first_below, above, below), second),
        )

    def child(self, first: Array, second: Array, rng: Generator) -> Array:
        if not self.bounded:
            return clipped(first + self._step(first, second, rng))
        # The child leaves the middle towards the parent that it follows.
        chances, middle = rng.random((2, *first.shape)), (first + second) * 0.5
        outward = (first - middle) * np.copysign(1.0, chances[0] - self.prob_swap)
        to_bound = np.maximum(np.abs((outward > 0.0) - middle), EQUAL_WITHIN)
        narrowing = (np.abs(outward) / to_bound) ** (self.eta + 1)
        child = clipped(middle + outward * self._spread(narrowing, chances[1]))
        if self.prob < 1 or self.prob_var < 1:
            return np.where(self._crossed(first.shape, rng), child, first)
        return child

    def _spread(self, narrowing: Array, chance: Array) -> Array:
        """Return β for a uniform ``chance``. A ``narrowing`` of 1 keeps it below 1, and 0 is none.

        The two cases of β share one formula, since choosing between arrays is slow.
        """
        scaled = chance * (2.0 - narrowing)
        return (np.minimum(scaled, 1.0) / np.minimum(2.0 - scaled, 1.0)) ** (1 / (self.eta + 1))

    def _crossed(self, shape: tuple[int, ...], rng: Generator) -> np.ndarray:
        crossed = rng.random(shape) < self.prob_var
        return crossed if self.prob == 1 else crossed & (rng.random((shape[0], 1)) < self.prob)

    def _step(self, first: Array, second: Array, rng: Generator) -> Array:
        """Return what the first child adds to its parent, and the second takes from its own."""
        side = 0.5 - rng.random(first.shape)
        spread = (1 - 2 * np.abs(side)) ** np.copysign(1 / (self.eta + 1), side)
        if self.prob_swap:
            np.copysign(spread, rng.random(first.shape) - self.prob_swap, out=spread)
        step = (first - second) * (0.5 * spread - 0.5)
        if self.prob < 1 or self.prob_var < 1:
            step *= self._crossed(first.shape, rng)
        return step


@dataclass(frozen=True)
class IsoLine(Checked, Crossover):
    """Gaussian noise, and one Gaussian step towards the mate (Vassiliades and Mouret, 2018)."""

    iso: float = option(0.01, not_negative)
    line: float = option(0.2, not_negative)

    def __call__(self, first: Array, second: Array, rng: Generator) -> tuple[Array, Array]:
        return self.child(first, second, rng), self.child(second, first, rng)

    def child(self, first: Array, second: Array, rng: Generator) -> Array:
        along = rng.normal(0, self.line, (len(first), 1)) * (second - first)
        return clipped(first + self.iso * rng.standard_normal(first.shape) + along)


@dataclass(frozen=True)
class UniformCrossover(Checked, Crossover):
    """The parents exchange each variable with probability ``prob_var``."""

    prob_var: float = option(0.5, share)

    def __call__(self, first: Array, second: Array, rng: Generator) -> tuple[Array, Array]:
        swapped = rng.random(first.shape) < self.prob_var
        return np.where(swapped, second, first), np.where(swapped, first, second)


def binomial(x: Array, donors: Array, rates: Array | float, rng: Generator) -> Array:
    """Take each gene of ``x`` (n, genes) from ``donors`` at ``rates`` (n,), and at least one."""
    taken = rng.random(x.shape) < np.reshape(rates, (-1, 1))
    taken[np.arange(len(x)), rng.integers(x.shape[1], size=len(x))] = True
    return np.where(taken, donors, x)


@dataclass(frozen=True)
class PolynomialMutation(Checked, Mutation):
    """Deb's polynomial mutation, with pymoo's defaults.

    ``prob`` is for each row, and ``prob_var`` for each variable: ``min(0.5, 1/n)`` by default.
    The ``bounded`` form narrows the step near a bound, and the other clips.
    """

    eta: float = option(20.0, not_negative)
    prob: float = option(0.9, share)
    prob_var: float | None = option(None, share)
    bounded: bool = option(True, switch)

    def __call__(self, x: Array, rng: Generator) -> Array:
        rate = min(0.5, 1 / x.shape[1]) if self.prob_var is None else self.prob_var
        at = np.flatnonzero((rng.random((len(x), 1)) < self.prob) & (rng.random(x.shape) < rate))
        side, chance = rng.random((2, x.size))[:, at]
        old, down, power = x.take(at), side < 0.5, self.eta + 1
        if self.bounded:
            chance += (1 - chance) * np.where(down, 1 - old, old) ** power
        mutated = x.copy()
        mutated.put(at, clipped(old + np.copysign(1 - chance ** (1 / power), side - 0.5)))
        return mutated


@dataclass(frozen=True)
class GaussianMutation(Checked, Mutation):
    """Adds normal noise of size ``sigma`` to each variable, with probability ``prob_var``."""

    sigma: float = option(0.05, not_negative)
    prob_var: float = option(1.0, share)

    def __call__(self, x: Array, rng: Generator) -> Array:
        return clipped(x + self.noise(x.shape, rng))

    def noise(self, shape: tuple[int, ...], rng: Generator) -> Array:
        if self.prob_var == 1:
            return self.sigma * rng.standard_normal(shape)
        noise, at = np.zeros(shape), np.flatnonzero(rng.random(shape) < self.prob_var)
        noise.put(at, self.sigma * rng.standard_normal(len(at)))
        return noise
