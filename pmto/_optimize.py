"""The one-call form: a loop over a study's ask and tell."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pmto._analysis import why_no_regret
from pmto._core import PathLike, SimulatorError, definition_of, warn
from pmto._study import Study
from pmto.methods._registry import MethodLike, meant_by, resolve
from pmto.problems._base import whole_number
from pmto.problems._definition import (
    BaselineLike,
    Constraints,
    Fidelities,
    KnownConstraints,
    MultiTask,
    Problem,
    Scatters,
    TableLike,
    declaration_of,
    is_pymoo,
)
from pmto.problems._spaces import Points, SpaceLike


def optimize(
    function_or_problem: Callable[..., Any] | Problem | MultiTask,
    *,
    budget: int,
    solution: SpaceLike | None = None,
    task: SpaceLike | None = None,
    direction: str | Sequence[str] | None = None,
    objective: str | Sequence[str] | None = None,
    constraints: Constraints | None = None,
    known_constraints: KnownConstraints | None = None,
    vectorized: bool | None = None,
    method: MethodLike = "auto",
    seed: int | None = None,
    path: PathLike | None = None,
    tasks: int | Points | None = None,
    workers: int = 1,
    executor: Any = None,
    timeout: float | None = None,
    progress: bool | None = None,
    amend: bool | Mapping[str, Any] = False,
    formulas: Mapping[str, str] | None = None,
    targets: SpaceLike | None = None,
    fidelities: Fidelities | None = None,
    noise: str | None = None,
    axis: str | None = None,
    tolerance: float | Sequence[float] | Mapping[str, float] | None = None,
    usage: TableLike | None = None,
    mean_constraints: Constraints | None = None,
    shared: Sequence[str] | None = None,
    disturbance: SpaceLike | None = None,
    scatter: Scatters | None = None,
    reliability: float | None = None,
    robust: str | None = None,
    baseline: BaselineLike | None = None,
) -> Study:
    """Evaluate ``function(x, task)`` until the study holds ``budget`` results, and return it.

    The arguments that ``Problem`` has too mean the same, and go with a function. With
    ``fidelities``, the budget counts cost.
    With ``path``, each result is on disk as it
    arrives, or for quick evolutionary runs within half a second, and the same call resumes.
    ``tasks`` is a count or a list of fixed tasks. The tasks of a ``MultiTask`` each take their
    ``cost`` from the budget. ``amend`` lets a file take on other spaces, as for ``Study``.

    ``tolerance`` ends the run early, once the ``regret_high`` of ``Study.quality`` is below it. It
    is in the objective's units; several objectives may each have their own.

    ``workers`` runs so many local processes. ``executor`` takes a ``concurrent.futures``
    executor or a Dask client instead. ``timeout`` ends an evaluation, with its child
    processes, after so many seconds. ``progress`` shows a bar: by default, on a terminal.

    A failed evaluation is recorded and the run goes on, but ``SimulatorError`` is raised if
    the simulator, or one of its fidelities, never works or stops working.
    Ctrl-C returns the study as it stands.

    >>> study = optimize(lambda x, task: (x["gain"] - task["load"] ** 2) ** 2,
    ...                  solution={"gain": (0, 1)}, task={"load": (0, 1)}, budget=30, seed=0)
    >>> round(study.task_model().predict({"load": 0.5})["gain"], 2)
    0.25
    """
    from pmto._running import Scheduler, conclusion, read_tolerance, shows_progress
    from pmto._workers import FunctionSimulator, Workers

    options: dict[str, Any] = {
        "solution": solution,
        "task": task,
        "direction": direction,
        "objective": objective,
        "constraints": constraints,
        "known_constraints": known_constraints,
        "vectorized": vectorized,
        "formulas": formulas,
        "targets": targets,
        "fidelities": fidelities,
        "noise": noise,
        "axis": axis,
        "usage": usage,
        "mean_constraints": mean_constraints,
        "shared": shared,
        "disturbance": disturbance,
        "scatter": scatter,
        "reliability": reliability,
        "robust": robust,
        "baseline": baseline,
    }
    problem = as_problem(function_or_problem, options)
    budget = whole_number("budget", budget)
    progress = shows_progress(progress)
    where = Workers(workers, executor, timeout)
    wanted = None
    if tolerance is not None:
        definition = definition_of(problem)
        wanted = read_tolerance(tolerance, definition.goal, resolve(meant_by(method, definition)))
    study = Study(
        **study_options(problem, tasks),
        method=method,
        seed=seed,
        path=path,
        budget=budget,
        amend=amend,
    )
    engine = study._engine
    try:
        Scheduler(engine, budget, FunctionSimulator(problem), where, progress, wanted).run()
        if progress and not why_no_regret(engine.method):
            print(conclusion(study.quality(), wanted), file=sys.stderr)
    except SimulatorError as error:
        error.study = study
        raise
    except KeyboardInterrupt:
        planned = "" if engine.definition.counts_cost else f" of {budget}"
        resume = " The same call resumes it." if path else ""
        warn(f"The run was stopped after {study.n_evaluations}{planned} evaluations.{resume}")
    return study


def study_options(problem: Problem | MultiTask, tasks: Any) -> dict[str, Any]:
    """Return the arguments of ``Study`` that say what a problem is."""
    if isinstance(problem, MultiTask):
        if tasks is not None:
            raise ValueError("a MultiTask is its own list of tasks, so tasks= does not apply")
        return {"tasks": problem}
    declared = declaration_of(problem)
    return declared.statement.as_options() | {
        "known_constraints": declared.known and declared.known.rules,
        "usage": declared.usage,
        "baseline": declared.baseline,
        "tasks": declared.tasks if tasks is None else tasks,
    }


def as_problem(given: Any, options: dict[str, Any]) -> Problem | MultiTask:
    options = {name: option for name, option in options.items() if option is not None}
    given = MultiTask([given]) if is_pymoo(given) else given
    if isinstance(given, Problem | MultiTask):
        if isinstance(given, MultiTask) and "known_constraints" in options:
            raise ValueError(
                "known_constraints need one solution space, and a MultiTask has several. "
                "Return the quantity as an output, and limit it with Task(constraints=...)"
            )
        if options:
            kind = "Problem" if isinstance(given, Problem) else "Task"
            raise ValueError(f"a {kind} has its own {', '.join(options)}; give that to {kind}")
        return given
    if not callable(given):
        hint = f" Did you mean pmto.problems.get({given!r})?" if isinstance(given, str) else ""
        raise TypeError(f"expected a function f(x, task) or a Problem, but got {given!r}.{hint}")
    needed = ("solution",) if "targets" in options else ("solution", "task")
    if missing := [name for name in needed if name not in options]:
        raise ValueError(f"a function needs {missing[0]}=, such as {missing[0]}={{'a': (0, 1)}}")
    return Problem(given, **options)
