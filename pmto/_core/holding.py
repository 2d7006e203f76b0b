"""A definition with some parameters held, as a task model shows it to its user."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pmto._core.definition import Definition
from pmto.problems._definition import Mask, with_held
from pmto.problems._spaces import Array, Fixed, Space

Values = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Holding:
    """Held ``task`` parameters and the disturbances leave the task. Held ones of ``x`` stay, as
    constants. Points (n, W) of the ``narrow`` definition and the ``whole`` differ in width."""

    whole: Definition
    x: Values
    task: Values

    @cached_property
    def narrow(self) -> Definition:
        whole, space = self.whole, self.whole.solution
        constants = (
            Fixed(self.x[name], unit=getattr(p, "unit", "")) if name in self.x else p
            for name, p in space.items()
        )
        solution = replace(space, parameters=tuple(constants))
        task = whole.asked_task.only([name for name in whole.task if name not in self.task])
        varied = whole.use.disturbances
        return replace(
            whole,
            solution=solution,
            task=task,
            targets=tuple(name for name in whole.targets if name in task.names),
            known=whole.known and with_held(whole.known, solution, task, self.task, varied),
            use=replace(whole.use, disturbances=()),
            tasks=None,
        )

    @cached_property
    def point(self) -> Array:
        """(W,): the held values, and the middle of every other parameter."""
        named = self.whole.by_name(self.whole.middle)
        return self.whole.read_point(named["x"] | dict(self.x), named["task"] | dict(self.task))

    @cached_property
    def _is_free(self) -> tuple[Mask, Mask]:
        """Marks the codes that pass between the two: of a whole point, and of a narrow one."""
        free, own = [name not in self.x for name in self.whole.solution], self.narrow.task.names
        in_task = [name in own for name in self.whole.task]
        return np.array(free + in_task), np.array(free + [True] * len(own))

    def widened(self, points: Array) -> Array:
        whole = np.tile(self.point, (len(points), 1))
        whole[:, self._is_free[0]] = points[:, self._is_free[1]]
        return whole

    def narrowed(self, points: Array) -> Array:
        narrow = np.tile(self.narrow.middle, (len(points), 1))
        narrow[:, self._is_free[1]] = points[:, self._is_free[0]]
        return narrow


def feature_sources(whole: Space, narrow: Space) -> np.ndarray:
    """Return for each feature of ``whole`` its column among those of ``narrow``, or −1."""
    sources, blocks = np.full(whole.n_features, -1), dict(zip(narrow, narrow.blocks, strict=True))
    for name, block in zip(whole, whole.blocks, strict=True):
        if name in blocks and narrow[name] is whole[name]:
            own = np.arange(narrow.n_features)[blocks[name]]
            sources[block] = own if len(own) == block.stop - block.start else -1
    return sources
