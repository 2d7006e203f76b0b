"""The task model for several objectives or for constraints: a surrogate for each output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count, takewhile
from typing import Any, Literal

import numpy as np

from pmto.surrogates._base import (
    Array,
    Centres,
    Domain,
    Score,
    flatten,
    nearest,
    paired,
    restore,
    restore_if_there,
    under,
)
from pmto.surrogates._legacy.acquisition import Acquisition, ConfidenceBound, FiniteDifferenced
from pmto.surrogates._legacy.criterion import criterion_of
from pmto.surrogates._legacy.feasibility import FeasibleRegion, ProbitClassifier
from pmto.surrogates._legacy.lagrangian import as_constraints
from pmto.surrogates._legacy.multistart import apply_shifts
from pmto.surrogates._legacy.predictive import PredictiveModel
from pmto.surrogates._legacy.subproblem import Subproblem
from pmto.surrogates._optim import Criterion, lattice

NEAREST_STARTS, SEARCH_STEPS, ROWS_AT_ONCE, FRONT_POINTS = 3, 12, 1024, 101
ANSWER_CONSTRAINT_N_STD = 2.5  # Standard deviations inside a limit.


@dataclass(frozen=True)
class OutcomeConstraint:
    """An output that must lie within warped ``bounds`` (2,). ``sides`` (2,) marks those in use."""

    model: PredictiveModel
    bounds: Array
    sides: Array

    def constraints(self, n_std: float) -> list[Acquisition]:
        ends = zip((-1, 1), self.bounds, self.sides, strict=True)
        return [
            ConfidenceBound(self.model, n_std, sign, bound) for sign, bound, held in ends if held
        ]

    def probability(self, inputs: Array) -> Array:
        """Return the probability (n,) that it holds at ``inputs`` (n, D).

        That is by Student's t with 4 degrees of freedom: a surrogate's errors have heavy tails.
        """
        mean, std = self.model.forecast(inputs)
        gaps = (self.bounds - mean[:, None]) * [-1, 1] / std[:, None]
        sines = gaps / np.hypot(gaps, 2)
        tails = (2 - sines * (3 - sines**2)) / 4 * self.sides
        return np.clip(1 - tails.sum(axis=1), 0, 1)


@dataclass(frozen=True)
class Outputs:
    """``flags`` are the limited outputs that tell only on which side of their limit a point is."""

    objectives: Sequence[PredictiveModel]
    outcome_constraints: Sequence[OutcomeConstraint]
    boundary: FeasibleRegion | None
    flags: Sequence[ProbitClassifier]

    def subproblem(
        self,
        domain: Domain,
        input_constraints: Sequence[Score],
        objective_n_std: float,
        constraint_n_std: float,
    ) -> Subproblem:
        """So many standard deviations are added to the costs, and to the outcome constraints."""
        constraints = [
            constraint
            for output in self.outcome_constraints
            for constraint in output.constraints(constraint_n_std)
        ]
        constraints += [
            constraint
            for flag in self.flags
            for constraint in as_constraints(flag.region(max(constraint_n_std, 0)))
        ]
        inducing_points = self.objectives[0].mean.inducing_points
        return Subproblem(
            [ConfidenceBound(model, objective_n_std) for model in self.objectives],
            [model.warp for model in self.objectives],
            [
                *constraints,
                *as_constraints(self.boundary),
                *map(FiniteDifferenced, input_constraints),
            ],
            domain,
            inducing_points.z.shape[1] + inducing_points.context.shape[1] - domain.n_features,
        )


@dataclass(frozen=True)
class ParetoWarmStarts:
    """The best solutions of some tasks under some preferences, from which a search starts."""

    tasks: Array
    weights: Array
    solutions: Array  # (preferences, tasks, solution features)


@dataclass(frozen=True)
class ParetoPolicy:
    """A ``Policy`` that solves a ``Subproblem`` for each query. ``Policy`` gives the shapes."""

    outputs: Outputs
    warm_starts: ParetoWarmStarts

    @property
    def kind(self) -> Literal["pareto"]:
        return "pareto"

    @property
    def elite_table(self) -> None:
        return None

    @property
    def preferences(self) -> Array:
        return lattice(len(self.outputs.objectives), FRONT_POINTS)

    @property
    def imitates(self) -> bool:
        return False

    def criterion(self, domain: Domain, known: Sequence[Score]) -> Criterion:
        outputs = replace(self.outputs, boundary=None)
        limits = outputs.subproblem(domain, (), 0, ANSWER_CONSTRAINT_N_STD).constraints
        return criterion_of(outputs.objectives, limits, self.outputs.boundary, domain, known)

    def starts(self, tasks: Array, weights: Array) -> Array:
        """The nearest tasks' solutions: as they are, and moved with the first objective."""
        known, posterior_mean = self.warm_starts, self.outputs.objectives[0].mean
        rows = (-Centres(known.tasks).log2_rbf(tasks)).argsort(axis=1)[:, :NEAREST_STARTS]
        x = known.solutions[nearest(known.weights, weights)[:, None], rows]
        aligned = paired(x.reshape(rows.size, 1, -1), known.tasks[rows.ravel()])
        aligned[:, : posterior_mean.n_ordered] -= posterior_mean.shift(
            aligned[:, posterior_mean.n_ordered :]
        )
        moved = apply_shifts(posterior_mean, aligned[:, : x.shape[2]].reshape(x.shape), tasks)
        return np.concatenate([x, moved], axis=1)

    def solutions(
        self, tasks: Array, domain: Domain, weights: Array, input_constraints: Sequence[Score]
    ) -> Array:
        subproblem = self.outputs.subproblem(domain, input_constraints, 0, ANSWER_CONSTRAINT_N_STD)
        x = np.empty((len(tasks), domain.n_features))
        for start in range(0, len(tasks), ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            x[rows] = self._searched(subproblem, tasks[rows], weights[rows])
        return x

    def _searched(self, subproblem: Subproblem, tasks: Array, weights: Array) -> Array:
        """The end of a concave front is a local minimum, so a second search starts inside it."""
        if (count := weights.shape[1]) == 1:
            return subproblem.solve(tasks, weights, self.starts, 1, SEARCH_STEPS)
        full_tasks = subproblem.with_ideal_and_nadir(tasks, weights, self.starts, SEARCH_STEPS)
        found = [
            subproblem.best(self.starts(tasks, origin), full_tasks, 1, SEARCH_STEPS)
            for origin in (weights, (2 * weights + 3 / count) / 5)
        ]
        return subproblem.optimizer.best_of(np.stack(found, axis=1), full_tasks)

    def intervals(self, x: Array, tasks: Array, weights: Array) -> Array:
        inputs = np.hstack([x, tasks])
        return np.stack([model.interval(inputs) for model in self.outputs.objectives], axis=1)

    def feasibility(self, x: Array, tasks: Array) -> Array:
        """Return the probability that all limits hold, taking their errors as independent."""
        inputs = np.hstack([x, tasks])
        each = [output.probability(inputs) for output in self.outputs.outcome_constraints]
        each += [flag.probability(inputs) for flag in self.outputs.flags]
        return np.prod([np.ones(len(x)), *each], axis=0)

    @property
    def regrets(self) -> None:
        return None

    def forecasts(self, x: Array, tasks: Array) -> dict[str, Array]:
        return {}

    def to_arrays(self) -> dict[str, Any]:
        outputs, parts = self.outputs, dict[str, Any]({"landmarks": self.warm_starts})
        parts |= {f"objective{index}": model for index, model in enumerate(outputs.objectives)}
        parts |= {
            f"bounded{index}": output for index, output in enumerate(outputs.outcome_constraints)
        }
        parts |= {f"flag{index}": flag for index, flag in enumerate(outputs.flags)}
        return flatten(parts | {"boundary": outputs.boundary})

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> ParetoPolicy:
        def numbered(prefix: str, kind: Any) -> list[Any]:
            parts = takewhile(bool, (under(f"{prefix}{index}", arrays) for index in count()))
            return [restore(kind, part) for part in parts]

        outputs = Outputs(
            numbered("objective", PredictiveModel),
            numbered("bounded", OutcomeConstraint),
            restore_if_there(FeasibleRegion, "boundary", arrays),
            numbered("flag", ProbitClassifier),
        )
        return cls(outputs, restore(ParetoWarmStarts, under("landmarks", arrays)))
