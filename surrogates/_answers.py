"""What a model file holds, and how it answers: plain NumPy, one row at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.surrogates._arrays import flatten, prefixed, restore, under
from pmto.surrogates._boundary import Boundary
from pmto.surrogates._costs import CostModel
from pmto.surrogates._domain import Domain, Score, climb, is_continuous, lowest, scored
from pmto.surrogates._elites import EliteAnswers
from pmto.surrogates._seeker import Mean, Seeker, carried
from pmto.surrogates._surface import Centres, Surface, rowwise
from pmto.surrogates._tradeoffs import TradeoffAnswers
from pmto.surrogates._warp import Array

NEAREST_ANCHORS = 4
POLISH_STEPS = 12
OTHER_BASIN = 0.1
TASKS_AT_ONCE = 2048


@dataclass(frozen=True)
class Anchors:
    """The aligned best solutions of some tasks, from which a search for any task starts."""

    tasks: Array
    solutions: Array

    def answer(self, tasks: Array, seeker: Seeker, surface: Surface) -> Array:
        closeness = Centres(self.tasks).log2_rbf(tasks)
        count = min(NEAREST_ANCHORS, len(self.tasks))
        nearest = np.argpartition(-closeness, count - 1, axis=1)[:, :count]
        candidates = carried(surface, self.solutions[nearest], tasks)
        scores = scored(seeker.score, candidates, tasks)
        first = lowest(candidates, scores)
        x = seeker.polish(first, tasks, POLISH_STEPS)
        # Where the best solution jumps, the anchors disagree, and both basins get a search.
        scores[np.abs(candidates - first[:, None]).max(axis=2) < OTHER_BASIN] = np.inf
        if len(rows := np.flatnonzero(np.isfinite(scores).any(axis=1))):
            second = seeker.polish(lowest(candidates, scores)[rows], tasks[rows], POLISH_STEPS)
            x[rows] = seeker.best_of(np.stack([x[rows], second], axis=1), tasks[rows])
        return x


@dataclass(frozen=True)
class PerVariable:
    """One RBF GP from the task to each solution feature: the PMTO paper's task model."""

    tasks: Array
    rates: Array  # (solution features, task features)
    weights: Array  # (solution features, tasks)
    means: Array

    def answer(self, tasks: Array, seeker: Seeker, surface: Surface) -> Array:
        return self(tasks)

    def __call__(self, tasks: Array) -> Array:
        columns = [
            rowwise(Centres(self.tasks * rates).rbf(tasks * rates), weights[:, None])
            for rates, weights in zip(self.rates, self.weights, strict=True)
        ]
        return np.clip(np.hstack(columns) + self.means, 0, 1)


RULES: dict[str, type[Anchors | PerVariable]] = {"anchors": Anchors, "per_variable": PerVariable}


@dataclass(frozen=True)
class Answers:
    rule: Anchors | PerVariable
    costs: CostModel
    boundary: Boundary | None

    def solutions(
        self,
        tasks: Array,
        domain: Domain,
        weights: Array | None = None,
        known: Sequence[Score] = (),
    ) -> Array:
        """Return solution features for rows of task features, and of the objectives' weights.

        ``known`` constraints are a hint: the caller still repairs what breaks them.
        """
        seeker = Seeker(Mean(self.costs.surface), domain, self.boundary)
        x = np.empty((len(tasks), domain.n_features))
        for start in range(0, len(tasks), TASKS_AT_ONCE):
            part = tasks[rows := slice(start, start + TASKS_AT_ONCE)]
            x[rows] = seeker.kept_inside(self.rule.answer(part, seeker, self.costs.surface), part)
            if self.boundary and not is_continuous(domain):
                x[rows] = climb(self.boundary.toll, domain, x[rows], part)
        return x

    @property
    def preferences(self) -> Array:
        return np.ones((1, 1))

    def feasibility(self, x: Array, tasks: Array) -> Array:
        return np.ones(len(x))

    def intervals(self, x: Array, tasks: Array, weights: Array) -> Array:
        """Return (tasks, objectives, 3): the expected cost, and the ends of its interval."""
        return self.costs.interval(np.hstack([x, tasks]))[:, None]

    def to_arrays(self) -> dict[str, Any]:
        rule = next(name for name, kind in RULES.items() if isinstance(self.rule, kind))
        arrays = prefixed(rule, flatten(self.rule)) | prefixed("costs", flatten(self.costs))
        return arrays | (prefixed("boundary", flatten(self.boundary)) if self.boundary else {})

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Answers:
        [rule] = [restore(kind, part) for n, kind in RULES.items() if (part := under(n, arrays))]
        edge = under("boundary", arrays)
        costs = restore(CostModel, under("costs", arrays))
        return cls(rule, costs, restore(Boundary, edge) if edge else None)


AnyAnswers = Answers | EliteAnswers | TradeoffAnswers


def read_answers(arrays: dict[str, Any]) -> AnyAnswers:
    if under("landmarks", arrays):
        return TradeoffAnswers.from_arrays(arrays)
    return (EliteAnswers if under("elites", arrays) else Answers).from_arrays(arrays)
