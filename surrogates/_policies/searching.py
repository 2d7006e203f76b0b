"""The default method's policy: for each task, a short search from the answers of near tasks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pmto.surrogates._base import Array, Centres, Domain, Score, nearest
from pmto.surrogates._optim import Search
from pmto.surrogates._policies.surrogate import SurrogatePolicy
from pmto.surrogates._predict import Surrogate

NEAREST_TASKS, BASINS, STEPS, ROWS_AT_ONCE = 4, 2, 14, 1024


@dataclass(frozen=True)
class Anchors:
    """The answers to some tasks (A, T) under some preferences (P, M), with shape (P, A, S)."""

    tasks: Array
    weights: Array
    solutions: Array


def carried(model: Surrogate, size: int, x: Array, tasks: Array, to: Array) -> Array:
    """Move solutions (n, each, S) from their ``tasks`` (n, each, T) along to others, ``to`` (n, T).

    The first ``size`` features are ordered.
    """
    count, each, width = x.shape
    ordered, choices = np.hsplit(x.reshape(count * each, width), [size])
    old = np.hstack([choices, tasks.reshape(count * each, tasks.shape[2])])
    new = np.hstack([choices, to.repeat(each, axis=0)])
    return np.hstack([model.gp.carry(ordered, old, new), choices]).reshape(x.shape)


@dataclass(frozen=True)
class SearchPolicy(SurrogatePolicy):
    SAVED_UNDER: ClassVar = "search"

    anchors: Anchors

    def starts(self, tasks: Array, weights: Array) -> Array:
        anchors = self.anchors
        rows = (-Centres(anchors.tasks).log2_rbf(tasks)).argsort(axis=1)[:, :NEAREST_TASKS]
        x = anchors.solutions[nearest(anchors.weights, weights)[:, None], rows]
        return carried(self.models[0], self.models[0].gp.n_ordered, x, anchors.tasks[rows], tasks)

    def solutions(
        self, tasks: Array, domain: Domain, weights: Array, known: Sequence[Score]
    ) -> Array:
        search = Search(self.criterion(domain, known), STEPS)
        x = np.empty((len(tasks), domain.n_features))
        for start in range(0, len(tasks), ROWS_AT_ONCE):
            part, wanted = tasks[rows := slice(start, start + ROWS_AT_ONCE)], weights[rows]
            starts = self.starts(part, wanted)
            if (count := weights.shape[1]) > 1:
                # The end of a concave front is a local minimum, so look from inside it too.
                starts = np.hstack([starts, self.starts(part, (2 * wanted + 3 / count) / 5)])
            x[rows] = search.best(starts, search.with_setting(part, wanted, self.starts), BASINS).x
        return x
