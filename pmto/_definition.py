"""What a study is about: the facts that are fixed when it is created."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np

from pmto._checks import whole_number
from pmto.problems._goal import Goal
from pmto.problems._parameters import Array
from pmto.problems._space import Space

MOST_TASKS = 1_000_000


@dataclass(frozen=True, eq=False)
class Definition:
    """``tasks`` is a count, the codes of fixed tasks, or ``None`` to leave them to the method."""

    solution: Space
    task: Space
    goal: Goal
    seed: int = 0
    tasks: int | Array | None = None

    @property
    def width(self) -> int:
        return len(self.solution) + len(self.task)

    @property
    def middle(self) -> Array:
        """The point at the centre of both spaces."""
        spaces = (self.solution, self.task)
        return np.concatenate(
            [space.from_unit(np.full((1, len(space)), 0.5))[0] for space in spaces]
        )

    def split(self, points: Array) -> tuple[Array, Array]:
        return points[..., : len(self.solution)], points[..., len(self.solution) :]

    def by_name(self, point: Array) -> dict[str, Any]:
        """Return one point as ``{"x": {...}, "task": {...}}``."""
        x, task = self.split(point)
        return {"x": self.solution.by_name(x), "task": self.task.by_name(task)}

    def features(self, points: Array) -> Array:
        x, task = self.split(points)
        return np.hstack([self.solution.to_features(x), self.task.to_features(task)])

    def generator(self, *purpose: int) -> np.random.Generator:
        """Return the stream for one purpose, so that no generator's state needs saving."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=purpose))

    def with_tasks(self, tasks: Any) -> Definition:
        if tasks is None:
            return self
        if isinstance(tasks, Number):
            count = whole_number("tasks", tasks)
            if count > MOST_TASKS:
                raise ValueError(f"tasks can be at most {MOST_TASKS:,}, but got {count:,}")
            return replace(self, tasks=count)
        codes = self.task.read(tasks)[0]
        if not len(codes):
            raise ValueError("tasks is empty; give at least one task, or leave it out")
        return replace(self, tasks=distinct_rows(codes))

    def to_json(self) -> dict[str, Any]:
        return {
            "solution": self.solution.to_json(),
            "task": self.task.to_json(),
            "directions": self.goal.directions,
            "objectives": self.goal.names,
            "seed": self.seed,
            "tasks": np.asarray(self.tasks).tolist(),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Definition:
        tasks = data["tasks"]
        return cls(
            Space.from_json(data["solution"], "solution"),
            Space.from_json(data["task"], "task"),
            Goal.declare(data["directions"], data["objectives"] or None),
            data["seed"],
            np.array(tasks, dtype=np.float64) if isinstance(tasks, list) else tasks,
        )


def distinct_rows(rows: Array) -> Array:
    """Drop repeated rows, and keep the order."""
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
