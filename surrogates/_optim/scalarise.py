"""Preferences among objectives, as weights that sum to 1, and the single cost that they give."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from pmto.surrogates._base import Array

# The weight of the plain sum, which rules out points that are only weakly Pareto optimal.
TIE_BREAK = 1e-3


def lattice(n_objectives: int, most: int) -> Array:
    """Return at most ``most`` evenly spread weights, but always the corners."""
    parts = 1
    while n_objectives > 1 and math.comb(parts + n_objectives, n_objectives - 1) <= most:
        parts += 1
    slots = parts + n_objectives - 1
    cuts = np.array(
        [(-1, *chosen, slots) for chosen in combinations(range(slots), n_objectives - 1)]
    )
    return (np.diff(cuts, axis=1) - 1) / parts


def chebyshev(scaled: Array, weights: Array) -> Array:
    """Return the largest weighted cost, which unlike a sum reaches concave parts of a front.

    ``scaled`` and ``weights`` are (…, M), and broadcast.
    """
    return (scaled * weights).max(axis=-1) + TIE_BREAK * scaled.sum(axis=-1)


def preferred(costs: Array, weights: Array) -> np.ndarray:
    """Return the best row of the front ``costs`` (k, M) for each row of ``weights`` (n, M).

    The front is first scaled to 0–1.
    """
    spans = np.ptp(costs, axis=0)
    scaled = (costs - costs.min(axis=0)) / np.where(spans > 0, spans, 1)
    return chebyshev(scaled, weights[:, None]).argmin(axis=1)
