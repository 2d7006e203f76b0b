"""Which results from outside a study holds already, and which it is waiting for."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from pmto._core import PENDING, History, Ids
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array

PARSER_ERROR = 2e-12  # Relative. By default, pandas 2 reads 0.00012… from a CSV this loosely.


def match_results(history: History, points: Array, values: Array, levels: Ids) -> tuple[Mask, Ids]:
    """Compare results ``values`` (n, R) at ``points`` (n, W) and ``levels`` (n,) with the history.

    Return (n,) whether each is new, and (n,) the pending trial that it answers, or −1.
    """
    points, values = _as_known(history, points, values, levels)
    # Counting, so that the rows' own replicates all stay, and stay once.
    held = Counter(_keys(np.hstack([history.jobs(history.told), history.values[history.told]])))
    # Importing a table again must not bring back what the user has dropped or replaced.
    dropped = np.array([n for n, (was, _) in history.dropped.items() if was != PENDING], np.int64)
    for ids, earlier in (*history.replaced, (dropped, history.values[dropped])):
        held.update(_keys(np.hstack([history.jobs(ids), earlier])))
    waiting = defaultdict(list)
    for number, key in zip(history.pending, _keys(history.jobs(history.pending)), strict=True):
        waiting[key].append(number)
    new = np.ones(len(points), dtype=bool)
    answered = np.full(len(points), -1)
    for row, key in enumerate(_keys(np.hstack([points, values]))):
        if held[key]:
            held[key] -= 1
            new[row] = False
        elif waiting and (asked := waiting.get(_keys(points[[row]])[0])):
            answered[row] = asked.pop()
    return new, answered


def contradicted(history: History, points: Array, values: Array, levels: Ids) -> Ids:
    """Return (n,): a trial that has another result at the point of each new one, or −1."""
    if not len(history.told):
        return np.full(len(points), -1)
    points, values = _as_known(history, points, values, levels)
    told = _keys(history.jobs(history.told))
    trials = dict(zip(told, history.told.tolist(), strict=True))
    held = set(_keys(np.hstack([history.jobs(history.told), history.values[history.told]])))
    new = [key not in held for key in _keys(np.hstack([points, values]))]
    return np.where(new, [trials.get(key, -1) for key in _keys(points)], -1)


def _as_known(history: History, points: Array, values: Array, levels: Ids) -> tuple[Array, Array]:
    """Return both with each number that all but equals one of its column's as that one.

    The points come back as ``history.jobs`` has them, with their levels.
    """
    points = np.column_stack([points, levels]) if history.true_level else points
    ids = np.concatenate([history.told, history.pending])
    if not len(ids):
        return points, values
    rows, known = np.hstack([points, values]), np.hstack([history.jobs(ids), history.values[ids]])
    for column, numbers in zip(rows.T, np.sort(known, axis=0).T, strict=False):
        above = np.searchsorted(numbers, column).clip(max=len(ids) - 1)
        lower, upper = numbers[(above - 1).clip(min=0)], numbers[above]
        near = np.where(np.abs(upper - column) < np.abs(column - lower), upper, lower)
        close = np.isclose(column, near, PARSER_ERROR, 0) & (near != np.rint(near))
        column[close] = near[close]
    return rows[:, : points.shape[1]], rows[:, points.shape[1] :]


def _keys(rows: Array) -> list[str]:
    """Rows to 15 digits, which is what comes back from a spreadsheet."""
    layout = "%.15g," * rows.shape[1]
    return [layout % tuple(row) for row in (rows + 0.0).tolist()]
