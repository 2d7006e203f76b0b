"""Lowering the weighted loss of all examples at once, by the coefficients of a map.

It is a damped Newton method. Each round asks the surrogates once, and then minimises a model of
the loss in which the cost is quadratic and the limits are linear.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from pmto._distil.examples import Examples
from pmto._distil.loss import WIDTH, Local, Loss, penalised, penalty_slopes
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array

NEWTON_STEPS, FIRST_DAMPING = 6, 0.03
BARRIER = 0.1  # Curvature towards a limit that is not yet reached, so that steps seldom cross it.
LENGTHS = 0.4 ** np.arange(7)


class Map(Protocol):
    """Gives the examples' solutions from coefficients (B, S), each column for one variable."""

    def solutions(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the solutions (n, S), and their slopes by the weighted sums of coefficients."""

    def step(self, coefficients: Array, free: Mask, gradient: Array, curvature: Array) -> Array:
        """Return Newton's step (B, free), for derivatives (n, free, …) by those sums."""

    def bounded(self, coefficients: Array) -> Array: ...

    def penalty(self, coefficients: Array) -> float:
        """Return what the map adds to the mean loss. Its ``step`` allows for that."""


class _Point(NamedTuple):
    coefficients: Array
    local: Local
    loss: float


def descend(
    loss: Loss,
    examples: Examples,
    shape: Map,
    start: Array,
    free: Mask,
    rounds: int,
    tolerance: float,
) -> Array:
    """Improve the ``free`` (S,) columns of ``start``, until a round gains under ``tolerance``."""
    if not free.any() or not examples.weights.any():
        return start

    def at(coefficients: Array) -> _Point:
        local = loss.around(shape.solutions(coefficients)[0], examples)
        total = examples.mean(penalised(local.values)) + shape.penalty(coefficients)
        return _Point(coefficients, local, total)

    best = here = at(start)
    damping = FIRST_DAMPING
    for _ in range(rounds):
        model = _Model(loss, examples, here.local, free, damping)
        there = at(model.minimised(shape, here.coefficients, tolerance))
        if there.loss < best.loss:
            gain, best, here, damping = best.loss - there.loss, there, there, damping / 3
            if gain < tolerance:
                break
        else:
            # A good step along a curved limit ends beyond it, and the next one comes back.
            here, damping = there if here is best else best, max(5 * damping, 0.1)
    return best.coefficients


class _Model:
    def __init__(
        self, loss: Loss, examples: Examples, local: Local, free: Mask, damping: float
    ) -> None:
        self.free, self.weights = free, examples.weights / examples.weights.sum()
        self.x, self.gradients = local.x[:, free], local.gradients[:, :, free]
        identity = np.eye(free.sum())
        curvature = examples.curvature[:, free][:, :, free] + local.bend[:, None, None] * identity
        steepness = np.abs(self.gradients[:, 0]).max(axis=1)[:, None, None]
        self.curvature = (1 + damping) * curvature + (10 * damping * steepness + 1e-9) * identity
        # A variable with steps will be rounded, so it keeps half a step from each limit.
        rounding = np.abs(loss.variables.steps(local.x)[:, free, None]) / 2
        self.values = local.values.copy()
        self.values[:, 1:] += (np.abs(self.gradients[:, 1:]) @ rounding)[..., 0]

    def _at(self, x: Array) -> tuple[float, Array, Array]:
        move = (x[:, self.free] - self.x)[..., None]
        values, pull = self.values + (self.gradients @ move)[..., 0], self.curvature @ move
        total = self.weights @ (penalised(values) + (move * pull).sum(axis=(1, 2)) / 2)
        return float(total), values[:, 1:], pull[..., 0]

    def minimised(self, shape: Map, coefficients: Array, tolerance: float) -> Array:
        x, slopes = shape.solutions(coefficients)
        (total, excess, pull), normals = self._at(x), self.gradients[:, 1:]
        total += shape.penalty(coefficients)
        for _ in range(NEWTON_STEPS):
            prices, distances = penalty_slopes(excess), np.abs(excess)
            stiffness = np.where(
                excess > 0, prices / np.maximum(distances, 1e-100), BARRIER / (distances + WIDTH)
            )
            gradient = self.gradients[:, 0] + pull + (prices[:, None] @ normals)[:, 0]
            curvature = self.curvature + normals.mT @ (stiffness[..., None] * normals)
            own = slopes[:, self.free]
            weighted = own * self.weights[:, None]
            step = np.zeros_like(coefficients)
            step[:, self.free] = shape.step(
                coefficients,
                self.free,
                gradient * weighted,
                curvature * own[:, None] * weighted[..., None],
            )
            before = total
            for length in LENGTHS:
                moved = shape.bounded(coefficients + length * step)
                x, new_slopes = shape.solutions(moved)
                mean, *found = self._at(x)
                if (lower := mean + shape.penalty(moved)) < total:
                    coefficients, slopes, total, (excess, pull) = moved, new_slopes, lower, found
                    break
            if before - total < tolerance / 10:
                break
        return coefficients
