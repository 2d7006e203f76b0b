"""The default method's policy: for each task, a short search from the answers of near tasks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pmto.surrogates._base import (
    Array,
    Centres,
    Domain,
    Score,
    flatten,
    nearest,
    prefixed,
    restore,
    under,
)
from pmto.surrogates._optim import (
    Belief,
    Composed,
    Composer,
    Criterion,
    Limit,
    Modelled,
    Quantity,
    Search,
    lattice,
)
from pmto.surrogates._policies.base import PolicyKind
from pmto.surrogates._policies.regrets import Regrets
from pmto.surrogates._predict import AdditivePosterior, AlignedPosterior, Surrogate

NEAREST_TASKS, BASINS, STEPS, ROWS_AT_ONCE, FRONT_POINTS = 4, 2, 14, 1024, 101
OUTPUT_N_STD = np.array([0, -1.645, 1.645])


@dataclass(frozen=True)
class Anchors:
    """The answers to some tasks (A, T) under some preferences (P, M), with shape (P, A, S)."""

    tasks: Array
    weights: Array
    solutions: Array


@dataclass(frozen=True)
class Reported:
    """The output or formula ``name`` is ``sign`` times ``quantity``."""

    name: str
    sign: float
    quantity: Quantity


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
class SearchPolicy:
    """``n_std`` is the caution of its answers, and ``interval_n_std`` (3,) where a cost is expected
    and its interval ends, in standard deviations. The ``further_models`` follow the ``models`` in
    number, and serve only to report outputs."""

    models: Sequence[Surrogate]
    objectives: Sequence[Quantity]
    limits: Sequence[Limit]
    anchors: Anchors
    n_std: float
    interval_n_std: Array
    regrets: Regrets
    reported: Sequence[Reported]
    further_models: Sequence[Surrogate]

    @property
    def kind(self) -> PolicyKind:
        return "pareto" if len(self.models) > 1 else "single"

    @property
    def elite_table(self) -> None:
        return None

    def criterion(self, domain: Domain, known: Sequence[Score]) -> Criterion:
        return Criterion(domain, self.models, self.objectives, self.limits, known, self.n_std)

    @property
    def preferences(self) -> Array:
        return lattice(len(self.objectives), FRONT_POINTS)

    def _starts(self, tasks: Array, weights: Array) -> Array:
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
            starts = self._starts(part, wanted)
            if (count := weights.shape[1]) > 1:
                # The end of a concave front is a local minimum, so look from inside it too.
                starts = np.hstack([starts, self._starts(part, (2 * wanted + 3 / count) / 5)])
            x[rows] = search.best(starts, search.with_setting(part, wanted, self._starts), BASINS).x
        return x

    def intervals(self, x: Array, tasks: Array, weights: Array) -> Array:
        belief = Belief.at(self.models, np.hstack([x, tasks]))
        each = [objective.quantiles(belief, self.interval_n_std) for objective in self.objectives]
        return np.stack(each, axis=1)

    def feasibility(self, x: Array, tasks: Array) -> Array:
        """Errors count as independent, and as Student's t with 4 degrees of freedom."""
        belief, risks = Belief.at(self.models, np.hstack([x, tasks])), dict[int | str, Array]()
        for limit in self.limits:
            if limit.on_output:
                middle, far = (
                    limit.sign * limit.quantity.bound(belief, limit.sign * n_std, 0, True).value
                    for n_std in (0, limit.n_std)
                )
                z = (
                    limit.n_std
                    * (limit.sign * limit.level - middle)
                    / np.maximum(far - middle, 1e-100)
                )
                sines = z / np.hypot(z, 2**0.5)
                risk = (2 - sines * (3 - sines**2)) / 4
                risks[limit.quantity.key] = risks.get(limit.quantity.key, 0) + risk
        return np.prod([np.ones(len(x)), *(np.clip(1 - r, 0, 1) for r in risks.values())], axis=0)

    def forecasts(self, x: Array, tasks: Array) -> dict[str, Array]:
        """Return each output's expected value and 90 % interval: (n, 3), or (n, length, 3)."""
        belief, found = Belief.at([*self.models, *self.further_models], np.hstack([x, tasks])), {}
        for output in self.reported:
            is_cost = output.quantity.key in [objective.key for objective in self.objectives]
            n_std = self.interval_n_std if is_cost else OUTPUT_N_STD
            values = output.sign * output.quantity.quantiles(belief, n_std)
            found[output.name] = values[..., [0, 1, 2] if output.sign > 0 else [0, 2, 1]]
        return found

    def to_arrays(self) -> dict[str, Any]:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return prefixed("search", flatten(parts))

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any], composer: Composer) -> SearchPolicy:
        kinds = {
            AdditivePosterior: {},
            AlignedPosterior: {},
            Modelled: {},
            Composed: {"composer": composer},
        }
        return restore(cls, under("search", arrays), kinds)
