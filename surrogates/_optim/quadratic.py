"""One step of many small quadratic programs at once, within the unit cube and linearised limits."""

from __future__ import annotations

import numpy as np

from pmto.surrogates._base import Array, Mask

LONGEST_STEP = 0.3
LARGEST_MULTIPLIER = 1e3  # Limits that cannot all hold are broken as little as possible.
DUAL_SWEEPS = 5


def times(matrices: Array, vectors: Array) -> Array:
    return (matrices * vectors[:, None]).sum(axis=2)


def quadratic_step(
    x: Array,
    values: Array,
    gradients: Array,
    hessians: Array,
    dual: Array,
    free: Mask | bool,
    exact: bool,
) -> tuple[Array, Array]:
    """Solve each row's quadratic model, holding the variables that a bound stops."""
    downhill = -lagrangian(gradients, dual)
    held = ~np.asarray(free) | ((x <= 0) & (downhill < 0)) | ((x >= 1) & (downhill > 0))
    step, dual = _quadratic(values, gradients, hessians, dual, held, np.zeros_like(x), exact)
    # Variables that the step takes past a bound stop there, and the others make up for it.
    reached = x + step * np.minimum(1, LONGEST_STEP / longest(step))[:, None]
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
            exact,
        )
    return step, dual


def _quadratic(
    values: Array,
    gradients: Array,
    hessians: Array,
    dual: Array,
    held: Mask,
    forced: Array,
    exact: bool,
) -> tuple[Array, Array]:
    """Return the step and the multipliers, if the ``held`` variables move by ``forced``."""
    loose, identity = ~held, np.eye(held.shape[1])
    both = loose[:, :, None] & loose[:, None]
    size = np.einsum("nii->n", hessians)[:, None, None]
    inverse = np.linalg.inv(np.where(both, hessians + 1e-12 * size * identity, size * identity))
    inverse *= both
    step = forced - times(inverse, gradients[:, 0] + times(hessians, forced))
    normals, dual = gradients[:, 1:], dual.copy()
    if not (count := normals.shape[1]):
        return step, dual
    pushes = np.ascontiguousarray(normals) @ inverse
    coupling = pushes @ np.ascontiguousarray(normals.mT)
    own = np.maximum(np.einsum("nii->ni", coupling), 1e-100)
    coupling *= 1 - np.eye(count)
    excess = values[:, 1:] + times(normals, step)
    for sweep in range(DUAL_SWEEPS if count > 1 else 1):
        if exact and sweep:
            dual = _newton(coupling, own, excess, dual)
        for j in range(count):
            left = excess[:, j] - np.vecdot(coupling[:, j], dual)
            dual[:, j] = np.minimum(np.maximum(left / own[:, j], 0), LARGEST_MULTIPLIER)
    return step - (dual[:, :, None] * pushes).sum(axis=1), dual


def _newton(coupling: Array, own: Array, excess: Array, dual: Array) -> Array:
    """Move the positive multipliers (n, L) toward those at which their limits all just hold.

    One at a time, the multipliers of limits that are nearly alike take many sweeps to settle.
    """
    loose = (dual > 0) & (dual < LARGEST_MULTIPLIER)
    if not len(rows := np.flatnonzero(loose.sum(axis=1) > 1)):
        return dual
    loose, units, now = loose[rows], own[rows] ** -0.5, dual[rows]
    scales, left = loose * units, excess[rows] - times(coupling[rows], now) - own[rows] * now
    matrix = coupling[rows] * scales[:, :, None] * scales[:, None] + (1 + 1e-9) * np.eye(
        own.shape[1]
    )
    move = np.linalg.solve(matrix, (left * scales)[..., None])[..., 0] * scales
    room = np.where(move < 0, now, LARGEST_MULTIPLIER - now)
    share = 1 / np.maximum(np.abs(move) / np.maximum(room, 1e-100), 1).max(axis=1, keepdims=True)
    dual[rows] = np.clip(now + share * move, 0, LARGEST_MULTIPLIER)
    return dual


def longest(vectors: Array) -> Array:
    return np.maximum(np.abs(vectors).max(axis=1), 1e-100)


def lagrangian(gradients: Array, multipliers: Array) -> Array:
    return gradients[:, 0] + (multipliers[:, :, None] * gradients[:, 1:]).sum(axis=1)
