"""The task model of an evolutionary run: the nearest task's elite, moved along the local trend.

Neighbouring elites may lie in different basins, where their average is no solution at all. So an
answer starts from one elite, and follows its neighbours only as far as they agree on a slope.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pmto.surrogates._base import (
    ENTRIES_AT_ONCE,
    Array,
    Domain,
    Rows,
    Score,
    flatten,
    nearest,
    restore,
    restore_if_there,
    under,
)
from pmto.surrogates._policies.network import Network

RIDGE = 1e-6


@dataclass(frozen=True)
class Trend:
    """Something at each known task, for each preference, and its slope along the task."""

    values: Array  # (preferences, tasks, size)
    slopes: Array  # (preferences, tasks, task features, size)

    def at(self, preference: int | Rows, rows: Rows, offsets: Array) -> Array:
        """Return (n, size) at ``offsets`` (n, T) from tasks ``rows`` (n,); ``preference`` alike."""
        slopes = self.slopes[preference, rows]
        return self.values[preference, rows] + (offsets[..., None] * slopes).sum(axis=1)

    @classmethod
    def fit(cls, tasks: Array, around: Rows, values: Array) -> Trend:
        """Each slope is shrunk by the share of the variation that it fails to explain.

        ``tasks`` is (n, T), ``around`` (n, k) numbers each one's neighbours, and ``values`` is
        (preferences, n, size).
        """
        (count, size), n_features = around.shape, tasks.shape[1]
        slopes = np.zeros((len(values), count, n_features, values.shape[2]))
        step = max(8 * ENTRIES_AT_ONCE // (size * (n_features + values.shape[2])), 1)
        for start in range(0, count if size > n_features + 1 else 0, step):
            rows = around[start : start + step]
            gaps = tasks[rows] - tasks[rows].mean(axis=1, keepdims=True)
            gram = gaps.swapaxes(1, 2) @ gaps
            gram += RIDGE * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(n_features)
            solver = np.linalg.solve(gram + 1e-300 * np.eye(n_features), gaps.swapaxes(1, 2))
            for known, found in zip(values, slopes, strict=True):
                changes = known[rows] - known[rows].mean(axis=1, keepdims=True)
                fitted = solver @ changes
                left = np.square(changes - gaps @ fitted).sum(axis=(1, 2)) / (size - n_features - 1)
                whole = np.square(changes).sum(axis=(1, 2)) / (size - 1)
                explained = np.maximum(whole - left, 0) / np.where(whole > 0, whole, 1)
                found[start : start + step] = fitted * explained[:, None, None]
        return cls(values, slopes)


@dataclass(frozen=True)
class EliteTable:
    """``weights`` has a row for each preference among objectives; one objective has one.

    ``errors`` are the 5 % and 95 % quantiles of each cost's error, as predicted from the nearest
    other task.
    """

    tasks: Array
    weights: Array
    solutions: Trend
    costs: Trend
    errors: Array

    @classmethod
    def fit(cls, tasks: Array, weights: Array, x: Array, costs: Array) -> EliteTable:
        """``tasks`` is (n, T), ``weights`` (P, M), ``x`` (P, n, S), and ``costs`` (P, n, M)."""
        from scipy.spatial import KDTree

        size = min(4 * tasks.shape[1] + 1, len(tasks))
        around = KDTree(tasks).query(tasks, range(1, size + 1))[1]
        trend, other = Trend.fit(tasks, around, costs), around[:, min(1, size - 1)]
        misses = [known - trend.at(p, other, tasks - tasks[other]) for p, known in enumerate(costs)]
        low, high = np.quantile(np.vstack(misses), [0.05, 0.95], axis=0)
        errors = np.column_stack([np.zeros(len(low)), np.minimum(low, 0), np.maximum(high, 0)])
        return cls(tasks, weights, Trend.fit(tasks, around, x), trend, errors)


@dataclass(frozen=True)
class ElitePolicy:
    """With a ``network``, that gives the solutions, and the table their costs and spread.

    ``barren`` are the tasks at which no trial was feasible.

    ``Policy`` gives the shapes.
    """

    table: EliteTable
    network: Network | None = None
    barren: Array | None = None

    @property
    def kind(self) -> Literal["elites"]:
        return "elites"

    @property
    def elite_table(self) -> EliteTable:
        return self.table

    @property
    def preferences(self) -> Array:
        return self.table.weights

    def _follow(self, trend: Trend, tasks: Array, weights: Array) -> Array:
        """Return the trend (n, size) at ``tasks`` (n, T) and ``weights`` (n, M)."""
        rows, preferences = nearest(self.table.tasks, tasks), nearest(self.table.weights, weights)
        return trend.at(preferences, rows, tasks - self.table.tasks[rows])

    def feasibility(self, x: Array, tasks: Array) -> Array:
        """Elites say nothing of how near a limit is, only whether the nearest task met it."""
        if self.barren is None:
            return np.full(len(x), np.nan)
        rows = nearest(np.vstack([self.barren, self.table.tasks]), tasks)
        return np.where(rows < len(self.barren), 0, np.nan)

    def solutions(
        self, tasks: Array, domain: Domain, weights: Array, input_constraints: Sequence[Score]
    ) -> Array:
        x = (
            self.network(tasks)
            if self.network
            else self._follow(self.table.solutions, tasks, weights)
        )
        return np.clip(x, 0, 1)

    def intervals(self, x: Array, tasks: Array, weights: Array) -> Array:
        """Return (tasks, objectives, 3): the expected cost, and the ends of its interval."""
        known = self.table.costs.values
        costs = np.clip(
            self._follow(self.table.costs, tasks, weights), known.min((0, 1)), known.max((0, 1))
        )
        return costs[..., None] + self.table.errors

    @property
    def regrets(self) -> None:
        return None

    def forecasts(self, x: Array, tasks: Array) -> dict[str, Array]:
        return {}

    def to_arrays(self) -> dict[str, Any]:
        return flatten({"elites": self.table, "network": self.network, "barren": self.barren})

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> ElitePolicy:
        table = restore(EliteTable, under("elites", arrays))
        return cls(table, restore_if_there(Network, "network", arrays), arrays.get("barren"))
