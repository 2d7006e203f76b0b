"""A pymoo problem as a function, a space and a goal."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.problems._definition.goal import Goal
from pmto.problems._spaces import Array, Choice, Integer, Parameter, Real

EQUALITY_TOLERANCE = 1e-4  # pymoo's own.


def is_pymoo(given: object) -> bool:
    module = sys.modules.get("pymoo.core.problem")
    return module is not None and isinstance(given, module.Problem)


@dataclass(frozen=True)
class _Rows:
    problem: Any

    def __call__(self, x: Any) -> Array:
        if isinstance(x, dict):  # A problem with `vars` takes a dict for each solution.
            rows = zip(*(column.tolist() for column in x.values()), strict=True)
            x = np.array([dict(zip(x, row, strict=True)) for row in rows])
        return np.hstack(self.problem.evaluate(x, return_values_of=["F", "G", "H"]))


def _variable(declared: Any) -> Parameter:
    from pymoo.core import variable

    if isinstance(declared, variable.Binary):
        return Choice([False, True])
    if isinstance(declared, variable.Choice):
        return Choice(declared.options)
    return (Integer if isinstance(declared, variable.Integer) else Real)(*declared.bounds)


def _space(problem: Any) -> Any:
    if variables := getattr(problem, "vars", None):
        return {name: _variable(declared) for name, declared in variables.items()}
    if problem.xl is None or problem.xu is None:
        raise ValueError(f"the pymoo problem {type(problem).__name__} needs bounds, xl and xu")
    if problem.vtype is bool:
        return [Choice([False, True])] * problem.n_var
    if len(fixed := np.flatnonzero(problem.xl >= problem.xu)):
        raise ValueError(f"the pymoo problem's variable {fixed[0]} has no range; leave it out")
    kind = Integer if problem.vtype is int else Real
    return [kind(low, high) for low, high in zip(problem.xl, problem.xu, strict=True)]


def from_pymoo(problem: Any) -> tuple[_Rows, Any, Goal]:
    """The objectives are named f1, f2, …, and the constraints g1, … and h1, …."""

    def names(letter: str, count: int) -> list[str]:
        return [f"{letter}{number + 1}" for number in range(count)]

    limits: dict[str, Any] = dict.fromkeys(names("g", problem.n_ieq_constr), (None, 0))
    limits |= dict.fromkeys(
        names("h", problem.n_eq_constr), (-EQUALITY_TOLERANCE, EQUALITY_TOLERANCE)
    )
    goal = Goal.declare(["minimize"] * problem.n_obj, names("f", problem.n_obj), limits)
    return _Rows(problem), _space(problem), goal
