"""Sampling and selection, on whole arrays."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pmto.evolution._base import Checked, Ints, option
from pmto.problems._base import whole_number
from pmto.problems._spaces import Array

ENTRANTS_A_CANDIDATE = 8  # Drawing so few costs less than the rest of a candidate does.


class Sampling(ABC):
    @abstractmethod
    def __call__(self, count: int, size: int, rng: Generator) -> Array:
        """Return ``count`` rows of ``size`` variables in the unit cube."""


@dataclass(frozen=True)
class UniformSampling(Sampling):
    def __call__(self, count: int, size: int, rng: Generator) -> Array:
        return rng.random((count, size))


@dataclass(frozen=True)
class LatinHypercube(Sampling):
    """Each variable has one row in each of ``count`` equal intervals."""

    def __call__(self, count: int, size: int, rng: Generator) -> Array:
        return (rng.random((count, size)).argsort(axis=0) + rng.random((count, size))) / count


@dataclass(frozen=True)
class Tournament(Checked):
    """The lowest cost among ``size`` rows drawn with replacement wins."""

    size: int = option(2, whole_number)

    def __call__(self, costs: Array, count: int, rng: Generator) -> Ints:
        """Return ``count`` positions in ``costs`` (n,)."""
        entrants = rng.integers(len(costs), size=(self.size, count))
        return entrants[costs[entrants].argmin(axis=0), np.arange(count)]


def tournament_shape(count: int, size: int) -> tuple[int, int]:
    """Return how many sets of ``size`` entrants to draw for ``count`` candidates, and ``size``.

    Candidates share a set, which leaves each one's odds as they are and makes a tournament of
    500 as cheap as one of 8.
    """
    return -(-count // max(size // ENTRANTS_A_CANDIDATE, 1)), size


def nearest_entrant(targets: Array, entrants: Array) -> Ints:
    """For each of ``targets`` (n, features), return the flat position of its nearest entrant.

    ``entrants`` has shape (sets, size, features), as ``tournament_shape`` gives it.
    """
    n_sets, size, n_features = entrants.shape
    grouped = np.ones((n_sets * -(-len(targets) // n_sets), n_features + 1))
    grouped[: len(targets), :-1] = targets
    winners = (grouped.reshape(n_sets, -1, n_features + 1) @ nearness(entrants)).argmax(axis=2)
    return (winners + np.arange(0, n_sets * size, size)[:, None]).ravel()[: len(targets)]


def nearness(points: Array) -> Array:
    """Return (..., features + 1, n) for ``points`` (..., n, features).

    Its product with a target and a trailing 1 is highest at the nearest point.
    """
    weights = np.empty((*points.shape[:-2], points.shape[-1] + 1, points.shape[-2]))
    coordinates = weights[..., :-1, :]
    coordinates[:] = points.swapaxes(-1, -2)
    weights[..., -1, :] = -0.5 * np.add.reduce(coordinates * coordinates, axis=-2)
    return weights


@dataclass(frozen=True)
class UCB1:
    """The bandit of Auer et al. (2002), from each arm's pulls and total reward."""

    def __call__(self, pulls: Array, rewards: Array, rng: Generator) -> int:
        """Return the next arm, from ``pulls`` and ``rewards`` (arms,)."""
        counts, totals = pulls.tolist(), rewards.tolist()  # Too few to gain from arrays.
        if not all(counts):
            return int(rng.integers(len(counts)))
        width = 2 * math.log(sum(counts))
        bounds = [r / n + math.sqrt(width / n) for n, r in zip(counts, totals, strict=True)]
        return bounds.index(max(bounds))


def positions(high: int, shape: int | tuple[int, ...], rng: Generator) -> Ints:
    """Draw from ``range(high)``. For a small batch, ``rng.integers`` takes thrice as long."""
    return (rng.random(shape) * high).astype(np.intp)


def roulette(weights: Array, rng: Generator) -> Ints:
    """Draw a column for each row of ``weights`` (n, columns), in proportion to them."""
    totals = weights.cumsum(axis=1)
    return (totals > rng.random((len(totals), 1)) * totals[:, -1:]).argmax(axis=1)


def other_than(excluded: list[Ints], high: int, rng: Generator) -> Ints:
    """Draw from ``range(high)``, avoiding at each position the distinct values of ``excluded``.

    Its arrays have one shape, which is also the result's.
    """
    drawn = rng.integers(high - len(excluded), size=excluded[0].shape)
    for taken in np.sort(excluded, axis=0) if len(excluded) > 1 else excluded:
        drawn += drawn >= taken
    return drawn


def rank_within(groups: np.ndarray) -> Ints:
    """For each of ``groups`` (n,), return how many equal ones come before it."""
    order = groups.argsort(kind="stable")
    ordered, ranks = groups[order], np.empty(len(groups), dtype=np.intp)
    ranks[order] = np.arange(len(groups)) - ordered.searchsorted(ordered)
    return ranks
