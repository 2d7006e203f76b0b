"""Problems on which most solutions score about the same, and nothing is worse: a miss, a fall.

A surrogate of all rows takes the few hits for outliers. So the misses count as failures, which
a classifier learns, and some trials spread out from the hits until most trials are hits.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pmto._core import Definition
from pmto.problems._spaces import Array
from pmto.surrogates._base import nearest

LEAST_ROWS, FIRST_ROWS, RECENT_ROWS, LEAST_HITS = 10, 40, 40, 15
FLATNESS, MOST_DISTINCT, HIT_SHARE, HIT_FACTOR = 0.03, 0.9, 0.05, 100.0
MOST_SHARE, ENOUGH_HITS = 0.5, 0.7
SHORTEST_STEP, LONGEST_STEP, RIM = 0.02, 0.15, 0.12


def misses(costs: Array) -> NDArray[np.bool_]:
    """Mark the ``costs`` (n,) on the plateau, if the first rows, which fill the space, show one."""
    none = np.zeros(len(costs), dtype=bool)
    if len(costs) < LEAST_ROWS:
        return none
    gains = costs.max() - costs
    usual, first = np.median(gains[:FIRST_ROWS]), costs[:FIRST_ROWS]
    # The tail of a smooth well is flat too, but has no ties, and the surrogate learns from it.
    if usual >= FLATNESS * gains.max() or len(np.unique(first)) > MOST_DISTINCT * len(first):
        return none
    return gains <= min(HIT_SHARE * gains.max(), HIT_FACTOR * usual)


def near_misses(inputs: Array, missed: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the misses beside an earlier hit. Without such a rim, the hits would look like noise.

    Later hits do not count, so that the fitted rows only ever grow at their end.

    ``inputs`` is (n, D), and ``missed`` (n,).
    """
    from scipy.spatial import KDTree

    hits = np.flatnonzero(~missed)
    reach = RIM * np.sqrt(inputs.shape[1])
    around = KDTree(inputs[hits]).query_ball_point(inputs[missed], reach, return_sorted=True)
    near = np.zeros(len(missed), dtype=bool)
    for row, found in zip(np.flatnonzero(missed), around, strict=True):
        near[row] = bool(found) and hits[found[0]] < row
    return near


def spreading_share(missed: NDArray[np.bool_]) -> float:
    """Return the share of a batch that goes near the hits. One more trial always does not.

    ``missed`` (n,) marks the rows on the plateau.
    """
    if not missed.any():
        return 0.0
    if (~missed).sum() < LEAST_HITS:
        return 1.0
    return MOST_SHARE * max(1 - float(np.mean(~missed[-RECENT_ROWS:])) / ENOUGH_HITS, 0)


def near_hits(
    definition: Definition,
    points: Array,
    gains: Array,
    count: int,
    pool: Array | None,
    rng: np.random.Generator,
) -> Array:
    """Move hits, the better ones more often, in solution and task. Tasks stay in a ``pool``.

    ``points`` is (n, W), ``gains`` (n,), and ``pool`` holds the task columns of points.
    """
    x, tasks = definition.split(points[rng.choice(len(points), count, p=gains / gains.sum())])
    solution, space = definition.solution, definition.task
    steps = np.exp(rng.uniform(np.log(SHORTEST_STEP), np.log(LONGEST_STEP), (count, 1)))
    x = np.clip(solution.to_unit(x) + steps * rng.standard_normal(x.shape), 0, 1)
    unit = np.clip(space.to_unit(tasks) + LONGEST_STEP * rng.standard_normal(tasks.shape), 0, 1)
    tasks = space.from_unit(unit) if pool is None else pool[nearest(space.to_unit(pool), unit)]
    return np.hstack([solution.from_unit(x), tasks])
