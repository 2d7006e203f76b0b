"""What is wanted of a solution: its objectives, a preference among them, and its constraints."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base import Array, Domain
from pmto.surrogates._legacy.acquisition import Acquisition
from pmto.surrogates._legacy.chebyshev import Chebyshev
from pmto.surrogates._legacy.lagrangian import AugmentedLagrangianOptimizer
from pmto.surrogates._predict import Warp

LEAST_SPAN = 1e-3  # Of a front, in units of a warp's scale: objectives may agree.
# Takes rows of tasks and of weights; returns candidates (rows, each, solution features).
Starts = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Subproblem:
    """``objectives`` are on the scales of their ``warps``. Each constraint must be at most 0."""

    objectives: Sequence[Acquisition]
    warps: Sequence[Warp]
    constraints: Sequence[Acquisition]
    domain: Domain
    n_task_features: int

    @property
    def optimizer(self) -> AugmentedLagrangianOptimizer:
        """It takes tasks as ``with_ideal_and_nadir`` returns them."""
        one = len(self.objectives) == 1
        objective = self.objectives[0] if one else Chebyshev(self.objectives, self.warps)
        n_inputs = self.domain.n_features + self.n_task_features
        return AugmentedLagrangianOptimizer(
            objective, self.domain, constraints=self.constraints, n_inputs=n_inputs
        )

    def best(self, candidates: Array, full_tasks: Array, basins: int, steps: int) -> Array:
        """Return solutions (n, S), searched from the best ``basins`` of ``candidates`` (n, k, S).

        ``full_tasks`` are as ``with_ideal_and_nadir`` returns them.
        """
        optimizer = self.optimizer
        if self.constraints:  # A start just beyond a limit may well be the best one.
            count, each, size = candidates.shape
            pulled = optimizer.project_feasible(
                candidates.reshape(-1, size), full_tasks.repeat(each, axis=0)
            )
            candidates = pulled.reshape(count, each, size)
        selected = optimizer.select_starts(candidates, full_tasks, basins)
        minima = optimizer.local_search_each(selected, full_tasks, steps)
        snapped = self.domain.snap(selected[:, 0])[:, None]
        return optimizer.best_of(np.concatenate([minima, snapped], axis=1), full_tasks)

    def with_ideal_and_nadir(
        self, tasks: Array, weights: Array, starts: Starts, steps: int
    ) -> Array:
        """Add to ``tasks`` (n, T) their ``weights`` (n, M), ideal points, and spans to the nadir.

        Those come from the ends of each task's front. The result is (n, T + 3M), or with one
        objective just the tasks.
        """
        if (count := len(self.objectives)) == 1:
            return tasks
        distinct, which = np.unique(tasks, axis=0, return_inverse=True)
        each, corners = distinct.repeat(count, axis=0), np.tile(np.eye(count), (len(distinct), 1))
        rough = np.array([[w.lowest for w in self.warps], [w.scale for w in self.warps]])
        frames, candidates = np.tile(rough.ravel(), (len(distinct), 1)), starts(each, corners)
        # In the rough units the tie-break can hold an end back, so the front's own come second.
        for _ in range(2):
            setting = np.hstack([each, corners, frames.repeat(count, axis=0)])
            ends = self.best(candidates, setting, 1, steps)
            candidates, inputs = ends[:, None], np.hstack([ends, each])
            costs = [
                warp.invert(part.values(inputs))
                for part, warp in zip(self.objectives, self.warps, strict=True)
            ]
            payoffs = np.column_stack(costs).reshape(len(distinct), count, count)
            spans = np.maximum(np.ptp(payoffs, axis=1), LEAST_SPAN * rough[1])
            frames = np.hstack([payoffs.min(axis=1), spans])
        return np.hstack([tasks, weights, frames[which]])

    def solve(self, tasks: Array, weights: Array, starts: Starts, basins: int, steps: int) -> Array:
        """Return the best solutions (n, S) of ``tasks`` (n, T) under ``weights`` (n, M)."""
        return self.best(
            starts(tasks, weights),
            self.with_ideal_and_nadir(tasks, weights, starts, steps),
            basins,
            steps,
        )
