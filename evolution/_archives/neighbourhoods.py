"""MONET's network of tasks, and the choice of a neighbour.

A neighbourhood is a row of task positions. A short one ends in the number of tasks.
``features`` is (tasks, features), ``focal`` (n,) has positions, and their ``rows`` or ``others``
are (n, size).
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from pmto.evolution._operators import Ints, roulette
from pmto.problems._spaces import Array

ENTRIES_AT_ONCE = 2**19  # Working arrays then take a few MB.
SELECTIONS = ("best_fitness", "random", "fitness_proportional", "most_similar", "least_similar")
FEW = 3  # The most and the least similar are drawn among so many, as in the authors' code.


def _similarity(features: Array, focal: Ints, others: Ints) -> Array:
    gaps = features.take(others, axis=0, mode="clip") - features[focal, None]
    return 1 / (1 + np.sqrt(np.einsum("ijk,ijk->ij", gaps, gaps)))


def table(features: Array, kind: str, size: int, threshold: float, rng: Generator) -> np.ndarray:
    """Return every task's ``closest`` or ``distance_proportional`` neighbourhood."""
    from scipy.spatial import KDTree

    count, tree = len(features), KDTree(features)
    rows = np.empty((count, size), dtype=np.min_scalar_type(count))
    # In the tree's own order, one query finds in the cache what the last one used.
    for focal in np.array_split(tree.indices, min(-(-count * size // ENTRIES_AT_ONCE), count)):
        if kind == "closest":
            distances, found = tree.query(features[focal], range(2, size + 2))
            rows[focal] = np.where(1 / (1 + distances) >= threshold, found, count)
        else:
            rows[focal] = _drawn(features, focal, size, rng, threshold)
    return rows


def fresh(features: Array, focal: Ints, size: int, rng: Generator) -> Ints:
    """Return uniformly drawn neighbourhoods, nearest first."""
    rows = _drawn(features, focal, size, rng, None)
    return np.take_along_axis(rows, (-_similarity(features, focal, rows)).argsort(axis=1), axis=1)


def _drawn(features: Array, focal: Ints, size: int, rng: Generator, least: float | None) -> Ints:
    """Draw without replacement: uniformly, or with ``least`` in proportion to similarity.

    Drawing with replacement and keeping first occurrences is the same, and needs no pairs.
    """
    count, spent = len(features), 0
    rows, short = np.full((len(focal), size), count), np.arange(len(focal))
    # The second condition ends the search where `least` leaves too few candidates.
    while len(short) and spent < 100 * count:
        more = max(size + size // 4 + 4, min(spent, ENTRIES_AT_ONCE // len(short)))
        draws, spent = rng.integers(count, size=(len(short), more)), spent + more
        rejected = draws == focal[short, None]
        if least is not None:
            similarity = _similarity(features, focal[short], draws)
            rejected |= (similarity < least) | (rng.random(draws.shape) > similarity)
        draws = np.hstack([rows[short], np.where(rejected, count, draws)])
        width = draws.shape[1]
        values, places = np.divmod(np.sort(draws * width + np.arange(width), axis=1), width)
        values[:, 1:][values[:, 1:] == values[:, :-1]] = count
        order = np.where(values == count, width, places).argsort(axis=1)[:, :size]
        rows[short] = np.take_along_axis(values, order, axis=1)
        short = short[rows[short, -1] == count]
    return rows


def select(rule: str, rows: np.ndarray, costs: Array, rng: Generator) -> Ints:
    """Return one neighbour from each row. ``costs`` (tasks + 1,) ends in an empty entry."""
    if rule == "best_fitness":
        columns = costs.take(rows, mode="clip").argmin(axis=1)
    else:
        sizes = np.maximum((rows < len(costs) - 1).sum(axis=1), 1)
        columns = rng.integers(np.minimum(sizes, FEW) if rule.endswith("similar") else sizes)
        if rule == "least_similar":
            columns = sizes - 1 - columns
        elif rule == "fitness_proportional":
            weights = _fitness_weights(-costs.take(rows))
            columns = np.where(weights.any(axis=1), roulette(weights, rng), columns)
    return rows[np.arange(len(rows)), columns].astype(np.intp)


def _fitness_weights(values: Array) -> Array:
    """``values`` (n, size) are higher for better elites. The lowest keeps a small chance."""
    filled = np.isfinite(values)
    highest = np.where(filled.any(axis=1), values.max(axis=1), 0)[:, None]
    values = np.where(filled, values, highest)
    lowest = values.min(axis=1, keepdims=True)
    weights = np.where(lowest > 0, values, values - lowest + 1e-6)
    return np.where(np.isclose(highest, lowest), 1, weights) * filled
