"""The default method's policy: for each task, a short search from the answers of near tasks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from pmto.surrogates._base import Array, Centres, Domain, Mask, Score, nearest
from pmto.surrogates._optim import Criterion, Limit, Search, interpolated
from pmto.surrogates._policies.baseline import Baseline, no_gain
from pmto.surrogates._policies.surrogate import SurrogatePolicy
from pmto.surrogates._policies.usage import Usage
from pmto.surrogates._predict import Surrogate

NEAREST_TASKS, BASINS, STEPS, ROWS_AT_ONCE = 4, 2, 14, 1024
CELLS_AT_ONCE = 2**21  # Of the matrices of a search's quadratic programs.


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
    # (V,) or (S,): the features that keep the value that they have in the anchors. They change
    # nothing, or are shared or held. Format 3 has none, and keeps its own search: not exact, and
    # not sliding between whole numbers.
    idle: Mask | None = None
    means: Sequence[Limit] = ()
    usage: Usage | None = None
    # (1 + P, 3): over the usage, the gain over the baseline and each limited mean, as intervals.
    stated: Array | None = None
    held: Mask | None = None  # (S,): those among ``idle`` that the user holds.
    # Whether tasks that are tied together all keep to the baseline.
    keeps_baseline: bool = False
    baseline: Baseline | None = field(default=None, metadata={"saved": False})

    @property
    def imitates(self) -> bool:
        return self.keeps_baseline or self.switches

    @property
    def switches(self) -> bool:
        """Whether each task chooses between its answer and the baseline."""
        return bool(self.baseline and self.usage and not (self.means or self.usage.shared.any()))

    def allows(self, today: Array, x: Array) -> Mask:
        """Mark the rows in which the baseline has the values that the user holds."""
        same = np.isclose(today, x)[:, [] if self.held is None else self.held]
        return np.asarray(same.all(axis=1))

    def criterion(self, domain: Domain, known: Sequence[Score]) -> Criterion:
        smooth = known if self.idle is None else [interpolated(rule, domain) for rule in known]
        return replace(super().criterion(domain, smooth), means=self.means)

    def starts(self, tasks: Array, weights: Array) -> Array:
        anchors = self.anchors
        rows = (-Centres(anchors.tasks).log2_rbf(tasks)).argsort(axis=1)[:, :NEAREST_TASKS]
        x = anchors.solutions[nearest(anchors.weights, weights)[:, None], rows]
        moved = carried(self.models[0], self.models[0].gp.n_ordered, x, anchors.tasks[rows], tasks)
        held = np.flatnonzero([] if self.idle is None else self.idle)
        moved[..., held] = x[..., held]
        return moved

    def solutions(
        self, tasks: Array, domain: Domain, weights: Array, known: Sequence[Score]
    ) -> Array:
        if self.baseline and self.keeps_baseline:
            return self.baseline(tasks)
        search = Search(
            self.criterion(domain, known), STEPS, held=self.idle, exact=self.idle is not None
        )
        x = np.empty((len(tasks), domain.n_features))
        step = int(
            np.clip(
                CELLS_AT_ONCE // (domain.n_ordered + len(self.limits) + 1) ** 2, 8, ROWS_AT_ONCE
            )
        )
        for start in range(0, len(tasks), step):
            part, wanted = tasks[rows := slice(start, start + step)], weights[rows]
            starts = self.starts(part, wanted)
            if (count := weights.shape[1]) > 1:
                # The end of a concave front is a local minimum, so look from inside it too.
                starts = np.hstack([starts, self.starts(part, (2 * wanted + 3 / count) / 5)])
            x[rows] = search.best(starts, search.with_setting(part, wanted, self.starts), BASINS).x
        if self.baseline and self.switches and len(x):
            today = self.baseline(tasks)
            stays = no_gain(search.criterion, x, today, tasks) & self.allows(today, x)
            x[stays] = today[stays]
        return x
