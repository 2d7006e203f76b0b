"""Children by differential evolution, which follow valleys and edges that lie across the axes.

Crossover varies each gene apart, and stalls in such places. Which of the two suits a task is
not known beforehand, so each gets a share of the children by how often its own survive.
"""

from __future__ import annotations

import numpy as np

from pmto.evolution._base import Brood, Search
from pmto.evolution._operators import binomial, clipped, other_than
from pmto.problems._spaces import Array

ELITE_SHARE = 0.2  # Steps lead towards one of the best fifth; fewer would converge early.
SCALES = (0.5, 1.0)  # DE's F is drawn anew for each child, from the range that is usual for it.
CROSSING = 0.9  # DE's CR. It is high, since crossover already serves genes that act apart.
LEAST_SHARE = 0.1  # Neither kind dies out, as the one that is behind may lead later.
MEMORY = 0.8  # What is left of the counts after a generation. One alone is too few to judge by.


def start(search: Search) -> None:
    # The children made and those that survived; by crossover and by DE; for each task.
    search.state.fates = np.ones((2, 2, search.n_tasks))


def shares(search: Search) -> Array:
    """Return (tasks,): DE's share of the children."""
    made, survived = search.state.fates
    by_crossover, by_de = (survived + 1e-3) / (made + 1e-3)
    return np.clip(by_de / (by_de + by_crossover), LEAST_SHARE, 1 - LEAST_SHARE)


def mix_in(search: Search, brood: Brood) -> Brood:
    """Replace some children by DE/current-to-pbest/1/bin. Those of a transfer stay."""
    rng, size = search.rng, search.state.genes.shape[1]
    brood.by_de = (rng.random(len(brood.tasks)) < shares(search)[brood.tasks]) & (
        brood.sources == brood.tasks
    )
    tasks = brood.tasks[brood.by_de]
    own = rng.integers(size, size=len(tasks))
    elite = rng.integers(max(int(ELITE_SHARE * size), 2), size=len(tasks))
    plus = other_than([own], size, rng)
    minus = other_than([own, plus], size, rng)
    x, best, high, low = search.state.genes[tasks, np.array([own, elite, plus, minus])]
    donors = x + rng.uniform(*SCALES, (len(tasks), 1)) * (best - x + high - low)
    # Members that meet on a bound have no differences left, so they go only halfway to it.
    # With several objectives, crowding keeps them apart.
    inside = clipped(donors.copy())
    halfway = (inside != donors) & (search.objectives[tasks] == 1)[:, None]
    donors = np.where(halfway, (x + inside) / 2, inside)
    brood.genes[brood.by_de] = binomial(x, donors, CROSSING, rng)
    return brood


def count(search: Search, brood: Brood, stays: np.ndarray) -> None:
    """Take note of the children that survived, which ``stays`` (n,) marks."""
    kinds = brood.by_de * search.n_tasks + brood.tasks
    own = brood.told & (brood.sources == brood.tasks)
    counts = [np.bincount(kinds, rows, 2 * search.n_tasks) for rows in (own, own & stays)]
    search.state.fates = MEMORY * search.state.fates + np.reshape(counts, (2, 2, -1))
