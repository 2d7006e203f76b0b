"""The definition of a study of unlike tasks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pmto._core.definition import Definition
from pmto.problems._definition import (
    Goal,
    Member,
    MultiTask,
    Problem,
    declaration_of,
    members_of,
    position_of,
)
from pmto.problems._spaces import Array, Integer, Space, into_box


@dataclass(frozen=True, eq=False)
class TaskSet(Definition):
    """A point is its own task's codes, padded with 0, and then that task's position.

    Results are padded likewise. ``solution``, ``task`` and ``goal`` only give the layout.
    """

    @classmethod
    def of(cls, members: Sequence[Member], label: str, seed: int = 0) -> TaskSet:
        size = max(len(member.solution) for member in members)
        solution = Space.declare([(0, 1)] * size, "solution")
        task = Space.declare({"task": Integer(0, max(len(members) - 1, 1))}, "task")
        positions = np.arange(len(members), dtype=np.float64)[:, None]
        goal = Goal(("minimize",))
        return cls(solution, task, goal, seed, positions, members=tuple(members), label=label)

    @property
    def n_results(self) -> int:
        return max(goal.width for goal in self.goals)

    @property
    def goals(self) -> list[Goal]:
        return [member.goal for member in self.members]

    @property
    def prices(self) -> Array | None:
        prices = np.array([member.cost for member in self.members])
        return None if (prices == 1).all() else prices

    def member_at(self, point: Array) -> Member:
        return self.members[int(point[-1])]

    def goal_at(self, point: Array) -> Goal:
        return self.member_at(point).goal

    @cached_property
    def _goal_tables(self) -> tuple[Array, Array, Array]:
        """For each task, the objectives' signs and the bounds on every result."""
        signs = np.zeros((len(self.members), self.n_objectives))
        low = np.full((len(self.members), self.n_results), -np.inf)
        high = -low
        for row, goal in enumerate(self.goals):
            signs[row, : len(goal)] = goal.signs
            for column, limit in enumerate(goal.limits, len(goal)):
                low[row, column], high[row, column] = limit.bounds
        return signs, low, high

    def _scores(self, points: Array, values: Array) -> Array:
        (signs, low, high), tasks = self._goal_tables, points[:, -1].astype(np.intp)
        scores = np.zeros((len(values), self.n_objectives + 1))
        scores[:, :-1] = values[:, : self.n_objectives] * signs[tasks]
        if self.constrained:
            shortfalls = np.maximum(low[tasks] - values, values - high[tasks])
            scores[:, -1] = np.maximum(shortfalls, 0).sum(axis=1)
        return scores

    def read_task(self, task: Any) -> Array:
        return np.array([position_of(task, self.members)], dtype=np.float64)

    def read_point(self, x: Any, task: Any) -> Array:
        point = np.concatenate([np.zeros(len(self.solution)), self.read_task(task)])
        space = self.member_at(point).solution
        point[: len(space)] = space.read_one(x)
        return point

    def solution_at(self, point: Array) -> Space:
        return self.member_at(point).solution

    def shown_task(self, task: Array) -> Any:
        return self.member_at(task).key

    def by_name(self, point: Array) -> dict[str, Any]:
        member = self.member_at(point)
        return {"x": member.solution.by_name(point[: len(member.solution)]), "task": member.key}

    def rows(self, points: Array) -> tuple[np.ndarray, np.ndarray]:
        return points[:, :-1], points[:, -1].astype(np.intp)

    def spaces(self, positions: Array) -> Iterator[tuple[np.ndarray, Space]]:
        """Yield the rows of each task that occurs, with its space."""
        for position in np.unique(positions):
            yield np.flatnonzero(positions == position), self.members[int(position)].solution

    def to_genes(self, points: Array) -> Array:
        genes = np.full((len(points), len(self.solution)), 0.5)
        for rows, space in self.spaces(points[:, -1]):
            genes[rows, : len(space)] = space.to_unit(points[rows, : len(space)])
        return genes

    @cached_property
    def _boxes(self) -> Array | None:
        boxes = np.zeros((2, len(self.members), len(self.solution)))
        for row, member in enumerate(self.members):
            if member.solution.box is None:
                return None
            boxes[:, row, : len(member.solution)] = member.solution.box
        return boxes

    def from_genes(self, genes: Array, tasks: Array) -> Array:
        if self._boxes is not None:
            low, high = self._boxes.take(tasks[:, 0].astype(np.intp), axis=1)
            return np.concatenate([into_box(genes, low, high), tasks], axis=1)
        points = np.concatenate([np.zeros_like(genes), tasks], axis=1)
        for rows, space in self.spaces(tasks[:, 0]):
            points[rows, : len(space)] = space.from_unit(genes[rows, : len(space)])
        return points

    @property
    def middle(self) -> Array:
        return self.from_genes(np.full((1, len(self.solution)), 0.5), np.zeros((1, 1)))[0]

    def facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"number of tasks": len(self.members), "label": self.label}
        for member in self.members:
            parts = {"space": member.solution, "goal": member.goal, "cost": member.cost}
            facts |= {f"{part} of task {member.key!r}": fact for part, fact in parts.items()}
        return facts

    def to_json(self) -> dict[str, Any]:
        members = [member.to_json() for member in self.members]
        return {"members": members, "label": self.label, "seed": self.seed, "tasks": len(members)}


def definition_of(problem: Problem | MultiTask, seed: int = 0) -> Definition:
    if isinstance(problem, MultiTask):
        return TaskSet.of(members_of(problem), problem.label, seed)
    declared = declaration_of(problem)
    return replace(Definition.stating(declared.statement, seed), known=declared.known)


def read_definition(data: Mapping[str, Any]) -> Definition:
    if "members" not in data:
        return Definition.from_json(data)
    return TaskSet.of(list(map(Member.from_json, data["members"])), data["label"], data["seed"])
