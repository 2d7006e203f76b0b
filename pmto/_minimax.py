"""Robust design in one call."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from pmto._core import PathLike, RobustDesign
from pmto._optimize import as_problem, optimize
from pmto.methods._registry import MethodLike, robust_method
from pmto.problems._definition import KnownConstraints, Problem
from pmto.problems._spaces import Space, SpaceLike


def minimax(
    function_or_problem: Callable[[Any, Any], Any] | Problem,
    *,
    budget: int,
    design: SpaceLike | None = None,
    disturbance: SpaceLike | None = None,
    direction: str | None = None,
    objective: str | None = None,
    vectorized: bool | None = None,
    method: MethodLike = "auto",
    seed: int | None = None,
    path: PathLike | None = None,
    workers: int = 1,
    executor: Any = None,
    timeout: float | None = None,
    progress: bool | None = None,
    known_constraints: KnownConstraints | None = None,
    amend: bool | Mapping[str, Any] = False,
    formulas: Mapping[str, str] | None = None,
    axis: str | None = None,
) -> RobustDesign:
    """Return the design whose worst case of ``function(design, disturbance)`` is best.

    ``method`` is ``"auto"``, the PMTO paper's ``"pmto"`` or its baseline ``"saea"``. Of a
    ``Problem``, the solution is the design and the task the disturbance, as in the study's
    trials. The design meets the ``known_constraints`` under every disturbance.
    The other arguments are those of ``optimize``.

    >>> found = minimax(lambda design, wind: (design["aim"] - wind["push"]) ** 2,
    ...                 design={"aim": (0, 4)}, disturbance={"push": (1, 3)}, budget=40, seed=0)
    >>> round(found.design["aim"], 1), round(found.value, 1)
    (2.0, 1.0)
    """
    options: dict[str, Any] = {
        "direction": direction,
        "objective": objective,
        "vectorized": vectorized,
        "known_constraints": known_constraints,
        "formulas": formulas,
        "axis": axis,
    }
    for name, role, space in (("design", "solution", design), ("disturbance", "task", disturbance)):
        if space is None and callable(function_or_problem):
            raise ValueError(f"a function needs {name}=, such as {name}={{'a': (0, 1)}}")
        options[role] = None if space is None else Space.declare(space, name)
    study = optimize(
        as_problem(function_or_problem, options),
        budget=budget,
        method=robust_method(method),
        seed=seed,
        path=path,
        workers=workers,
        executor=executor,
        timeout=timeout,
        progress=progress,
        amend=amend,
    )
    return study.robust_design()
