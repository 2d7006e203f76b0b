"""The one-call form: a loop over a study's ask and tell."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from pmto._checks import whole_number
from pmto._errors import warn
from pmto._files import PathLike
from pmto._study import Study
from pmto.methods._base import Method
from pmto.problems._problem import Problem
from pmto.problems._space import SpaceLike


def optimize(
    function_or_problem: Callable[[Any, Any], Any] | Problem,
    *,
    budget: int,
    solution: SpaceLike | None = None,
    task: SpaceLike | None = None,
    direction: str | Sequence[str] | None = None,
    objective: str | Sequence[str] | None = None,
    vectorized: bool | None = None,
    method: str | Method = "auto",
    seed: int | None = None,
    path: PathLike | None = None,
    tasks: Any = None,
    workers: int = 1,
    executor: Any = None,
    timeout: float | None = None,
    progress: bool | None = None,
) -> Study:
    """Evaluate ``function(x, task)`` until the study holds ``budget`` results, and return it.

    ``solution``, ``task``, ``direction``, ``objective`` and ``vectorized`` are as for
    ``Problem``, and go with a function. With ``path``, each result is on disk as it
    arrives, and the same call resumes. ``tasks`` is a count or a list of fixed tasks.

    ``workers`` runs so many local processes. ``executor`` takes a ``concurrent.futures``
    executor or a Dask client instead. ``timeout`` ends an evaluation, with its child
    processes, after so many seconds. ``progress`` shows a bar: by default, on a terminal.

    A failed evaluation is recorded and the run goes on, but ``SimulatorError`` is raised if
    the first ones all fail. Ctrl-C returns the study as it stands.

    >>> study = optimize(lambda x, task: (x["gain"] - task["load"] ** 2) ** 2,
    ...                  solution={"gain": (0, 1)}, task={"load": (0, 1)}, budget=30, seed=0)
    >>> round(study.task_model().predict({"load": 0.5})["gain"], 2)
    0.25
    """
    from pmto._run import Run
    from pmto._workers._backends import Workers
    from pmto._workers._simulator import FunctionSimulator

    options: dict[str, Any] = {
        "solution": solution,
        "task": task,
        "direction": direction,
        "objective": objective,
        "vectorized": vectorized,
    }
    problem = _as_problem(function_or_problem, {k: v for k, v in options.items() if v is not None})
    budget = whole_number("budget", budget)
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, but got {progress!r}")
    where = Workers(workers, executor, timeout)
    study = Study(
        solution=problem.solution,
        task=problem.task,
        direction=problem.direction,
        objective=problem._goal.names or None,
        method=method,
        seed=seed,
        path=path,
        tasks=tasks,
        budget=budget,
    )
    try:
        Run(study, budget, FunctionSimulator(problem), where, progress).complete()
    except KeyboardInterrupt:
        resume = " The same call resumes it." if path else ""
        warn(f"The run was stopped after {study.n_evaluations} of {budget} evaluations.{resume}")
    return study


def _as_problem(given: Any, options: dict[str, Any]) -> Problem:
    if isinstance(given, Problem):
        if options:
            raise ValueError(f"a Problem has its own {', '.join(options)}; give that to Problem")
        return given
    if not callable(given):
        hint = f" Did you mean pmto.problems.get({given!r})?" if isinstance(given, str) else ""
        raise TypeError(f"expected a function f(x, task) or a Problem, but got {given!r}.{hint}")
    if missing := [name for name in ("solution", "task") if name not in options]:
        raise ValueError(f"a function needs {missing[0]}=, such as {missing[0]}={{'a': (0, 1)}}")
    return Problem(given, **options)
