"""What a search needs to know about a space."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pmto.surrogates._base.types import Array

# Takes rows of (solution, task) features; returns a number for each.
Score = Callable[[Array], Array]


class Domain(Protocol):
    """Features in the unit cube: the ordered parameters, then each choice one-hot."""

    @property
    def n_ordered(self) -> int: ...

    @property
    def n_features(self) -> int: ...

    @property
    def real_features(self) -> NDArray[np.bool_]: ...

    def snap(self, features: Array) -> Array: ...

    def draw(self, count: int, rng: np.random.Generator) -> Array: ...

    def neighbours(self, features: Array) -> Iterator[Array]: ...


def is_continuous(domain: Domain) -> bool:
    return int(domain.real_features.sum()) == domain.n_features


def paired(candidates: Array, tasks: Array) -> Array:
    """Turn candidates (tasks, each, features) into rows of (solution, task) features."""
    count, each, size = candidates.shape
    return np.hstack([candidates.reshape(count * each, size), np.repeat(tasks, each, axis=0)])


def scored(score: Score, candidates: Array, tasks: Array) -> Array:
    return score(paired(candidates, tasks)).reshape(candidates.shape[:2])


def lowest(candidates: NDArray[Any], scores: Array) -> NDArray[Any]:
    return candidates[np.arange(len(candidates)), scores.argmin(axis=1)]


def climb(score: Score, domain: Domain, x: Array, tasks: Array, sweeps: int = 4) -> Array:
    """Round to legal points, then change one integer or choice at a time while that helps."""
    x, active = domain.snap(x), np.arange(len(x))
    for _ in range(0 if is_continuous(domain) else sweeps):
        options = np.stack([x[active], *domain.neighbours(x[active])], axis=1)
        scores = scored(score, options, tasks[active])
        x[active] = lowest(options, scores)
        active = active[scores.argmin(axis=1) > 0]
        if not len(active):
            break
    return x
