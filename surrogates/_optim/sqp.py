"""Minimises many small problems at once, one for each row, inside the unit cube.

It is sequential quadratic programming with damped BFGS and an L1 merit function (Nocedal and
Wright, Numerical Optimization, chapter 18). With no limits, that is projected BFGS.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmto.surrogates._base import Array, Mask, Rows
from pmto.surrogates._optim.quadratic import (
    LONGEST_STEP,
    lagrangian,
    longest,
    quadratic_step,
    times,
)

# Takes positions (n, V) and the rows that they belong to. Returns values (n, 1 + L) and gradients
# (n, 1 + L, V): of the cost, and then of L limits that must be at most 0. All are of order 1.
Program = Callable[[Array, Rows], tuple[Array, Array]]

FIRST_STEP = 0.05
# The price of a broken limit, in multipliers. Above 1 the merit's minimum is the program's, and
# below 2 it does not refuse good steps along a curved limit.
PRICE = 1.5
RESTORING_STEPS = 3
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
    program: Program,
    start: Array,
    steps: int,
    free: Mask | bool = True,
    tolerance: float = 1e-5,
    exact: bool = True,
) -> Minimum:
    """Move the ``free`` (V,) columns of ``start`` (n, V). No row affects another.

    Models of format 3 answer without ``exact``, which many limits need: it solves each quadratic
    program by Newton's method too, and ends with steps back inside the limits.
    """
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
        direction, dual = quadratic_step(
            here, values[active], gradients[active], hessian, multipliers[active], free, exact
        )
        multipliers[active] = dual
        length = lengths[active] * np.minimum(1, LONGEST_STEP / longest(direction))
        there = np.clip(here + direction * length[:, None], 0, 1)
        moving = longest(there - here) > tolerance
        active = active[moving]
        here, there, dual, hessian = (part[moving] for part in (here, there, dual, hessian))
        if not len(active):
            break
        new_values, new_gradients = program(there, active)
        move = there - here
        change = lagrangian(new_gradients - gradients[active], dual) * (move != 0)
        curvature = (move * change).sum(axis=1)
        first = ~curved[active] & (curvature > 1e-3 * longest(move) * longest(change))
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
    active = np.flatnonzero(_is_near(values) & exact)
    for _ in range(RESTORING_STEPS):
        if not len(active := active[(values[active, 1:] > 0).any(axis=1)]):
            break
        of_limits = gradients[active] * (np.arange(values.shape[1]) > 0)[:, None]
        metric, dual = np.tile(identity, (len(active), 1, 1)), 0 * multipliers[active]
        move = quadratic_step(x[active], values[active], of_limits, metric, dual, free, exact)[0]
        new_values, new_gradients = program(there := np.clip(x[active] + move, 0, 1), active)
        better = new_values[:, 1:].max(axis=1) < values[active, 1:].max(axis=1) / 2
        active = active[better]
        x[active], values[active], gradients[active] = (
            there[better],
            new_values[better],
            new_gradients[better],
        )
    return Minimum(x, multipliers)


def _is_near(values: Array) -> Mask:
    return (values[:, 1:] <= LARGEST_BREACH).sum(axis=1) == values.shape[1] - 1


def _damped_bfgs(hessians: Array, move: Array, change: Array) -> Array:
    """Powell's damping keeps the matrices positive definite where the function is not convex."""
    expected = times(hessians, move)
    assumed = np.maximum((move * expected).sum(axis=1), 1e-200)
    seen = (move * change).sum(axis=1)
    trust = 0.8 * assumed / np.maximum(assumed - seen, 0.8 * assumed)
    change = expected + trust[:, None] * (change - expected)
    change /= np.sqrt(np.maximum(seen, 0.2 * assumed))[:, None]
    expected /= np.sqrt(assumed)[:, None]
    return (
        hessians + change[:, :, None] * change[:, None] - expected[:, :, None] * expected[:, None]
    )
