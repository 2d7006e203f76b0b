"""A task as a plain pymoo problem, for timing pymoo on the same functions."""

from __future__ import annotations

from typing import Any

import numpy as np
from pymoo.core.problem import Problem

import pmto


class PymooProblem(Problem):
    def __init__(self, task: pmto.Task) -> None:
        low, high = task.solution.code_bounds
        super().__init__(n_var=len(low), n_obj=task.evaluate(low).size, xl=low, xu=high)
        self.function = task.function

    def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"] = self.function(x)
