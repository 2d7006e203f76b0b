"""A study's baseline as a function of the task."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmto._core import BaselineTable, Definition, codes_of
from pmto._deploy.table import Table
from pmto.problems._spaces import Array, Space
from pmto.surrogates._base import nearest


@dataclass(frozen=True)
class BaselineRule:
    """Rows that fill a grid are interpolated as a lookup table's. Else the nearest row answers."""

    rows: BaselineTable
    solution: Space
    task: Space

    @classmethod
    def of(cls, definition: Definition) -> BaselineRule | None:
        rows = definition.baseline
        return cls(rows, definition.solution, definition.task) if rows else None

    def __call__(self, tasks: Array) -> Array:
        """From the features of tasks (n, T) to those of solutions (n, S)."""
        return self.solution.to_features(self.at(self.task.from_features(tasks)))

    def at(self, tasks: Array) -> Array:
        """The same on codes."""
        space, (known, x) = self._space, self._codes
        tasks = tasks[:, [name in space.names for name in self.task]]
        if self._table:
            return self._table(tasks).x
        rows = (
            nearest(*map(space.to_features, (known, tasks))) if space else np.zeros(len(tasks), int)
        )
        return x[rows]

    @cached_property
    def _space(self) -> Space:
        return self.task.only(self.rows.tasks)

    @cached_property
    def _codes(self) -> tuple[Array, Array]:
        count = len(self.rows)
        tasks = codes_of(self._space, self.rows.tasks, count) if self._space else np.empty((1, 0))
        return tasks, codes_of(self.solution, self.rows.x, count)

    @cached_property
    def _table(self) -> Table | None:
        with suppress(ValueError):
            return Table.of_rows(self._space, self.solution, *self._codes) if self._space else None
        return None
