"""The search for each task's best solution on some objective, within the working region."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.surrogates._base.domain import Domain, climb, is_continuous, lowest, paired, scored
from pmto.surrogates._optim.bfgs import Slope, descend
from pmto.surrogates._predict.feasibility import Boundary
from pmto.surrogates._predict.mean import Surface
from pmto.surrogates._predict.warp import Array, Rows


class Objective(ABC):
    """Something to minimise, on rows of (solution, task) features."""

    @abstractmethod
    def values(self, inputs: Array) -> Array: ...

    @abstractmethod
    def along(self, context: Array) -> Slope:
        """Return it as a function of the ordered solution features, all others held fixed."""


@dataclass(frozen=True)
class Mean(Objective):
    surface: Surface

    def values(self, inputs: Array) -> Array:
        return self.surface.linearise(inputs)[0]

    def along(self, context: Array) -> Slope:
        shift, forms = self.surface.shift(context), self.surface.forms(context)
        return lambda x, rows: self.surface.landscape(x - shift[rows], context[rows], forms[rows])


@dataclass(frozen=True)
class Seeker:
    objective: Objective
    domain: Domain
    boundary: Boundary | None = None

    def score(self, inputs: Array) -> Array:
        values = self.objective.values(inputs)
        return values + self.boundary.toll(inputs) if self.boundary else values

    def best_of(self, candidates: Array, tasks: Array) -> Array:
        """Choose among candidates of shape (tasks, each, features)."""
        return lowest(candidates, scored(self.score, candidates, tasks))

    def leading(self, candidates: Array, tasks: Array, count: int, apart: float = 0.1) -> Array:
        """Return each task's best ``count`` candidates, ``apart`` from each other if possible."""
        scores, chosen = scored(self.score, candidates, tasks), []
        for _ in range(count):
            chosen.append(lowest(candidates, scores))
            scores = scores + 1e6 * (np.abs(candidates - chosen[-1][:, None]).max(axis=2) < apart)
        return np.stack(chosen, axis=1)

    def polish_each(self, candidates: Array, tasks: Array, steps: int) -> Array:
        rows, size = paired(candidates, tasks), candidates.shape[2]
        return self.polish(rows[:, :size], rows[:, size:], steps).reshape(candidates.shape)

    def polish(self, x: Array, tasks: Array, steps: int) -> Array:
        """Descend with integers relaxed; then round, climb, and descend on the reals again."""
        x = self._descend(x, tasks, steps, True)
        if not is_continuous(self.domain):
            x = climb(self.score, self.domain, x, tasks)
            x = self.polish_reals(x, tasks, steps)
        return x

    def polish_reals(self, x: Array, tasks: Array, steps: int) -> Array:
        return self._descend(x, tasks, steps, self.domain.real_features)

    def _descend(self, x: Array, tasks: Array, steps: int, free: Any) -> Array:
        size, boundary = self.domain.n_ordered, self.boundary
        if not size or not np.any(free):
            return x
        context = np.hstack([x[:, size:], tasks])
        slope = self.objective.along(context)

        def penalised(ordered: Array, rows: Rows) -> tuple[Array, Array]:
            values, gradients = slope(ordered, rows)
            if boundary is None:
                return values, gradients
            penalty, push = boundary.penalty(np.hstack([ordered, context[rows]]))
            return values + penalty, gradients + push[:, :size]

        x = np.hstack([descend(penalised, x[:, :size], steps, free=free)[0], x[:, size:]])
        return self.kept_inside(x, tasks, free)

    def kept_inside(self, x: Array, tasks: Array, free: Any = True) -> Array:
        if self.boundary is None:
            return x
        return self.boundary.pulled_back(x, tasks, np.ones(self.domain.n_ordered) * free)


def in_parts(tasks: Array, most: int) -> list[Array]:
    """Split tasks evenly into parts of at most ``most``, to bound a search's memory."""
    return np.array_split(tasks, -(-len(tasks) // most))


def carried(surface: Surface, aligned: Array, tasks: Array) -> Array:
    """Turn aligned solutions (tasks, each, features) into solutions for those tasks."""
    size, (count, each, _) = surface.n_ordered, aligned.shape
    if aligned.shape[2] == size:
        shifts = surface.shift(tasks)[:, None]
    else:
        shifts = surface.shift(paired(aligned, tasks)[:, size:]).reshape(count, each, size)
    return np.concatenate(
        [np.clip(aligned[..., :size] + shifts, 0, 1), aligned[..., size:]], axis=2
    )
