"""What a model file holds, and how it answers: plain NumPy, one row at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pmto.surrogates._base.domain import Domain, Score, climb, is_continuous, lowest, scored
from pmto.surrogates._base.serialise import flatten, restore, restore_if_there, under
from pmto.surrogates._optim.multistart import Mean, Seeker, carried
from pmto.surrogates._policies.base import Policy
from pmto.surrogates._policies.elites import ElitePolicy
from pmto.surrogates._policies.pareto import ParetoPolicy
from pmto.surrogates._predict.feasibility import Boundary
from pmto.surrogates._predict.mean import Centres, Surface, rowwise
from pmto.surrogates._predict.predictive import CostModel
from pmto.surrogates._predict.warp import Array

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


@dataclass(frozen=True)
class Solved:
    """Where many results tie at the best cost: a ``middle`` path through their solutions.

    A smooth mean overshoots at the rim of a flat floor, so its minimum lies next to the worse
    results. The middle is safer, but may fall between two basins or serve only the easy tasks.
    So the mean may rate it ``slack`` worse at most; or up to ``most``, for a task that seems
    solvable, if the classifier of ties, ``floor``, is for it. ``level`` is the tied cost, warped.
    """

    middle: PerVariable
    level: float
    slack: float
    most: float
    floor: Boundary | None
    working: Boundary | None

    def centred(self, x: Array, tasks: Array, surface: Surface) -> Array:
        """Replace ``x`` by the middle, where that is to be trusted."""
        middle, mean = self.middle(tasks), Mean(surface).values
        inputs = np.hstack([middle, tasks])
        rated, found = mean(inputs), np.maximum(mean(np.hstack([x, tasks])), self.level)
        trusted = rated <= found + self.slack
        if self.floor:
            solvable = found <= self.level + self.slack
            trusted |= solvable & (rated <= self.most) & (self.floor.clearance(inputs)[0] > 0)
        if self.working:
            trusted &= self.working.clearance(inputs)[0] > 0
        return np.where(trusted[:, None], middle, x)


RULES: dict[str, type[Anchors | PerVariable]] = {"anchors": Anchors, "per_variable": PerVariable}


@dataclass(frozen=True)
class Answers:
    rule: Anchors | PerVariable
    costs: CostModel
    boundary: Boundary | None
    solved: Solved | None = None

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
            if self.solved:
                x[rows] = self.solved.centred(x[rows], part, self.costs.surface)
        return x

    @property
    def kind(self) -> Literal["single"]:
        return "single"

    @property
    def elite_table(self) -> None:
        return None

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
        parts = {"costs": self.costs, "boundary": self.boundary, "solved": self.solved}
        return flatten({rule: self.rule, **parts})

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Answers:
        [rule] = [restore(kind, part) for n, kind in RULES.items() if (part := under(n, arrays))]
        return cls(
            rule,
            restore(CostModel, under("costs", arrays)),
            restore_if_there(Boundary, "boundary", arrays),
            restore_if_there(Solved, "solved", arrays),
        )


def read_policy(arrays: dict[str, Any]) -> Policy:
    if under("landmarks", arrays):
        return ParetoPolicy.from_arrays(arrays)
    return (ElitePolicy if under("elites", arrays) else Answers).from_arrays(arrays)
