"""The PMTO paper's policy: a smooth map from the task to each solution feature."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pmto.surrogates._base import Array, Centres, Domain, Score, rowwise_matmul
from pmto.surrogates._optim import Computed, Search
from pmto.surrogates._policies.surrogate import SurrogatePolicy

STEPS = 20


@dataclass(frozen=True)
class PerVariable:
    """One RBF GP from the task to each solution feature: the PMTO paper's task model."""

    SAVED_AS: ClassVar = {"inverse_lengthscales": "rates"}

    tasks: Array
    inverse_lengthscales: Array  # (solution features, task features)
    weights: Array  # (solution features, tasks)
    means: Array

    def __call__(self, tasks: Array) -> Array:
        """Return solutions (n, S) for ``tasks`` (n, T)."""
        columns = [
            rowwise_matmul(
                Centres(self.tasks * inverse_lengthscales).rbf(tasks * inverse_lengthscales),
                weights[:, None],
            )
            for inverse_lengthscales, weights in zip(
                self.inverse_lengthscales, self.weights, strict=True
            )
        ]
        return np.clip(np.hstack(columns) + self.means, 0, 1)


@dataclass(frozen=True)
class PerVariablePolicy(SurrogatePolicy):
    """It answers by ``rule``. An answer that may fail moves to the nearest one that works."""

    SAVED_UNDER: ClassVar = "per_variable_policy"

    rule: PerVariable

    @property
    def imitates(self) -> bool:
        return True

    def starts(self, tasks: Array, weights: Array) -> Array:
        return self.rule(tasks)[:, None]

    def solutions(
        self, tasks: Array, domain: Domain, weights: Array, known: Sequence[Score]
    ) -> Array:
        x, criterion = self.rule(tasks), self.criterion(domain, ())
        if not self.limits:
            return x

        def distance(inputs: Array) -> Array:
            own, at = np.hsplit(inputs, [domain.n_features])
            return np.asarray(np.square(own - self.rule(at)).sum(axis=1))

        failing = (criterion.values(np.hstack([domain.snap(x), tasks]))[:, 1:] > 0).any(axis=1)
        if failing.any():
            search = Search(replace(criterion, objectives=[Computed(distance)]), STEPS)
            x[failing] = search.descend(x[failing], tasks[failing]).x
        return x
