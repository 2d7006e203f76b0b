"""Where the search for a task's solution starts."""

from __future__ import annotations

import numpy as np

from pmto.methods._labels import Labelled
from pmto.surrogates._base import Array
from pmto.surrogates._policies import carried
from pmto.surrogates._predict import Surrogate

RECENT_ROWS = 2000  # Searches start from these, which bounds a table of distances.


def starting_points(
    results: Labelled,
    model: Surrogate,
    tasks: Array,
    counts: tuple[int, int, int],
    rng: np.random.Generator,
) -> Array:
    """Return (n, each, S): so many solutions of near tasks, good ones, and random ones."""
    space, (n_near, n_good, n_random) = results.snapshot.definition.solution, counts
    x, known = np.hsplit(results.features[results.usable][-RECENT_ROWS:], [space.n_features])
    best_first = results.table[results.usable, 0][-RECENT_ROWS:].argsort()
    gaps = np.square(tasks[:, None] - known).sum(axis=2)
    # The jitter varies the choice among the many rows that a fixed task has.
    near = (gaps + 1e-9 * rng.random(gaps.shape)).argsort(axis=1)[:, :n_near]
    rows = np.hstack([near, rng.choice(best_first[: max(len(x) // 4, 1)], (len(tasks), n_good))])
    moved = carried(model, space.n_ordered, x[rows], known[rows], tasks)
    drawn = space.draw(len(tasks) * n_random, rng).reshape(len(tasks), n_random, -1)
    return np.hstack([np.clip(moved, 0, 1), drawn])
