"""A function together with its spaces."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pmto.problems._definition.fidelities import Fidelities, call_at, fidelity_passing, level_index
from pmto.problems._definition.fmu import FMU, check_fmu
from pmto.problems._definition.goal import Constraints, Goal, Outcomes
from pmto.problems._definition.known import InputConstraints, KnownConstraints
from pmto.problems._definition.statement import Statement, declare_statement
from pmto.problems._definition.use import BaselineLike, Scatters, TableLike
from pmto.problems._spaces import Array, Points, Space, SpaceLike


@dataclass
class Declaration:
    """What a ``Problem`` says besides its function. Users never see it."""

    statement: Statement
    known: InputConstraints | None
    robust: bool = False  # Whether a built-in problem's tasks are disturbances.
    tasks: Array | None = None  # (n, T): the fixed tasks of a benchmark that has its own.
    # As they were given. A study reads them, before it runs anything.
    usage: TableLike | None = None
    baseline: BaselineLike | None = None

    @property
    def goal(self) -> Goal:
        return self.statement.goal


class Problem:
    """A family of tasks: ``function(x, task)`` and the spaces of ``x`` and ``task``.

    A space is a dict from name to ``(low, high)``, ``Real``, ``Integer`` or ``Choice``,
    and the function then gets dicts; or a list of the same, and it gets arrays. With
    ``vectorized=True`` it gets a dict of columns, or rows, and returns one result a row.
    ``objective`` names the output to optimise when the function returns a dict, and
    ``constraints`` bounds others: ``{"stress": (None, 250)}``. ``known_constraints`` are cheap
    conditions that no trial or answer may break: text such as ``"height <= 5 * width"``, or
    functions of ``(x, task)`` that return True, or a number of at most 0, where they hold.

    ``formulas`` name further outputs, as text over the function's outputs, the parameters and
    the ``targets``: ``{"cost": "drag + (cl - lift) ** 2"}``. Targets are task parameters that only
    formulas see, and ``problem.task`` ends in them. With ``fidelities``, each level's cost with
    the true level last, the call is ``function(x, task, fidelity)``. ``noise`` names the output
    that holds the first objective's standard error. ``axis`` names the output, such as ``"time"``,
    along which lists of varying length run; leave it out if only one can be meant.

    ``usage`` is a table of the tasks as they occur, with an optional column ``weight``; without it
    all count alike. ``mean_constraints`` bound outputs' means over it. The solution parameters in
    ``shared`` have one value for all tasks. ``disturbance`` is a space that the function gets in
    ``task`` and a query does not give. ``scatter`` has standard deviations of what is set or
    measured: ``{"timing": 0.5, "boost": "2%"}``. The limits hold in the share ``reliability`` of
    both, by default 0.95, and ``robust`` takes the ``"mean"`` or the ``"worst"`` objective over
    them. ``baseline`` is what is in use today: a solution, a table of them by task, or a model.

    >>> problem = Problem(lambda x, task: x["a"] * task["b"],
    ...                   solution={"a": (0, 1)}, task={"b": (0, 10)})
    >>> problem.evaluate([[0.5], [1.0]], [[4.0], [3.0]])
    array([2., 3.])
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        solution: SpaceLike | Space,
        task: SpaceLike | Space | None = None,
        direction: str | Sequence[str] = "minimize",
        vectorized: bool = False,
        objective: str | Sequence[str] | None = None,
        constraints: Constraints | None = None,
        known_constraints: KnownConstraints | None = None,
        formulas: Mapping[str, str] | None = None,
        targets: SpaceLike | Space | None = None,
        fidelities: Fidelities | None = None,
        noise: str | None = None,
        axis: str | None = None,
        usage: TableLike | None = None,
        mean_constraints: Constraints | None = None,
        shared: Sequence[str] | None = None,
        disturbance: SpaceLike | None = None,
        scatter: Scatters | None = None,
        reliability: float | None = None,
        robust: str | None = None,
        baseline: BaselineLike | None = None,
    ) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable as function(x, task), but is {function!r}")
        if task is None and targets is None:
            raise TypeError("a problem needs task=, or targets=, such as task={'load': (0, 1)}")
        statement = declare_statement(
            solution,
            task,
            Goal.declare(direction, objective, constraints),
            targets=targets,
            formulas=formulas,
            fidelities=fidelities,
            noise=noise,
            axis=axis,
            mean_constraints=mean_constraints,
            shared=shared,
            disturbance=disturbance,
            scatter=scatter,
            reliability=reliability,
            robust=robust,
        )
        if isinstance(function, FMU):
            check_fmu(function, statement, vectorized)
        self.function, self.vectorized = function, bool(vectorized)
        self.solution, self.task = statement.solution, statement.task
        self._passing = fidelity_passing(function, statement.fidelities)
        known = InputConstraints.declare(known_constraints, self.solution, self.task)
        self._declaration = Declaration(statement, known, usage=usage, baseline=baseline)

    @property
    def _goal(self) -> Goal:
        return self._declaration.goal

    @property
    def direction(self) -> str | list[str]:
        directions = self._goal.directions
        return directions[0] if len(directions) == 1 else list(directions)

    def evaluate(self, xs: Points, tasks: Points, *, fidelity: str | None = None) -> Array:
        """Return a value for each row of ``xs`` and ``tasks``, in the user's units.

        Dicts and data frames work too, and a single solution or task serves every row.
        The shape is (n,), or (n, objectives). An unusable result is NaN; an exception
        from the function is passed on. The ``fidelity`` is by default the true one.
        """
        x, _ = self.solution.read(xs, bounded=False)
        task, _ = self.task.read(tasks, bounded=False)
        if len(x) != len(task) and 1 not in (len(x), len(task)):
            raise ValueError(f"got {len(x)} solutions for {len(task)} tasks")
        count = len(task) if len(x) == 1 else len(x)
        x, task = (np.broadcast_to(codes, (count, codes.shape[1])) for codes in (x, task))
        level = level_index(self._declaration.statement.fidelities, fidelity)
        values = (
            self._call(np.hstack([x, task]), level).values
            if count
            else np.empty((0, len(self._goal)))
        )
        return values[:, 0] if len(self._goal) == 1 else values[:, : len(self._goal)]

    def _results(self, jobs: Array) -> Outcomes:
        """Evaluate points (n, W) at the true level, or at the levels in a further column."""
        width = len(self.solution) + len(self.task)
        if jobs.shape[1] == width:
            return self._call(jobs, -1)
        groups = [np.flatnonzero(jobs[:, -1] == level) for level in np.unique(jobs[:, -1])]
        parts = [(rows, self._call(jobs[rows, :-1], int(jobs[rows[0], -1]))) for rows in groups]
        return Outcomes.placed(parts, len(jobs), self._goal.width)

    def _call(self, points: Array, level: int) -> Outcomes:
        statement, size = self._declaration.statement, len(self.solution)
        reader, own = statement.reader, statement.simulator_task
        x, task = points[:, :size], points[:, size : size + len(own)]
        name = statement.fidelities[level].name if statement.fidelities else None
        call = partial(call_at, self.function, self._passing, fidelity=name)
        if self.vectorized:
            return reader.read_batch(call(self.solution.batch(x), own.batch(task)), points)
        return Outcomes.join(
            [
                reader.read(call(self.solution.point(one_x), own.point(one)), point)
                for one_x, one, point in zip(x, task, points, strict=True)
            ]
        )

    def __repr__(self) -> str:
        return f"<Problem: {self._goal}; solution ({self.solution}); task ({self.task})>"


def declaration_of(problem: Problem) -> Declaration:
    return problem._declaration  # noqa: SLF001
