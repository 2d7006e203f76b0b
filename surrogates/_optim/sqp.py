"""Minimises many small problems at once, one for each row, inside the unit cube.

It is sequential quadratic programming with damped BFGS and an L1 merit function (Nocedal and
Wright, Numerical Optimization, chapter 18). With no limits, that is projected BFGS.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmto.surrogates._base import Array, Mask, Rows

# Takes positions (n, V) and the rows that they belong to. Returns values (n, 1 + L) and gradients
# (n, 1 + L, V): of the cost, and then of L limits that must be at most 0. All are of order 1.
Program = Callable[[Array, Rows], tuple[Array, Array]]

FIRST_STEP, LONGEST_STEP = 0.05, 0.3
LARGEST_MULTIPLIER = 1e3  # Limits that cannot all hold are broken as little as possible.
# The price of a broken limit, in multipliers. Above 1 the merit's minimum is the program's, and
# below 2 it does not refuse good steps along a curved limit.
PRICE = 1.5
DUAL_SWEEPS = 5
LARGEST_BREACH = (
    0.05  # A search within the limits leaves them no further: there may be no way back.
)


class Minimum(NamedTuple):
    x: Array  # (n, V)
    multipliers: Array  # (n, L)


def merit(values: Array, prices: Array | float) -> Array:
    """Return (n,): the cost, plus what the broken limits cost at ``prices`` (n, L)."""
    return values[:, 0] + (prices * np.maximum(values[:, 1:], 0)).sum(axis=1)


def minimise(
    program: Program, start: Array, steps: int, free: Mask | bool = True, tolerance: float = 1e-5
) -> Minimum:
    """Move the ``free`` (V,) columns of ``start`` (n, V). No row affects another."""
    x, active = start.copy(), np.arange(len(start))
    values, gradients = program(x, active)
    multipliers, identity = np.zeros_like(values[:, 1:]), np.eye(x.shape[1])
    if not x.size or not np.any(free):
        return Minimum(x, multipliers)
    steepness = np.maximum(np.abs(gradients[:, 0] * free).max(axis=1), 1e-9)
    hessians = identity * (steepness / FIRST_STEP)[:, None, None]
    lengths, curved = np.ones(len(x)), np.zeros(len(x), dtype=bool)
    for _ in range(steps):
        here, hessian = x[active], hessians[active]
        direction, dual = _step(
            here, values[active], gradients[active], hessian, multipliers[active], free
        )
        multipliers[active] = dual
        length = lengths[active] * np.minimum(1, LONGEST_STEP / _longest(direction))
        there = np.clip(here + direction * length[:, None], 0, 1)
        moving = _longest(there - here) > tolerance
        active = active[moving]
        here, there, dual, hessian = (part[moving] for part in (here, there, dual, hessian))
        if not len(active):
            break
        new_values, new_gradients = program(there, active)
        move = there - here
        change = _lagrangian(new_gradients - gradients[active], dual) * (move != 0)
        curvature = (move * change).sum(axis=1)
        first = ~curved[active] & (curvature > 1e-3 * _longest(move) * _longest(change))
        scale = np.square(change[first]).sum(axis=1) / curvature[first]
        hessian[first] = identity * scale[:, None, None]
        curved[active] |= first
        hessians[active] = _damped_bfgs(hessian, move, change)
        better = merit(new_values, PRICE * dual) < merit(values[active], PRICE * dual)
        better &= _is_near(new_values) | ~_is_near(values[active])
        lengths[active] = np.where(better, np.minimum(3 * lengths[active], 1), 0.4 * length[moving])
        kept = active[better]
        x[kept], values[kept], gradients[kept] = (
            part[better] for part in (there, new_values, new_gradients)
        )
    return Minimum(x, multipliers)


def _is_near(values: Array) -> Mask:
    return (values[:, 1:] <= LARGEST_BREACH).sum(axis=1) == values.shape[1] - 1


def _lagrangian(gradients: Array, multipliers: Array) -> Array:
    return gradients[:, 0] + (multipliers[:, :, None] * gradients[:, 1:]).sum(axis=1)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices * vectors[:, None]).sum(axis=2)


def _step(
    x: Array, values: Array, gradients: Array, hessians: Array, dual: Array, free: Mask | bool
) -> tuple[Array, Array]:
    """Solve each row's quadratic model, holding the variables that a bound stops."""
    downhill = -_lagrangian(gradients, dual)
    held = ~np.asarray(free) | ((x <= 0) & (downhill < 0)) | ((x >= 1) & (downhill > 0))
    step, dual = _quadratic(values, gradients, hessians, dual, held, np.zeros_like(x))
    # Variables that the step takes past a bound stop there, and the others make up for it.
    reached = x + step * np.minimum(1, LONGEST_STEP / _longest(step))[:, None]
    stopped = (reached < 0) | (reached > 1)
    if len(rows := np.flatnonzero(stopped.any(axis=1))):
        forced = (np.clip(reached, 0, 1) - x) * stopped
        step[rows], dual[rows] = _quadratic(
            values[rows],
            gradients[rows],
            hessians[rows],
            dual[rows],
            (held | stopped)[rows],
            forced[rows],
        )
    return step, dual


def _quadratic(
    values: Array, gradients: Array, hessians: Array, dual: Array, held: Mask, forced: Array
) -> tuple[Array, Array]:
    """Return the step and the multipliers, if the ``held`` variables move by ``forced``."""
    loose, identity = ~held, np.eye(held.shape[1])
    both = loose[:, :, None] & loose[:, None]
    size = np.einsum("nii->n", hessians)[:, None, None]
    inverse = np.linalg.inv(np.where(both, hessians + 1e-12 * size * identity, size * identity))
    inverse *= both
    step = forced - _times(inverse, gradients[:, 0] + _times(hessians, forced))
    normals, dual = gradients[:, 1:], dual.copy()
    if not (count := normals.shape[1]):
        return step, dual
    # No matrix products: their rounding would let a limit that does not bind change the step.
    pushes = (inverse[:, None] * normals[:, :, None]).sum(axis=3)
    coupling = (pushes[:, :, None] * normals[:, None]).sum(axis=3)
    own, coupling = (
        np.maximum(np.einsum("nii->ni", coupling), 1e-100),
        coupling * (1 - np.eye(count)),
    )
    excess = values[:, 1:] + _times(normals, step)
    for _ in range(DUAL_SWEEPS if count > 1 else 1):
        for j in range(count):
            left = excess[:, j] - (coupling[:, j] * dual).sum(axis=1)
            dual[:, j] = np.minimum(np.maximum(left / own[:, j], 0), LARGEST_MULTIPLIER)
    return step - (dual[:, :, None] * pushes).sum(axis=1), dual


def _longest(vectors: Array) -> Array:
    return np.maximum(np.abs(vectors).max(axis=1), 1e-100)


def _damped_bfgs(hessians: Array, move: Array, change: Array) -> Array:
    """Powell's damping keeps the matrices positive definite where the function is not convex."""
    expected = _times(hessians, move)
    assumed = np.maximum((move * expected).sum(axis=1), 1e-200)
    seen = (move * change).sum(axis=1)
    trust = 0.8 * assumed / np.maximum(assumed - seen, 0.8 * assumed)
    change = expected + trust[:, None] * (change - expected)
    change /= np.sqrt(np.maximum(seen, 0.2 * assumed))[:, None]
    expected /= np.sqrt(assumed)[:, None]
    return (
        hessians + change[:, :, None] * change[:, None] - expected[:, :, None] * expected[:, None]
    )
