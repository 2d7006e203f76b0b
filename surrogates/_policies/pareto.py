"""The task model for several objectives or for constraints: a surrogate for each output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any, Literal

import numpy as np

from pmto.surrogates._base.domain import Domain, Score, paired
from pmto.surrogates._base.serialise import flatten, restore, restore_if_there, under
from pmto.surrogates._optim.lagrangian import Differenced, failing
from pmto.surrogates._optim.multistart import Objective, carried
from pmto.surrogates._optim.scalarise import lattice
from pmto.surrogates._optim.subproblem import Brief
from pmto.surrogates._policies.elites import nearest
from pmto.surrogates._predict.feasibility import Boundary, Edge
from pmto.surrogates._predict.mean import Centres
from pmto.surrogates._predict.predictive import CostModel, Wary
from pmto.surrogates._predict.warp import Array

NEAREST_ANCHORS, POLISH_STEPS, ROWS_AT_ONCE, FRONT_POINTS = 3, 12, 1024, 101
ANSWER_MARGIN = 2.5  # Standard deviations inside a limit.


@dataclass(frozen=True)
class Bounded:
    """An output that must lie within warped ``bounds``; ``sides`` marks which of them hold."""

    model: CostModel
    bounds: Array
    sides: Array

    def limits(self, caution: float) -> list[Objective]:
        ends = zip((-1, 1), self.bounds, self.sides, strict=True)
        return [Wary(self.model, caution, sign, bound) for sign, bound, held in ends if held]

    def probability(self, inputs: Array) -> Array:
        """By Student's t with 4 degrees of freedom: a surrogate's errors have heavy tails."""
        mean, spread = self.model.forecast(inputs)
        gaps = (self.bounds - mean[:, None]) * [-1, 1] / spread[:, None]
        sines = gaps / np.hypot(gaps, 2)
        tails = (2 - sines * (3 - sines**2)) / 4 * self.sides
        return np.clip(1 - tails.sum(axis=1), 0, 1)


@dataclass(frozen=True)
class Outputs:
    """``flags`` are the limited outputs that tell only on which side of their limit a point is."""

    objectives: Sequence[CostModel]
    bounded: Sequence[Bounded]
    boundary: Boundary | None
    flags: Sequence[Edge]

    def brief(self, domain: Domain, known: Sequence[Score], doubt: float, margin: float) -> Brief:
        """``doubt`` and ``margin`` count the standard deviations added to costs and to limits."""
        limits = [limit for output in self.bounded for limit in output.limits(margin)]
        limits += [limit for flag in self.flags for limit in failing(flag.moved(max(margin, 0)))]
        basis = self.objectives[0].surface.basis
        return Brief(
            [Wary(model, doubt) for model in self.objectives],
            [model.warp for model in self.objectives],
            [*limits, *failing(self.boundary), *map(Differenced, known)],
            domain,
            basis.z.shape[1] + basis.context.shape[1] - domain.n_features,
        )


@dataclass(frozen=True)
class Landmarks:
    """The best solutions of some tasks under some preferences, from which a search starts."""

    tasks: Array
    weights: Array
    solutions: Array  # (preferences, tasks, solution features)


@dataclass(frozen=True)
class ParetoPolicy:
    outputs: Outputs
    landmarks: Landmarks

    @property
    def kind(self) -> Literal["pareto"]:
        return "pareto"

    @property
    def elite_table(self) -> None:
        return None

    @property
    def preferences(self) -> Array:
        return lattice(len(self.outputs.objectives), FRONT_POINTS)

    def _starts(self, tasks: Array, weights: Array) -> Array:
        """The nearest tasks' solutions: as they are, and moved with the first objective."""
        known, surface = self.landmarks, self.outputs.objectives[0].surface
        rows = (-Centres(known.tasks).log2_rbf(tasks)).argsort(axis=1)[:, :NEAREST_ANCHORS]
        x = known.solutions[nearest(known.weights, weights)[:, None], rows]
        aligned = paired(x.reshape(rows.size, 1, -1), known.tasks[rows.ravel()])
        aligned[:, : surface.n_ordered] -= surface.shift(aligned[:, surface.n_ordered :])
        moved = carried(surface, aligned[:, : x.shape[2]].reshape(x.shape), tasks)
        return np.concatenate([x, moved], axis=1)

    def solutions(
        self, tasks: Array, domain: Domain, weights: Array, known: Sequence[Score]
    ) -> Array:
        brief = self.outputs.brief(domain, known, 0, ANSWER_MARGIN)
        x = np.empty((len(tasks), domain.n_features))
        for start in range(0, len(tasks), ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            x[rows] = self._searched(brief, tasks[rows], weights[rows])
        return x

    def _searched(self, brief: Brief, tasks: Array, weights: Array) -> Array:
        """The end of a concave front is a local minimum, so a second search starts inside it."""
        if (count := weights.shape[1]) == 1:
            return brief.solve(tasks, weights, self._starts, 1, POLISH_STEPS)
        framed = brief.framed(tasks, weights, self._starts, POLISH_STEPS)
        found = [
            brief.best(self._starts(tasks, origin), framed, 1, POLISH_STEPS)
            for origin in (weights, (2 * weights + 3 / count) / 5)
        ]
        return brief.seeker.best_of(np.stack(found, axis=1), framed)

    def intervals(self, x: Array, tasks: Array, weights: Array) -> Array:
        inputs = np.hstack([x, tasks])
        return np.stack([model.interval(inputs) for model in self.outputs.objectives], axis=1)

    def feasibility(self, x: Array, tasks: Array) -> Array:
        """Return the probability that all limits hold, taking their errors as independent."""
        inputs = np.hstack([x, tasks])
        each = [output.probability(inputs) for output in self.outputs.bounded]
        each += [flag.probability(inputs) for flag in self.outputs.flags]
        return np.prod([np.ones(len(x)), *each], axis=0)

    def to_arrays(self) -> dict[str, Any]:
        outputs, parts = self.outputs, dict[str, Any](landmarks=self.landmarks)
        parts |= {f"objective{index}": model for index, model in enumerate(outputs.objectives)}
        parts |= {f"bounded{index}": output for index, output in enumerate(outputs.bounded)}
        parts |= {f"flag{index}": flag for index, flag in enumerate(outputs.flags)}
        return flatten(parts | {"boundary": outputs.boundary})

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> ParetoPolicy:
        def numbered(prefix: str, kind: Any) -> list[Any]:
            parts = takewhile(bool, (under(f"{prefix}{index}", arrays) for index in count()))
            return [restore(kind, part) for part in parts]

        outputs = Outputs(
            numbered("objective", CostModel),
            numbered("bounded", Bounded),
            restore_if_there(Boundary, "boundary", arrays),
            numbered("flag", Edge),
        )
        return cls(outputs, restore(Landmarks, under("landmarks", arrays)))


TradeoffAnswers = ParetoPolicy  # OLD
