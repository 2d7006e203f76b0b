"""The search for each task's best solution within limits, by an augmented Lagrangian."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.surrogates._base.domain import Score
from pmto.surrogates._optim.bfgs import Slope, descend
from pmto.surrogates._optim.multistart import Objective, Seeker
from pmto.surrogates._predict.feasibility import Boundary
from pmto.surrogates._predict.warp import Array, Rows

DIFFERENCE = 1e-5
ROUNDS, FIRST_STIFFNESS, STIFFENING = 3, 50.0, 3.0
# Distances in the unit cube.
INSET, NEAR, LONGEST_PULL, PULLS = 2e-5, 2e-3, 0.15, 6


@dataclass(frozen=True)
class Differenced(Objective):
    """Any function of rows, with its gradient by forward differences."""

    function: Score

    def values(self, inputs: Array) -> Array:
        return self.function(inputs)

    def along(self, context: Array) -> Slope:
        def slope(x: Array, rows: Rows) -> tuple[Array, Array]:
            size, steps = x.shape[1], np.where(x < 0.5, DIFFERENCE, -DIFFERENCE)
            moved = x[:, None] + steps[:, None] * np.eye(size + 1, size)
            inputs = np.hstack([moved.reshape(-1, size), context[rows].repeat(size + 1, axis=0)])
            values = self.function(inputs).reshape(len(x), size + 1)
            return values[:, -1], (values[:, :-1] - values[:, -1:]) / steps

        return slope


def failing(boundary: Boundary | None) -> list[Objective]:
    """Return the edge of the failing region, if there is one, as a limit."""
    return [Differenced(lambda inputs: -boundary.clearance(inputs)[0])] if boundary else []


@dataclass(frozen=True)
class LimitedSeeker(Seeker):
    """Each of ``limits`` must be at most 0. They see the first ``width`` features of a row.

    A limit's ``values`` may hold a margin that its gradient ignores. It is fixed for a round.
    """

    limits: Sequence[Objective] = ()
    width: int | None = None

    def _excesses(self, inputs: Array) -> Array:
        return np.column_stack([limit.values(inputs[:, : self.width]) for limit in self.limits])

    def score(self, inputs: Array) -> Array:
        values = self.objective.values(inputs)
        if not self.limits:
            return values
        excess = np.log1p(np.maximum(self._excesses(inputs), 0)).sum(axis=1)
        return np.where(excess > 0, 1e3 * (1 + excess), np.minimum(values, 999))

    def _slopes(self, context: Array) -> Slope:
        """Return all limits at once: (rows, limits), and (rows, limits, ordered features)."""
        seen = context[:, : None if self.width is None else self.width - self.domain.n_ordered]
        each = [limit.along(seen) for limit in self.limits]

        def slopes(x: Array, rows: Rows) -> tuple[Array, Array]:
            values, gradients = zip(*(slope(x, rows) for slope in each), strict=True)
            return np.stack(values, axis=1), np.stack(gradients, axis=1)

        return slopes

    def _descend(self, x: Array, tasks: Array, steps: int, free: Any) -> Array:
        size = self.domain.n_ordered
        if not self.limits or not size or not np.any(free):
            return super()._descend(x, tasks, steps, free)
        context, ordered, every = np.hstack([x[:, size:], tasks]), x[:, :size], np.arange(len(x))
        slope, limits = self.objective.along(context), self._slopes(context)
        stiffness = FIRST_STIFFNESS * np.maximum(_length(slope(ordered, every)[1]), 0.1)[:, None]
        multipliers = np.zeros((len(x), len(self.limits)))

        def augmented(at: Array, rows: Rows) -> tuple[Array, Array]:
            (values, gradients), (excess, pushes) = slope(at, rows), limits(at, rows)
            distances = (excess + margins[rows]) / steepness[rows]
            forces = np.maximum(multipliers[rows] + stiffness[rows] * distances, 0)
            energy = (forces**2 / (2 * stiffness[rows])).sum(axis=1)
            push = ((forces / steepness[rows])[..., None] * pushes).sum(axis=1)
            return values + energy, gradients + push

        for number in range(ROUNDS):
            (plain, pushes), excess = (
                limits(ordered, every),
                self._excesses(np.hstack([ordered, context])),
            )
            margins = excess - plain
            steepness = np.maximum(_length(pushes), 0.3 * np.abs(excess))
            steepness[steepness < 1e-100] = 1  # A rule on integers can be exactly met, and flat.
            if number:
                multipliers = np.maximum(multipliers + stiffness * excess / steepness, 0)
                stiffness = STIFFENING * stiffness
            ordered = descend(augmented, ordered, steps, free=free)[0]
        return self.kept_inside(np.hstack([ordered, x[:, size:]]), tasks, free)

    def kept_inside(self, x: Array, tasks: Array, free: Any = True) -> Array:
        """Take the shortest steps that mend the broken limits and keep the near ones."""
        size, x = self.domain.n_ordered, x.copy()
        if not self.limits or not size:
            return x
        rows, limits = np.arange(len(x)), self._slopes(np.hstack([x[:, size:], tasks]))
        for _ in range(PULLS):
            excess = self._excesses(np.hstack([x[rows], tasks[rows]]))
            rows, excess = rows[excess.max(axis=1) > 0], excess[excess.max(axis=1) > 0]
            if not len(rows):
                break
            here = x[rows, :size]
            pushes = limits(here, rows)[1] * free
            steepness = np.maximum(_length(pushes), 1e-100)
            distances = np.clip(excess / steepness, -1, 1)
            normals = pushes / steepness[..., None] * (distances > -NEAR)[..., None]
            wanted = np.maximum(1.02 * distances + INSET, 0)
            move = _shortest(normals, wanted)
            loose = np.where(move < 0, here > 0, here < 1)
            move = _shortest(normals * loose[:, None], wanted)
            move *= np.minimum(1, LONGEST_PULL / np.maximum(_length(move), 1e-100))[:, None]
            x[rows, :size] = np.clip(here + move, 0, 1)
        return x


def _length(vectors: Array) -> Array:
    return np.sqrt(np.square(vectors).sum(axis=-1))


def _shortest(normals: Array, distances: Array) -> Array:
    gram = (normals[:, :, None] * normals[:, None]).sum(axis=3) + 1e-3 * np.eye(normals.shape[1])
    return -(np.linalg.solve(gram, distances[..., None]) * normals).sum(axis=1)
