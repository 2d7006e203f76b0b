"""Tasks with Python's answers, by which an export tests itself on its target."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from pmto._deploy.contents import Contents
from pmto.problems._spaces import Array, Real

N_VECTORS, N_DRAWN = 10, 1024
NUDGE = 2e-5  # Of a task parameter's range: far more than 32 bits lose.
STEADY = 1e-4  # Of a variable's range: the most that a nudge may move the answer.


def self_test_arrays(contents: Contents) -> dict[str, Any]:
    """Choose tasks whose answers differ most, and lie away from jumps.

    The last two lie beyond the range and hold a NaN, if the answer is steady there.
    """
    (task, solution), ranges = contents.spaces, contents.deployed.ranges
    answer = partial(contents.guard.answers, contents.deployed)
    rng, widths = np.random.default_rng(0), np.ptp(solution.code_bounds, axis=0)
    ends = np.array([ranges["low"], ranges["high"]])
    low, high = np.where(ends == task.code_bounds, [[0], [1]], task.to_unit(ends))
    tasks = np.clip(task.from_unit(low + rng.random((N_DRAWN, len(task))) * (high - low)), *ends)
    # Each of these odd tasks has one entry of its kind.
    kinds = np.minimum(np.arange(N_DRAWN)[::-1] // (N_DRAWN // 16), 2)
    for row in np.flatnonzero(kinds < 2).tolist():
        j = row % len(task)
        beyond = ends[1, j] + (np.ptp(ends[:, j]) or abs(ends[1, j]) or 1) / 8
        tasks[row, j] = beyond if kinds[row] else np.nan
    answers, moves = answer(tasks), np.zeros(N_DRAWN)
    for j, parameter in enumerate(task.parameters):
        if isinstance(parameter, Real):
            size = tasks[:, j] * np.ptp(np.log(ends[:, j])) if parameter.log else np.ptp(ends[:, j])
            for side in (-1, 1):
                nudged = tasks.copy()
                nudged[:, j] += side * NUDGE * size
                near = answer(nudged)
                gaps = (np.abs(near.x - answers.x) / np.where(widths > 0, widths, 1)).max(axis=1)
                moves = np.maximum(moves, gaps + (near.flags != answers.flags))
    steady = moves <= max(STEADY, np.quantile(moves, 0.5))
    rows = np.flatnonzero(steady & (kinds == 2))
    points = np.column_stack([solution.to_unit(answers.x), answers.flags])
    chosen = [*rows[spread_out(points[rows], N_VECTORS - 2)]]
    chosen += [row for kind in (1, 0) for row in np.flatnonzero(steady & (kinds == kind))[:1]]
    return {
        "test_tasks": tasks[chosen],
        "test_answers": answers.x[chosen],
        "test_flags": answers.flags[chosen].astype(np.uint8),
        "test_ranges": widths,
    }


def spread_out(points: Array, count: int) -> list[int]:
    """Return all rows of ``points`` (n, D), or ``count`` that lie far from each other."""
    if len(points) <= count:
        return list(range(len(points)))
    kept, gaps = [int(np.square(points - 0.5).sum(axis=1).argmin())], np.full(len(points), np.inf)
    while len(kept) < count:
        gaps = np.minimum(gaps, np.square(points - points[kept[-1]]).sum(axis=1))
        kept.append(int(gaps.argmax()))
    return kept
