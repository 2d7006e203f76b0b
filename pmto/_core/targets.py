"""Targets for results that came without any. The simulator never saw them, so any will do."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from pmto._core.definition import Definition
from pmto._core.history import History, Ids
from pmto.problems._spaces import Array, Space


def spread_targets(definition: Definition, ids: Ids) -> Array:
    """Return codes (n, targets) that cover their ranges evenly, over any run of ``ids`` (n,)."""
    return _spread(definition.target_space, ids)


def _spread(space: Space, ids: Ids) -> Array:
    ratio = 2.0
    for _ in range(64):  # The golden ratio, generalised to this many dimensions.
        ratio = (1 + ratio) ** (1 / (len(space) + 1))
    return space.from_unit((0.5 + ids[:, None] / ratio ** np.arange(1, len(space) + 1)) % 1)


def with_targets(definition: Definition, history: History, points: Array) -> Array:
    """Return ``points`` (n, W) with a target in place of each NaN.

    A row at a point that the study knows gets that trial's, so that it is seen to be the same.
    """
    if not (lacking := np.isnan(points)).any():
        return points
    size, known = definition.simulator_width, defaultdict(list)

    def key(point: Array) -> str:
        return "%.12g," * size % tuple(point[:size].tolist())

    for point in history.points[np.arange(history.size)][::-1]:
        known[key(point)].append(point[size:])
    filled = np.hstack(
        [points[:, :size], spread_targets(definition, history.next_ids(len(points)))]
    )
    for point in filled:
        if earlier := known.get(key(point)):
            point[size:] = earlier.pop()
    return np.where(lacking, filled, points)


def task_with_targets(definition: Definition, history: History, task: Any) -> Any:
    """Return a user's task, with values for the targets and disturbances that it leaves out."""
    space = definition.task.only((*definition.targets, *definition.use.disturbances))
    if not space or not (task is None or isinstance(task, Mapping)):
        return task
    return space.by_name(_spread(space, history.next_ids(1))[0]) | dict(task or {})
