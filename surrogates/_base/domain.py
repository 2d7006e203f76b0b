"""What a search needs to know about a space."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pmto.surrogates._base.types import Array

# Takes inputs (n, D), and returns a number (n,) for each.
Score = Callable[[Array], Array]


class Domain(Protocol):
    """Features in the unit cube: the ordered parameters, then each choice one-hot."""

    @property
    def n_ordered(self) -> int: ...

    @property
    def n_features(self) -> int: ...

    @property
    def real_features(self) -> NDArray[np.bool_]: ...

    def snap(self, features: Array) -> Array:
        """Round ``features`` (n, S) to legal points."""

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return random legal points (count, S)."""

    def neighbours(self, features: Array) -> Iterator[Array]:
        """Yield ``features`` (n, S) with one integer or choice changed, for each such change."""


def is_continuous(domain: Domain) -> bool:
    return int(domain.real_features.sum()) == domain.n_features


def paired(candidates: Array, tasks: Array) -> Array:
    """Join ``candidates`` (n, k, S) and their ``tasks`` (n, T) into inputs (n·k, D)."""
    count, each, size = candidates.shape
    return np.hstack([candidates.reshape(count * each, size), np.repeat(tasks, each, axis=0)])


def scored(score: Score, candidates: Array, tasks: Array) -> Array:
    """Return the scores (n, k) of ``candidates`` (n, k, S) at ``tasks`` (n, T)."""
    return score(paired(candidates, tasks)).reshape(candidates.shape[:2])


def lowest(candidates: NDArray[Any], scores: Array) -> NDArray[Any]:
    """Pick for each row of ``candidates`` (n, k, S) the one with the least of ``scores`` (n, k)."""
    return candidates[np.arange(len(candidates)), scores.argmin(axis=1)]
