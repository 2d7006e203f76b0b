"""Minimise many small problems at once, one for each row, inside the unit cube."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmto.surrogates._base import Array, Mask, Rows, rowwise_matmul

# Takes positions (n, V) and the rows (n,) that they belong to; gives values (n,), gradients (n, V).
ValueAndGrad = Callable[[Array, Rows], tuple[Array, Array]]

FIRST_STEP = 0.03  # In the unit cube: short, since no curvature is known yet.
LONGEST_STEP = 0.3  # A longer step would leave its basin.


def descend(
    slope: ValueAndGrad,
    start: Array,
    steps: int,
    *,
    free: Mask | bool = True,
    tolerance: float = 1e-6,
) -> tuple[Array, Array]:
    """Return positions (n, V) and values (n,) after projected BFGS from ``start`` (n, V).

    Each step takes one evaluation. ``free`` (V,) marks the features that may move. No row affects
    another, and no row ends worse than it began.
    """
    x, active = start.copy(), np.arange(len(start))
    values, gradients = slope(x, active)
    size = x.shape[1]
    if size == 0 or not np.any(free):
        return x, values
    gradients = gradients * free
    inverse = np.eye(size) * (FIRST_STEP / _longest(gradients))[:, None, None]
    lengths, curved = np.ones(len(x)), np.zeros(len(x), dtype=bool)
    for _ in range(steps):
        here, gradient, metric = x[active], gradients[active], inverse[active]
        loose = ~(((here <= 0) & (gradient > 0)) | ((here >= 1) & (gradient < 0)))
        direction = -rowwise_matmul(gradient * loose, metric) * loose
        length = lengths[active] * np.minimum(1, LONGEST_STEP / _longest(direction))
        there = np.clip(here + direction * length[:, None], 0, 1)
        moving = _longest(there - here) > tolerance
        active, loose = active[moving], loose[moving]
        here, there, gradient, metric = (part[moving] for part in (here, there, gradient, metric))
        if not len(active):
            break
        new_values, new_gradient = slope(there, active)
        new_gradient = new_gradient * free
        move, change = there - here, (new_gradient - gradient) * loose
        curvature = (move * change).sum(axis=1)
        usable = curvature > 1e-10 * _longest(move) * _longest(change)
        first = usable & ~curved[active]
        scale = curvature[first] / np.square(change[first]).sum(axis=1)
        metric[first] = np.eye(size) * scale[:, None, None]
        metric[usable] = _bfgs(metric[usable], move[usable], change[usable], curvature[usable])
        better = new_values < values[active]
        metric[better & ~usable] *= 2.5  # Downhill and not yet convex: lengthen the stride.
        inverse[active] = metric
        curved[active] |= usable
        lengths[active] = np.where(better, 1.0, 0.4 * lengths[active])
        kept = active[better]
        x[kept], values[kept], gradients[kept] = (
            there[better],
            new_values[better],
            new_gradient[better],
        )
    return x, values


def _longest(vectors: Array) -> Array:
    """Return the maximum norms (n,) of ``vectors`` (n, V), kept above zero."""
    return np.maximum(np.abs(vectors).max(axis=1), 1e-100)


def _bfgs(inverse: Array, move: Array, change: Array, curvature: Array) -> Array:
    """Update ``inverse`` Hessians (n, V, V) by a ``move`` (n, V) and the gradient's ``change``.

    ``curvature`` (n,) is the inner product of those two.
    """
    scaled = move / curvature[:, None]
    pulled = rowwise_matmul(change, inverse)
    cross = scaled[:, :, None] * pulled[:, None, :]
    weight = curvature + (pulled * change).sum(axis=1)
    outer = weight[:, None, None] * scaled[:, :, None] * scaled[:, None, :]
    return inverse - cross - cross.transpose(0, 2, 1) + outer
