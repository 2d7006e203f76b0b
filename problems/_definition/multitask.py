"""A finite set of unlike tasks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from pmto.problems._base import positive_number, suggest
from pmto.problems._definition.goal import Constraints, Goal, Outcomes, describe_error
from pmto.problems._definition.pymoo import from_pymoo, is_pymoo
from pmto.problems._spaces import Array, Points, Space, SpaceLike

Key = str | int


@dataclass(frozen=True)
class Member:
    """What a study file knows of one task: all but its function."""

    key: Key
    solution: Space
    goal: Goal
    cost: float

    def to_json(self) -> dict[str, Any]:
        space = self.solution.to_json()
        return {"key": self.key, "solution": space, "cost": self.cost} | self.goal.to_json()

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Member:
        solution = Space.from_json(data["solution"], "solution")
        return cls(data["key"], solution, Goal.from_json(data), data["cost"])


def position_of(task: Any, members: Sequence[Member]) -> int:
    """Find a task by its name or its position."""
    if isinstance(task, Integral) and not isinstance(task, bool) and 0 <= int(task) < len(members):
        return int(task)
    names = [member.key for member in members if isinstance(member.key, str)]
    if isinstance(task, str) and task in names:
        return names.index(task)
    hint = suggest(task, names) if names else f"The tasks are 0 to {len(members) - 1}."
    raise ValueError(f"there is no task {task!r}. {hint}")


class Task:
    """One task of a ``MultiTask``: ``function(x)`` and its space, or a pymoo problem.

    The options are those of ``Problem``. ``cost`` is what one evaluation takes from the budget.
    A built-in task with a known Pareto front has points on it as ``reference_front``.
    """

    reference_front: Array | None = None

    def __init__(
        self,
        function: Callable[[Any], Any] | Any,
        solution: SpaceLike | Space | None = None,
        *,
        direction: str | Sequence[str] | None = None,
        vectorized: bool | None = None,
        objective: str | Sequence[str] | None = None,
        constraints: Constraints | None = None,
        cost: float = 1,
    ) -> None:
        if is_pymoo(function):
            if any(
                o is not None for o in (solution, direction, vectorized, objective, constraints)
            ):
                raise ValueError("a pymoo problem has its own space and goal; only cost= applies")
            function, solution, goal = from_pymoo(function)
            vectorized = function.vectorized
        elif not callable(function) or solution is None:
            raise TypeError(
                "a task is pmto.Task(function, bounds), a pair (function, bounds) or a pymoo "
                f"problem, but got {function!r}" + (" with no bounds" if callable(function) else "")
            )
        else:
            goal = Goal.declare(direction or "minimize", objective, constraints)
        self.function, self.vectorized, self._goal = function, bool(vectorized), goal
        self.solution = Space.declare(solution, "solution")
        self.cost = positive_number("cost", cost)

    def evaluate(self, xs: Points) -> Array:
        """Return a value for each row of ``xs``: shape (n,), or (n, objectives)."""
        x, count = self.solution.read(xs, bounded=False)[0], len(self._goal)
        values = self._call(x).values if len(x) else np.empty((0, count))
        return values[:, 0] if count == 1 else values[:, :count]

    def _call(self, x: Array) -> Outcomes:
        if self.vectorized:
            return self._goal.read_batch(self.function(self.solution.batch(x)), len(x))
        return Outcomes.join([self._goal.read(self.function(self.solution.point(r))) for r in x])

    def __repr__(self) -> str:
        return f"<Task: {self._goal}; {len(self.solution)} variables>"


class MultiTask:
    """Tasks that may differ in variables, bounds, objectives, constraints and cost.

    ``tasks`` is a list, or a dict by name, of ``Task`` objects, pairs ``(function, bounds)``
    or pymoo problems. A trial's ``task`` is then its position, or its name. ``label`` says
    which instance this is, and a study file accepts no other.

    >>> pair = MultiTask({"near": (lambda x: x @ x, [(-1, 1)] * 2), "far": (sum, [(0, 9)] * 3)})
    >>> pair["far"].evaluate([[1, 2, 3]])
    array([6.])
    """

    def __init__(self, tasks: Sequence[Any] | Mapping[str, Any], *, label: str = "") -> None:
        if not isinstance(tasks, list | tuple | Mapping) or not tasks:
            raise ValueError(f"MultiTask needs a list or a dict of tasks, but got {tasks!r}")
        if not isinstance(label, str):
            raise ValueError(f"label must be text, but got {label!r}")
        self.label = label
        self._tasks: list[Task] = []
        keys: list[Key] = list(tasks if isinstance(tasks, Mapping) else range(len(tasks)))
        for key in keys:
            if isinstance(tasks, Mapping) and not (isinstance(key, str) and key.strip()):
                raise ValueError(f"task names must be non-empty text, but got {key!r}")
            try:
                self._tasks.append(_as_task(tasks[key]))  # type: ignore[index]
            except (TypeError, ValueError) as error:
                raise type(error)(f"task {key!r}: {error}") from None
        self._members = tuple(
            Member(key, task.solution, task._goal, task.cost)  # noqa: SLF001
            for key, task in zip(keys, self._tasks, strict=True)
        )
        self._width = max(member.goal.width for member in self._members)

    @property
    def names(self) -> list[Key]:
        """The tasks' names, or else their positions."""
        return [member.key for member in self._members]

    def __len__(self) -> int:
        return len(self._tasks)

    def __iter__(self) -> Iterator[Task]:
        return iter(self._tasks)

    def __getitem__(self, task: Key) -> Task:
        return self._tasks[position_of(task, self._members)]

    def evaluate(self, xs: Points, task: Key) -> Array:
        """Return one task's value for each row of ``xs``."""
        return self[task].evaluate(xs)

    @property
    def vectorized(self) -> bool:
        return all(task.vectorized for task in self._tasks)

    def _results(
        self, points: Array, describe: Callable[[BaseException], str] = describe_error
    ) -> Outcomes:
        """Evaluate rows of padded codes that end in a position. A task fails alone."""
        positions = points[:, -1].astype(np.intp)
        order, counts = positions.argsort(kind="stable"), np.bincount(positions)
        ends, parts = counts.cumsum(), []
        for position in np.flatnonzero(counts).tolist():
            task = self._tasks[position]
            rows = order[ends[position] - counts[position] : ends[position]]
            try:
                x = points[rows, : len(task.solution)]
                parts.append((rows, task._call(x)))  # noqa: SLF001
            except (Exception, SystemExit) as error:
                parts.append((rows, Outcomes.failure(describe(error), count=len(rows))))
        return Outcomes.placed(parts, len(points), self._width)

    def __repr__(self) -> str:
        return f"<MultiTask: {len(self)} tasks{f', {self.label}' if self.label else ''}>"


def members_of(tasks: MultiTask) -> tuple[Member, ...]:
    return tasks._members  # noqa: SLF001


def _as_task(given: Any) -> Task:
    if isinstance(given, Task):
        return given
    return Task(*given) if isinstance(given, list | tuple) and len(given) == 2 else Task(given)
