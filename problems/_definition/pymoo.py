"""A pymoo problem as a function, a space and a goal."""

from __future__ import annotations

import math
import sys
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.problems._definition.goal import Goal
from pmto.problems._spaces import Array, Choice, Integer, Parameter, Real

EQUALITY_TOLERANCE = 1e-4  # pymoo's own.


def is_pymoo(given: object) -> bool:
    module = sys.modules.get("pymoo.core.problem")
    return module is not None and isinstance(given, module.Problem)


def _dtype(vtype: Any) -> type:
    """Return the type of the arrays that pymoo samples for a ``vtype``."""
    if isinstance(vtype, type) and issubclass(vtype, bool | np.bool_):
        return np.bool_
    return (
        np.int64 if isinstance(vtype, type) and issubclass(vtype, int | np.integer) else np.float64
    )


def _as_declared(declared: Any, column: Any) -> Any:
    """Return a variable's values as pymoo has them: ``~`` means "not" only to NumPy's booleans."""
    if hasattr(declared, "options"):
        options = {option: option for option in declared.options}
        return [options[value] for value in column]
    return np.asarray(column, dtype=_dtype(declared.vtype))


@dataclass(frozen=True)
class _Function:
    """It takes one solution at a time if the problem does, so that each can fail alone."""

    problem: Any

    @property
    def _has_runner(self) -> bool:
        """Whether the problem spreads its solutions over workers of its own."""
        from pymoo.core.problem import LoopedElementwiseEvaluation

        looped = type(self.problem.elementwise_runner) is LoopedElementwiseEvaluation
        return self.problem.elementwise and not looped

    @property
    def vectorized(self) -> bool:
        return not self.problem.elementwise or self._has_runner

    def __call__(self, x: Any) -> Any:
        if not self.vectorized:
            batch = {name: [value] for name, value in x.items()} if isinstance(x, dict) else [x]
            return self._evaluate(self._rows(batch))[0]
        rows = self._rows(x)
        return self._on_runner(rows) if self._has_runner else self._evaluate(rows)

    def _rows(self, x: Any) -> np.ndarray:
        if not isinstance(x, dict):
            return np.array(x, dtype=_dtype(self.problem.vtype))
        # A problem with `vars` takes a dict for each solution.
        columns = (_as_declared(self.problem.vars[name], column) for name, column in x.items())
        return np.array([dict(zip(x, row, strict=True)) for row in zip(*columns, strict=True)])

    def _evaluate(self, rows: np.ndarray) -> Array:
        return np.hstack(self.problem.evaluate(rows, return_values_of=["F", "G", "H"]))

    def _on_runner(self, rows: np.ndarray) -> np.ndarray:
        from pymoo.core.problem import LoopedElementwiseEvaluation

        looped = copy(self.problem)
        looped.elementwise_runner = LoopedElementwiseEvaluation()
        results = self.problem.elementwise_runner(_Function(looped).attempt, rows)
        return np.fromiter(results, dtype=object)

    def attempt(self, row: Any) -> Array | Exception:
        try:
            return self._evaluate(np.array([row]))[0]
        except Exception as error:
            return error


def _whole_numbers(low: float, high: float) -> Integer:
    return Integer(math.ceil(low), math.floor(high))


def _variable(declared: Any) -> Parameter:
    from pymoo.core import variable

    if isinstance(declared, variable.Binary):
        return Choice([False, True])
    if isinstance(declared, variable.Choice):
        return Choice(declared.options)
    return (_whole_numbers if isinstance(declared, variable.Integer) else Real)(*declared.bounds)


def _space(problem: Any) -> Any:
    if variables := getattr(problem, "vars", None):
        return {name: _variable(declared) for name, declared in variables.items()}
    if (dtype := _dtype(problem.vtype)) is np.bool_:
        return [Choice([False, True])] * problem.n_var
    if problem.xl is None or problem.xu is None:
        raise ValueError(f"the pymoo problem {type(problem).__name__} needs bounds, xl and xu")
    # Bounds that were set after the problem was made can still be lists or single numbers.
    lows, highs, _ = np.broadcast_arrays(problem.xl, problem.xu, np.empty(max(problem.n_var, 1)))
    kind = _whole_numbers if dtype is np.int64 else Real
    return [kind(low, high) for low, high in zip(lows, highs, strict=True)]


def from_pymoo(problem: Any) -> tuple[_Function, Any, Goal]:
    """The objectives are named f1, f2, …, and the constraints g1, … and h1, …."""

    def names(letter: str, count: int) -> list[str]:
        return [f"{letter}{number + 1}" for number in range(count)]

    limits: dict[str, Any] = dict.fromkeys(names("g", problem.n_ieq_constr), (None, 0))
    limits |= dict.fromkeys(
        names("h", problem.n_eq_constr), (-EQUALITY_TOLERANCE, EQUALITY_TOLERANCE)
    )
    goal = Goal.declare(["minimize"] * problem.n_obj, names("f", problem.n_obj), limits)
    return _Function(problem), _space(problem), goal
