"""What a study is about: the facts that only an amendment changes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from numbers import Number
from typing import Any

import numpy as np

from pmto._core.usage import BaselineTable, UsageTable
from pmto.problems._base import whole_number
from pmto.problems._definition import (
    Goal,
    InputConstraints,
    KnownConstraints,
    Level,
    Mask,
    Member,
    Outcomes,
    Statement,
    Use,
    formulas_over,
    with_held,
)
from pmto.problems._spaces import ROUND_OFF, Array, Space

MOST_TASKS = 1_000_000


@dataclass(frozen=True, eq=False)
class Definition(Statement):
    """``tasks`` is a count, the codes of fixed tasks, or ``None`` to leave them to the method.

    Only a study of unlike tasks has ``members`` and a ``label``. In the methods, ``points`` is
    (n, W), ``point`` (W,), ``values`` (n, R) and ``task`` (T,); ``pmto._core`` has the letters.
    """

    seed: int = 0
    tasks: int | Array | None = None
    known: InputConstraints | None = field(default=None, kw_only=True)
    members: tuple[Member, ...] = field(default=(), kw_only=True)
    label: str = field(default="", kw_only=True)
    usage: UsageTable | None = field(default=None, kw_only=True)
    baseline: BaselineTable | None = field(default=None, kw_only=True)

    @classmethod
    def stating(cls, statement: Statement, seed: int = 0) -> Definition:
        return cls(**{f.name: getattr(statement, f.name) for f in fields(Statement)}, seed=seed)

    @property
    def has_task_parameters(self) -> bool:
        """False for the unlike tasks of a ``MultiTask``, which have only a position."""
        return not self.members

    @property
    def width(self) -> int:
        return len(self.solution) + len(self.task)

    @property
    def simulator_width(self) -> int:
        """How many of a point's codes the simulator gets. The rest are targets."""
        return self.width - len(self.targets)

    @property
    def n_results(self) -> int:
        return self.goal.width

    @property
    def goals(self) -> list[Goal]:
        return [self.goal]

    @property
    def prices(self) -> Array | None:
        """What an evaluation of each task takes from the budget, unless that is always 1."""
        return None

    @property
    def level_costs(self) -> Array | None:
        """What a trial at each fidelity takes from the budget; 0 if that level is retired."""
        return np.array([level.cost or 0 for level in self.fidelities]) if self.fidelities else None

    @property
    def counts_cost(self) -> bool:
        """Whether a budget is something else than a number of evaluations."""
        return bool(self.fidelities) or self.prices is not None

    @cached_property
    def n_objectives(self) -> int:
        return max(map(len, self.goals))

    @cached_property
    def constrained(self) -> bool:
        return any(goal.limits for goal in self.goals)

    @property
    def has_tradeoffs(self) -> bool:
        return self.n_objectives > 1 or self.constrained or self.known is not None

    @property
    def n_free(self) -> int:
        """The parameters that are no constants."""
        return self.width - len(self.solution.constants) - len(self.task.constants)

    @property
    def input_constraints(self) -> list[Callable[[Array], Array]]:
        """The known constraints as functions of features, at most 0 where they hold."""
        if (known := self.known) is None:
            return []

        def excess(rule: int, features: Array) -> Array:
            x, task = np.split(features, [self.solution.n_features], axis=1)
            return known.excess(self.solution.from_features(x), self.task.from_features(task), rule)

        return [partial(excess, rule) for rule in range(known.n_tests)]

    @property
    def for_answers(self) -> Definition:
        """With the known constraints of an answer, which must meet them under every disturbance."""
        if not (self.known and (varied := self.use.disturbances)):
            return self
        return replace(self, known=with_held(self.known, self.solution, self.task, {}, varied))

    def tasks_in_use(self, unit: Array) -> Array:
        """Return tasks (n, T) that occur as often as they do in use, for even ``unit`` (n, T)."""
        return self.usage.drawn(self.task, unit) if self.usage else self.task.from_unit(unit)

    def repaired(self, points: Array) -> tuple[Array, Mask]:
        """Move solutions within the known constraints; mark the rows for which that worked."""
        if self.known is None:
            return points, np.ones(len(points), dtype=bool)
        x, allowed = self.known.repaired(*self.split(points))
        return np.hstack([x, self.split(points)[1]]), allowed

    def beyond(self, points: Array) -> Mask:
        """Mark the points that the spaces do not allow."""
        if not self.has_task_parameters:
            return np.zeros(len(points), dtype=bool)
        x, task = self.split(points)
        return np.hstack([self.solution.beyond(x), self.task.beyond(task)]).sum(axis=1) > 0

    def informs(self, points: Array) -> Mask:
        """Mark the points whose results can say something about the spaces."""
        x, task = self.split(points)
        return self.solution.is_near(x) & self.task.is_near(task)

    def goal_at(self, point: Array) -> Goal:
        return self.goal

    def read_result(self, returned: Any, point: Array, *, strict: bool = False) -> Outcomes:
        """Read what the simulator returned at a point, as ``ResultReader.read`` does."""
        if self.has_task_parameters:
            return self.reader.read(returned, point, strict=strict)
        part = self.goal_at(point).read(returned, strict=strict)
        return Outcomes.placed([(0, part)], 1, self.n_results)

    def scores(self, points: Array, values: Array) -> Array:
        """Return (n, M + 1): each objective's cost, and then the violation.

        Lower is better in each, and a failure is infinite in all. So is the violation of a row
        that lacks a limited output.
        """
        scores = self._scores(points, values)
        if (unknown := np.isnan(scores)).any():
            scores[unknown[:, :-1].any(axis=1)] = scores[unknown] = np.inf
        return scores

    def _scores(self, points: Array, values: Array) -> Array:
        scores = np.empty((len(values), len(self.goal) + 1))
        scores[:, :-1] = values[:, : len(self.goal)] * self.goal.signs
        scores[:, -1] = self.goal.violation(values)
        return scores

    def read_task(self, task: Any) -> Array:
        """A task that differs from a listed one by round-off is that one."""
        codes = self.task.read_one(task)
        if isinstance(listed := self.tasks, np.ndarray):
            if (same := np.isclose(listed, codes, ROUND_OFF, 0).all(axis=1)).any():
                return listed[same.argmax()] if not (listed == codes).all(axis=1).any() else codes
        return codes

    def read_point(self, x: Any, task: Any) -> Array:
        return np.concatenate([self.solution.read_one(x), self.read_task(task)])

    def solution_at(self, point: Array) -> Space:
        """Return the space of a point, or of a task's codes."""
        return self.solution

    def shown_task(self, task: Array) -> Any:
        """Return a task's codes as a trial has them."""
        return self.task.point(task)

    def rows(self, points: Array) -> tuple[np.ndarray, np.ndarray]:
        x, task = self.split(points)
        return self.solution.rows(x), self.task.rows(task)

    def to_genes(self, points: Array) -> Array:
        return self.solution.to_unit(self.split(points)[0])

    def from_genes(self, genes: Array, tasks: Array) -> Array:
        """Return points, from ``genes`` (n, S) in the unit cube and the codes ``tasks`` (n, T)."""
        return np.concatenate([self.solution.from_unit(genes), tasks], axis=1)

    def facts(self) -> dict[str, Any]:
        """What a study file must agree on to be resumed."""
        spaces = {"solution space": self.solution, "task space": self.task}
        known = {"set of known constraints": str(self.known)} if self.known else {}
        optional = {
            "set of targets": ", ".join(self.targets),
            "set of fidelities": ", ".join(map(str, self.fidelities)),
            "noise": self.noise,
            "axis": self.axis,
            "set of disturbances": ", ".join(self.use.disturbances),
            "usage": self.usage,
            "baseline": self.baseline,
            **self.use.as_options(),
        } | {f"formula {name!r}": text for name, text in self.formulas.items()}
        return spaces | {"goal": self.goal} | known | {k: v for k, v in optional.items() if v}

    @property
    def middle(self) -> Array:
        """The point at the centre of both spaces."""
        spaces = (self.solution, self.task)
        return np.concatenate(
            [space.from_unit(np.full((1, len(space)), 0.5))[0] for space in spaces]
        )

    def first_allowed(self) -> Array:
        """Return the middle, or if the known constraints forbid it, a point that they allow."""
        if self.known is None:
            return self.middle
        points = np.tile(self.middle, (33, 1))
        unit = np.random.default_rng(0).random((32, len(self.task)))
        points[1:, len(self.solution) :] = self.task.from_unit(unit)
        points, allowed = self.repaired(points)
        if not allowed.any():
            raise ValueError(f"no point that meets the known constraints ({self.known}) was found")
        return points[allowed.argmax()]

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

    def with_known(self, given: KnownConstraints | None) -> Definition:
        """Refuse known constraints that seem to allow nothing, for a listed task or for any."""
        if (known := InputConstraints.declare(given, self.solution, self.task)) is None:
            self.check_targets_used()  # Otherwise the constraints may be what uses one.
            return self
        rng, listed = np.random.default_rng(0), isinstance(self.tasks, np.ndarray)
        tasks: Any = self.tasks if listed else self.task.from_unit(rng.random((32, len(self.task))))
        x = self.solution.from_unit(rng.random((len(tasks), len(self.solution))))
        allowed = replace(self, known=known).for_answers.repaired(np.hstack([x, tasks]))[1]
        if not (allowed.all() if listed else allowed.any()):
            which = self.task.by_name(tasks[allowed.argmin()]) if listed else "any task"
            raise ValueError(
                f"no solution that meets the known constraints ({known}) was found for {which}"
            )
        return replace(self, known=known)

    def to_json(self) -> dict[str, Any]:
        optional = {
            "targets": self.targets,
            "formulas": dict(self.formulas),
            "fidelities": self.fidelities,
            "noise": self.noise,
            "axis": self.axis,
            "use": self.use and {"disturbances": self.use.disturbances} | self.use.as_options(),
            "usage": self.usage and vars(self.usage),
            "baseline": self.baseline and vars(self.baseline),
        }
        return {
            "solution": self.solution.to_json(),
            "task": self.task.to_json(),
            **self.goal.to_json(),
            "known": self.known.to_json() if self.known else [],
            "seed": self.seed,
            "tasks": np.asarray(self.tasks).tolist(),
        } | {key: value for key, value in optional.items() if value}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Definition:
        tasks, rules = data["tasks"], tuple(data.get("known", ()))
        solution, task = (Space.from_json(data[role], role) for role in ("solution", "task"))
        targets = tuple(data.get("targets", ()))
        goal, use = Goal.from_json(data), dict(data.get("use", {}))
        return cls(
            solution,
            task,
            goal,
            data["seed"],
            np.array(tasks, dtype=np.float64) if isinstance(tasks, list) else tasks,
            known=InputConstraints(rules, solution, task) if rules else None,
            targets=targets,
            formulas=formulas_over(data.get("formulas", {}), solution, task, len(targets)),
            fidelities=tuple(Level(*level) for level in data.get("fidelities", ())),
            noise=data.get("noise"),
            axis=data.get("axis"),
            use=Use.declare(solution, task, goal, tuple(use.pop("disturbances", ())), **use),
            usage=UsageTable(**data["usage"]) if "usage" in data else None,
            baseline=BaselineTable(**data["baseline"]) if "baseline" in data else None,
        )


def distinct_rows(rows: Array) -> Array:
    """Drop repeated rows, and keep the order."""
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
