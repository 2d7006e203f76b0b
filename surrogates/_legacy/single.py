"""The policy for one objective and no outcome constraints: plain NumPy, one row at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pmto.surrogates._base import (
    Array,
    Centres,
    Domain,
    Score,
    flatten,
    is_continuous,
    lowest,
    restore,
    restore_if_there,
    scored,
    under,
)
from pmto.surrogates._legacy.acquisition import Mean
from pmto.surrogates._legacy.criterion import criterion_of
from pmto.surrogates._legacy.feasibility import FeasibleRegion
from pmto.surrogates._legacy.mean import PosteriorMean
from pmto.surrogates._legacy.multistart import AcquisitionOptimizer, apply_shifts, climb
from pmto.surrogates._legacy.predictive import PredictiveModel
from pmto.surrogates._optim import Criterion
from pmto.surrogates._policies import PerVariable

NEAREST_STARTS = 4
SEARCH_STEPS = 12
OTHER_BASIN = 0.1
TASKS_AT_ONCE = 2048


@dataclass(frozen=True)
class WarmStarts:
    """The aligned best ``solutions`` (k, S) of some ``tasks`` (k, T), to start searches from."""

    tasks: Array
    solutions: Array

    def answer(
        self, tasks: Array, optimizer: AcquisitionOptimizer, posterior_mean: PosteriorMean
    ) -> Array:
        """Return solutions (n, S) for ``tasks`` (n, T)."""
        closeness = Centres(self.tasks).log2_rbf(tasks)
        count = min(NEAREST_STARTS, len(self.tasks))
        nearest = np.argpartition(-closeness, count - 1, axis=1)[:, :count]
        candidates = apply_shifts(posterior_mean, self.solutions[nearest], tasks)
        scores = scored(optimizer.score, candidates, tasks)
        first = lowest(candidates, scores)
        x = optimizer.local_search(first, tasks, SEARCH_STEPS)
        # Where the best solution jumps, the starts disagree, and both basins get a search.
        scores[np.abs(candidates - first[:, None]).max(axis=2) < OTHER_BASIN] = np.inf
        if len(rows := np.flatnonzero(np.isfinite(scores).any(axis=1))):
            second = optimizer.local_search(
                lowest(candidates, scores)[rows], tasks[rows], SEARCH_STEPS
            )
            x[rows] = optimizer.best_of(np.stack([x[rows], second], axis=1), tasks[rows])
        return x


@dataclass(frozen=True)
class TiedOptimumModel:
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
    floor: FeasibleRegion | None
    working: FeasibleRegion | None

    def centred(self, x: Array, tasks: Array, posterior_mean: PosteriorMean) -> Array:
        """Replace ``x`` (n, S) by the middle at ``tasks`` (n, T), where that is to be trusted."""
        middle, mean = self.middle(tasks), Mean(posterior_mean).values
        inputs = np.hstack([middle, tasks])
        rated, found = mean(inputs), np.maximum(mean(np.hstack([x, tasks])), self.level)
        trusted = rated <= found + self.slack
        if self.floor:
            solvable = found <= self.level + self.slack
            trusted |= solvable & (rated <= self.most) & (self.floor.signed_distance(inputs)[0] > 0)
        if self.working:
            trusted &= self.working.signed_distance(inputs)[0] > 0
        return np.where(trusted[:, None], middle, x)


# By their keys in a model file.
RULES: dict[str, type[WarmStarts | PerVariable]] = {
    "anchors": WarmStarts,
    "per_variable": PerVariable,
}


@dataclass(frozen=True)
class SinglePolicy:
    """A ``Policy`` whose ``rule`` answers, within ``boundary``. ``Policy`` gives the shapes."""

    rule: WarmStarts | PerVariable
    costs: PredictiveModel
    boundary: FeasibleRegion | None
    ties: TiedOptimumModel | None = None

    def solutions(
        self,
        tasks: Array,
        domain: Domain,
        weights: Array | None = None,
        input_constraints: Sequence[Score] = (),
    ) -> Array:
        """With one objective, ``weights`` say nothing. The caller keeps ``input_constraints``."""
        optimizer = AcquisitionOptimizer(Mean(self.costs.mean), domain, self.boundary)
        x = np.empty((len(tasks), domain.n_features))
        for start in range(0, len(tasks), TASKS_AT_ONCE):
            part = tasks[rows := slice(start, start + TASKS_AT_ONCE)]
            if isinstance(self.rule, PerVariable):
                found = self.rule(part)
            else:
                found = self.rule.answer(part, optimizer, self.costs.mean)
            x[rows] = optimizer.project_feasible(found, part)
            if self.boundary and not is_continuous(domain):
                x[rows] = climb(self.boundary.infeasibility_penalty, domain, x[rows], part)
            if self.ties:
                x[rows] = self.ties.centred(x[rows], part, self.costs.mean)
        return x

    @property
    def imitates(self) -> bool:
        return isinstance(self.rule, PerVariable) or self.ties is not None

    def criterion(self, domain: Domain, known: Sequence[Score]) -> Criterion:
        return criterion_of([self.costs], [], self.boundary, domain, known)

    def starts(self, tasks: Array, weights: Array) -> Array:
        return np.empty((len(tasks), 0, 0))  # One objective has no front whose ends are sought.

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

    @property
    def regrets(self) -> None:
        return None

    def forecasts(self, x: Array, tasks: Array) -> dict[str, Array]:
        return {}

    def to_arrays(self) -> dict[str, Any]:
        rule = next(name for name, kind in RULES.items() if isinstance(self.rule, kind))
        parts = {"costs": self.costs, "boundary": self.boundary, "solved": self.ties}
        return flatten({rule: self.rule, **parts})

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> SinglePolicy:
        [rule] = [restore(kind, part) for n, kind in RULES.items() if (part := under(n, arrays))]
        return cls(
            rule,
            restore(PredictiveModel, under("costs", arrays)),
            restore_if_there(FeasibleRegion, "boundary", arrays),
            restore_if_there(TiedOptimumModel, "solved", arrays),
        )
