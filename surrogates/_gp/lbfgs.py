"""Projected L-BFGS on K problems in step, so that one batched call serves them all.

SciPy's takes one problem at a time. See Nocedal and Wright, Numerical Optimization, section 7.2.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmto.surrogates._base import Array, Rows

# Takes positions (k, p) and the problems that they belong to. Returns losses (k,) and gradients.
Losses = Callable[[Array, Rows], tuple[Array, Array]]
MEMORY, FIRST_STEP, LONGEST_STEP, LEAST_GAIN = 16, 0.3, 1.5, 3e-3


def lbfgs(losses: Losses, start: Array, low: Array, high: Array, calls: int) -> Array:
    """Return the lowest positions (K, p) that ``calls`` find. No problem affects another."""
    x, active, lengths = start.copy(), np.arange(len(start)), np.ones(len(start))
    values, gradients = losses(x, active)
    scales = FIRST_STEP / np.maximum(np.linalg.norm(gradients, axis=1), 1e-9)
    pairs: list[tuple[Array, Array]] = []
    for _ in range(calls - 1):
        free = ~(((x <= low) & (gradients > 0)) | ((x >= high) & (gradients < 0)))
        steps = -_times_inverse_hessian(gradients * free, pairs[-MEMORY:], scales) * free
        if not len(active := active[-np.vecdot(steps, gradients)[active] > LEAST_GAIN]):
            break
        longest = np.maximum(np.abs(steps).max(axis=1), LONGEST_STEP)
        there = np.clip(x + steps * (lengths * LONGEST_STEP / longest)[:, None], low, high)
        new_values, new_gradients = values.copy(), gradients.copy()
        new_values[active], new_gradients[active] = losses(there[active], active)
        move, change = there - x, (new_gradients - gradients) * free
        curvature, size = np.vecdot(move, change), np.vecdot(change, change)
        convex = curvature > 1e-10 * size
        root = np.sqrt(convex / np.where(convex, curvature, 1))[:, None]
        pairs.append((move * root, change * root))
        scales = np.where(convex, curvature / np.maximum(size, 1e-300), scales)
        better = new_values < values
        # A step that fails still teaches the curvature. One that is not convex was too timid.
        lengths = np.where(better, np.where(convex, 1, 3 * lengths), np.minimum(lengths, 1) / 2)
        x[better], values[better] = there[better], new_values[better]
        gradients[better] = new_gradients[better]
    return x


def _times_inverse_hessian(
    vectors: Array, pairs: list[tuple[Array, Array]], scales: Array
) -> Array:
    """The two-loop recursion. Each move and its gradient's change have the inner product 1 or 0."""
    shares = []
    for move, change in reversed(pairs):
        shares.append(np.vecdot(move, vectors))
        vectors = vectors - shares[-1][:, None] * change
    vectors = vectors * scales[:, None]
    for move, change in pairs:
        vectors += (shares.pop() - np.vecdot(change, vectors))[:, None] * move
    return vectors
