"""A function together with its spaces."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.problems._definition.goal import Constraints, Goal, Outcomes
from pmto.problems._definition.known import InputConstraints, KnownConstraints
from pmto.problems._spaces import Array, Space, SpaceLike


@dataclass
class Declaration:
    """What a ``Problem`` says besides its function and spaces. Users never see it."""

    goal: Goal
    known: InputConstraints | None
    robust: bool = False  # Whether a built-in problem's tasks are disturbances.
    tasks: Array | None = None  # (n, T): the fixed tasks of a benchmark that has its own.


class Problem:
    """A family of tasks: ``function(x, task)`` and the spaces of ``x`` and ``task``.

    A space is a dict from name to ``(low, high)``, ``Real``, ``Integer`` or ``Choice``,
    and the function then gets dicts; or a list of the same, and it gets arrays. With
    ``vectorized=True`` it gets a dict of columns, or rows, and returns one result a row.
    ``objective`` names the output to optimise when the function returns a dict, and
    ``constraints`` bounds others: ``{"stress": (None, 250)}``. ``known_constraints`` are cheap
    conditions that no trial or answer may break: text such as ``"height <= 5 * width"``, or
    functions of ``(x, task)`` that return True, or a number of at most 0, where they hold.

    >>> problem = Problem(lambda x, task: x["a"] * task["b"],
    ...                   solution={"a": (0, 1)}, task={"b": (0, 10)})
    >>> problem.evaluate([[0.5], [1.0]], [[4.0], [3.0]])
    array([2., 3.])
    """

    def __init__(
        self,
        function: Callable[[Any, Any], Any],
        *,
        solution: SpaceLike | Space,
        task: SpaceLike | Space,
        direction: str | Sequence[str] = "minimize",
        vectorized: bool = False,
        objective: str | Sequence[str] | None = None,
        constraints: Constraints | None = None,
        known_constraints: KnownConstraints | None = None,
    ) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable as function(x, task), but is {function!r}")
        self.function = function
        self.solution = Space.declare(solution, "solution")
        self.task = Space.declare(task, "task")
        self.vectorized = bool(vectorized)
        self._declaration = Declaration(
            Goal.declare(direction, objective, constraints),
            InputConstraints.declare(known_constraints, self.solution, self.task),
        )

    @property
    def _goal(self) -> Goal:
        return self._declaration.goal

    @property
    def direction(self) -> str | list[str]:
        directions = self._goal.directions
        return directions[0] if len(directions) == 1 else list(directions)

    def evaluate(self, xs: Any, tasks: Any) -> Array:
        """Return a value for each row of ``xs`` and ``tasks``, in the user's units.

        Dicts and data frames work too, and a single solution or task serves every row.
        The shape is (n,), or (n, objectives). An unusable result is NaN; an exception
        from the function is passed on.
        """
        x, _ = self.solution.read(xs, bounded=False)
        task, _ = self.task.read(tasks, bounded=False)
        if len(x) != len(task) and 1 not in (len(x), len(task)):
            raise ValueError(f"got {len(x)} solutions for {len(task)} tasks")
        count = len(task) if len(x) == 1 else len(x)
        x, task = (np.broadcast_to(codes, (count, codes.shape[1])) for codes in (x, task))
        values = self._call(x, task).values if count else np.empty((0, len(self._goal)))
        return values[:, 0] if len(self._goal) == 1 else values[:, : len(self._goal)]

    def _results(self, points: Array) -> Outcomes:
        size = len(self.solution)
        return self._call(points[:, :size], points[:, size:])

    def _call(self, x: Array, task: Array) -> Outcomes:
        """Evaluate the codes ``x`` (n, S) and ``task`` (n, T)."""
        if self.vectorized:
            returned = self.function(self.solution.batch(x), self.task.batch(task))
            return self._goal.read_batch(returned, len(x))
        return Outcomes.join(
            [
                self._goal.read(self.function(self.solution.point(one_x), self.task.point(one)))
                for one_x, one in zip(x, task, strict=True)
            ]
        )

    def __repr__(self) -> str:
        return f"<Problem: {self._goal}; solution ({self.solution}); task ({self.task})>"


def declaration_of(problem: Problem) -> Declaration:
    return problem._declaration  # noqa: SLF001
