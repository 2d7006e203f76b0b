"""Any evolutionary solver as a method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pmto._core import Definition, Plan
from pmto.evolution._base import (
    ASSUMED_BUDGET,
    BudgetTooSmall,
    Search,
    Solver,
    SolverHooks,
    added_options,
    hooks_of,
)
from pmto.evolution._operators import rehearse, to_plain
from pmto.methods._base import Advance, Method, Stream, StudySnapshot
from pmto.methods._designs import fixed_tasks
from pmto.methods._evolutionary.elite_model import fit_elite_policy
from pmto.methods._evolutionary.solver_run import SolverRun
from pmto.problems._spaces import Array
from pmto.surrogates._policies import ElitePolicy

MOST_EVALUATIONS = 200_000_000


@dataclass(frozen=True)
class Evolutionary(Method):
    solver: Solver

    plans_cheaply = True
    learns_from_outside = False
    most_rows = MOST_EVALUATIONS

    @property
    def name(self) -> str:  # type: ignore[override]
        return getattr(self.solver, "name", type(self.solver).__name__)

    @property
    def in_generations(self) -> bool:  # type: ignore[override]
        return self.solver.in_generations

    @cached_property
    def hooks(self) -> SolverHooks:
        return hooks_of(self.solver)

    def saved_options(self) -> tuple[dict[str, Any], list[str]]:
        plain, unsaved = {}, []
        for name, value in vars(self.solver).items():
            try:
                plain[name] = to_plain(value)
            except TypeError:
                unsaved.append(name)
        # A solver that behaves as released is saved as it was then, so its state still fits.
        for name, released in added_options(type(self.solver)).items():
            if name in plain and plain[name] == released:
                del plain[name]
        return plain, unsaved

    def state_after_mending(self, state: Mapping[str, Any]) -> Mapping[str, Any]:
        """A population cannot forget a result, so a fresh one takes in all that are left."""
        return {}

    def check(self, definition: Definition, n_rows: int | None) -> None:
        if not self.hooks.multi_objective:
            self._check_goal(definition)
        if (n_rows or 0) > MOST_EVALUATIONS:
            raise ValueError(
                f"{self.name} handles at most {MOST_EVALUATIONS:,} evaluations, not {n_rows:,}"
            )

    def check_new(self, definition: Definition, budget: int | None) -> None:
        search = self.search(definition, budget, self.task_list(definition, budget))
        try:
            self.hooks.check(search)
        except BudgetTooSmall as error:
            if (prices := definition.prices) is None:
                raise
            raise ValueError(
                f"{error}. The budget of {budget:,} counts cost, and an evaluation costs "
                f"{prices.mean():,.6g} on average"
            ) from None
        for name, option in vars(self.solver).items():
            rehearse(name, option, search.n_genes)

    def task_list(self, definition: Definition, budget: int | None) -> Array | None:
        hooks = self.hooks
        count = None if hooks.draws_tasks else hooks.default_tasks(budget or ASSUMED_BUDGET)
        return fixed_tasks(definition, count)

    def search(self, definition: Definition, budget: int | None, tasks: Array | None) -> Search:
        """Return a fresh run on the codes ``tasks`` (K, T), or on tasks that the solver draws."""
        unlike = not definition.has_task_parameters
        count = 1 if tasks is None else len(tasks)
        sizes = [len(definition.solution)] * count
        if unlike:
            sizes = [len(member.solution) for member in definition.members]
        if budget and (prices := definition.prices) is not None:
            budget = max(int(budget / prices.mean()), 1)
        return Search(
            np.array(sizes),
            np.resize([len(goal) for goal in definition.goals], count),
            definition.constrained,
            None if unlike or tasks is None else definition.task.to_features(tasks),
            0 if unlike else len(definition.task),
            budget,
            definition.seed,
            definition.generator(Stream.DESIGN),
        )

    def plan(self, snapshot: StudySnapshot, count: int, task: Array | None) -> Plan:
        return SolverRun.of(self, snapshot).plan(snapshot, count, task)

    def advancing(self, snapshot: StudySnapshot, points: Array) -> Advance | None:
        run = snapshot.state
        if not isinstance(run, SolverRun) or snapshot.definition.known:
            return None
        in_step = run.n_seen == len(snapshot.evaluations) and run.is_whole_brood(points)
        return run.advance if in_step else None

    def fit(self, snapshot: StudySnapshot) -> ElitePolicy:
        return fit_elite_policy(snapshot, self.solver)


@dataclass(frozen=True, kw_only=True)
class Absent(Solver):
    """Stands in for a user's own solver when its study is opened without it."""

    _multi_objective = True

    def propose(self, *_: Any, **__: Any) -> Any:
        raise ValueError(
            f"this study ran with your own solver {self.name!r}, which a file cannot hold. "
            "To go on, pass it as method= with the path."
        )

    absorb = propose
