"""What is wanted of a solution: its objectives, a preference among them, and its limits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base.domain import Domain
from pmto.surrogates._optim.bfgs import Slope
from pmto.surrogates._optim.lagrangian import LimitedSeeker
from pmto.surrogates._optim.multistart import Objective
from pmto.surrogates._predict.warp import Array, Rows, Warp

SOFTNESS, TIE_BREAK, LEAST_SPAN = 0.02, 0.01, 1e-3
# Takes rows of tasks and of weights; returns candidates (rows, each, solution features).
Starts = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Chebyshev(Objective):
    """A soft maximum of the weighted costs, which unlike a sum reaches concave fronts.

    A row ends in three groups of columns: the weights, the ideal costs, and the front's spans.
    """

    parts: Sequence[Objective]
    warps: Sequence[Warp]

    def _blend(self, warped: Sequence[Array], setting: Array) -> tuple[Array, Array]:
        """Return the value, and its derivative by each warped cost."""
        weights, ideal, spans = np.split(setting, 3, axis=1)
        costs = [warp.invert(part) for warp, part in zip(self.warps, warped, strict=True)]
        stretch = [
            w.scale * np.exp(-w.log_slope(c)) for w, c in zip(self.warps, costs, strict=True)
        ]
        scaled = (np.column_stack(costs) - ideal) / spans
        terms = np.where(weights > 0, weights * scaled, -np.inf)
        shares = np.exp((terms - terms.max(axis=1, keepdims=True)) / SOFTNESS)
        total = shares.sum(axis=1, keepdims=True)
        value = terms.max(axis=1) + SOFTNESS * np.log(total[:, 0]) + TIE_BREAK * scaled.sum(axis=1)
        return value, (weights * shares / total + TIE_BREAK) / spans * np.column_stack(stretch)

    def values(self, inputs: Array) -> Array:
        own, setting = np.split(inputs, [-3 * len(self.parts)], axis=1)
        return self._blend([part.values(own) for part in self.parts], setting)[0]

    def along(self, context: Array) -> Slope:
        own, setting = np.split(context, [-3 * len(self.parts)], axis=1)
        slopes = [part.along(own) for part in self.parts]

        def slope(x: Array, rows: Rows) -> tuple[Array, Array]:
            warped, gradients = zip(*(each(x, rows) for each in slopes), strict=True)
            value, factors = self._blend(warped, setting[rows])
            return value, (factors[..., None] * np.stack(gradients, axis=1)).sum(axis=1)

        return slope


@dataclass(frozen=True)
class Brief:
    """``objectives`` are on the scales of their ``warps``. Each limit must be at most 0."""

    objectives: Sequence[Objective]
    warps: Sequence[Warp]
    limits: Sequence[Objective]
    domain: Domain
    n_task_features: int

    @property
    def seeker(self) -> LimitedSeeker:
        """It takes tasks as ``framed`` returns them."""
        one = len(self.objectives) == 1
        objective = self.objectives[0] if one else Chebyshev(self.objectives, self.warps)
        width = self.domain.n_features + self.n_task_features
        return LimitedSeeker(objective, self.domain, limits=self.limits, width=width)

    def best(self, candidates: Array, framed: Array, basins: int, steps: int) -> Array:
        seeker = self.seeker
        if self.limits:  # A start just beyond a limit may well be the best one.
            count, each, size = candidates.shape
            pulled = seeker.kept_inside(candidates.reshape(-1, size), framed.repeat(each, axis=0))
            candidates = pulled.reshape(count, each, size)
        leading = seeker.leading(candidates, framed, basins)
        minima = seeker.polish_each(leading, framed, steps)
        snapped = self.domain.snap(leading[:, 0])[:, None]
        return seeker.best_of(np.concatenate([minima, snapped], axis=1), framed)

    def framed(self, tasks: Array, weights: Array, starts: Starts, steps: int) -> Array:
        """Add to each task its weights, and the extent of its front, from the front's ends."""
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
        return self.best(
            starts(tasks, weights), self.framed(tasks, weights, starts, steps), basins, steps
        )
