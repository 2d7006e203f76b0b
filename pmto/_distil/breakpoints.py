"""Placing a table's breakpoints where only their count is given.

The full model answers along some lines through the task range. Each pair of candidates on a line
is priced by what interpolating between their answers loses, and the cheapest chain is taken.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._deploy import Grid
from pmto._distil.examples import Examples
from pmto._distil.loss import Loss
from pmto.problems._spaces import Array

N_QUERIES, FEWEST_LINES = 320, 8  # For each axis.
PARTS, PARTS_OF_ONE_LINE = 4, 12  # Candidates in each cell of the even grid.
WIDEST = 4  # A cell, in cells of the even grid.
# Round, even breakpoints stay, unless others save this share of the loss, and so many tolerances.
LEAST_SHARE, LEAST_SAVING = 0.35, 2


def placed(
    grid: Grid,
    loss: Loss,
    drawn: Examples,
    query: Callable[[Array], Examples],
    tolerance: float,
) -> Grid | None:
    """Return a grid that promises to do better than the even one, if there is any.

    The lines pass through the first ``drawn`` tasks. Each task counts by its example's weight.
    """
    axes, savings, total = list(grid.axes), 0.0, 0.0
    for j in grid.movable:
        is_alone = sum(count > 1 for count in grid.shape) == 1
        parts = int(np.clip(N_QUERIES // len(axes[j]), 2, PARTS_OF_ONE_LINE if is_alone else PARTS))
        fine = _candidates(grid.space.parameters[j], axes[j], parts)
        lines = drawn.tasks[: 1 if is_alone else max(FEWEST_LINES, N_QUERIES // len(fine))]
        tasks = lines.repeat(len(fine), axis=0)
        tasks[:, j] = np.tile(fine, len(lines))
        costs = _cell_costs(loss, query(tasks), fine, WIDEST * parts)
        even = np.abs(fine - axes[j][:, None]).argmin(axis=1)
        best = _cheapest_chain(costs.mean(axis=0), len(even))
        before, after = (costs[:, each[:-1], np.diff(each)].sum(axis=1) for each in (even, best))
        # A jump that each line meets somewhere else is no reason to move.
        saving = (before - after).mean() - 2 * (before - after).std() / np.sqrt(len(lines))
        total += before.mean()
        if saving > 0:
            axes[j], savings = fine[best], savings + saving
    is_better = savings > max(LEAST_SHARE * total, LEAST_SAVING * tolerance)
    return replace(grid, axes=tuple(axes)) if is_better else None


def _candidates(parameter: Any, even: Array, parts: int) -> Array:
    """Divide each cell, at numbers with few digits."""
    unit = np.interp(
        np.arange(1, (len(even) - 1) * parts) / parts, range(len(even)), parameter.to_unit(even)
    )
    codes = np.concatenate([even[:1], parameter.from_unit(unit), even[-1:]])
    gaps = np.maximum(np.diff(codes), np.spacing(np.abs(codes[1:])))
    digits = (-np.floor(np.log10(gaps / 2))).astype(int).tolist()
    codes[1:-1] = [round(code, n) for code, n in zip(codes[1:-1].tolist(), digits, strict=False)]
    return np.union1d(parameter.nearest(codes), even if parameter.spacing else [])


def _cell_costs(loss: Loss, examples: Examples, fine: Array, widest: int) -> Array:
    """Return each cell's part of the mean loss, by line, first candidate and width."""
    space, size = loss.variables.space, len(fine)
    x = space.from_unit(examples.x).reshape(-1, size, len(space))
    costs, offsets = np.zeros((len(x), size, widest + 1)), size * np.arange(len(x))[:, None, None]
    for width in range(2, min(widest + 1, size)):
        first = np.arange(size - width)[:, None]
        inner = first + np.arange(1, width)
        shares = ((fine[inner] - fine[first]) / (fine[first + width] - fine[first]))[..., None]
        shares = np.where(loss.variables.real, shares, shares >= 0.5)
        blends = x[:, first] + shares * (x[:, first + width] - x[:, first])
        some = examples[(offsets + inner).ravel()]
        each = some.weights * loss.priced(space.to_unit(blends.reshape(len(some), -1)), some)
        costs[:, : size - width, width] = each.reshape(blends.shape[:3]).sum(axis=2)
    return costs * len(x) / max(examples.weights.sum(), 1e-100)


def _cheapest_chain(costs: Array, count: int) -> Any:
    """Return ``count`` rising indices from the first to the last, for ``costs`` (G, widest + 1)."""
    size, widths = len(costs), np.arange(1, costs.shape[1])
    starts = np.arange(size)[:, None] - widths
    arriving = np.where(starts >= 0, costs[starts.clip(0), widths], np.inf)
    totals, taken = np.where(np.arange(size) == 0, 0, np.inf), []
    for _ in range(count - 1):
        options = totals[starts.clip(0)] + arriving
        totals = options.min(axis=1)
        taken.append(widths[options.argmin(axis=1)])
    chain = [size - 1]
    for each in reversed(taken):
        chain.append(chain[-1] - each[chain[-1]])
    return np.array(chain[::-1])
