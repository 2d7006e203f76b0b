"""A study: trials asked for and told, in any order, in the user's names and units."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pmto._analysis import facts_of, spaces_of
from pmto._core import (
    Convergence,
    Definition,
    Front,
    PathLike,
    RobustDesign,
    SimulatorError,
    Transfer,
    Trial,
    Trials,
    Validation,
    definition_of,
    notebook_view,
)
from pmto._engine import (
    Engine,
    convergence_of,
    elites_of,
    final_fronts_of,
    fronts_of,
    robust_point_of,
    transfer_of,
    validation_of,
)
from pmto._model import TaskModel
from pmto._tables import add_table, export, trial_frame
from pmto.methods._registry import MethodLike
from pmto.problems._base import whole_number
from pmto.problems._definition import (
    Constraints,
    Goal,
    KnownConstraints,
    MultiTask,
    Outcomes,
    Problem,
)
from pmto.problems._spaces import Space, SpaceLike


class Study:
    """Trials of one family of tasks, and the method that proposes them.

    With ``path``, every change is in that file before the call returns, an existing
    file is resumed, and several processes may use it at once. ``tasks`` is a count or
    a list of fixed tasks, or a ``MultiTask`` in place of the spaces and the goal.
    ``budget`` only tells the method what to plan for.

    >>> study = Study(solution={"gain": (0, 1)}, task={"load": (0, 1)}, seed=0)
    >>> for trial in study.ask(3):
    ...     study.tell(trial, (trial.x["gain"] - trial.task["load"]) ** 2)
    >>> study.n_evaluations
    3
    """

    _engine: Engine
    _model: TaskModel | None = None

    def __init__(
        self,
        *,
        solution: SpaceLike | Space | None = None,
        task: SpaceLike | Space | None = None,
        method: MethodLike = "auto",
        direction: str | Sequence[str] = "minimize",
        seed: int | None = None,
        path: PathLike | None = None,
        tasks: Any = None,
        objective: str | Sequence[str] | None = None,
        constraints: Constraints | None = None,
        known_constraints: KnownConstraints | None = None,
        budget: int | None = None,
    ) -> None:
        goal = Goal.declare(direction, objective, constraints)
        number = secrets.randbits(63) if seed is None else whole_number("seed", seed, 0)
        definition = _declare(solution, task, goal, number, tasks, known_constraints)
        budget = None if budget is None else whole_number("budget", budget)
        self._engine = Engine.start(
            definition, method, budget=budget, path=path, seeded=seed is not None
        )

    @classmethod
    def open(cls, path: PathLike) -> Study:
        """Open a study file. It says what the spaces and the method are."""
        study = cls.__new__(cls)
        study._engine = Engine.open(path)
        return study

    @property
    def path(self) -> Path | None:
        return self._engine.path

    @property
    def trials(self) -> Trials:
        """Every trial so far, pending ones too, in the order of their ids."""
        with self._engine.reading() as history:
            return self._engine.trials(np.arange(history.size))

    @property
    def n_evaluations(self) -> int:
        """The number of results: failed and added ones count, pending trials do not."""
        return self._engine.n_evaluations

    def ask(self, n: int = 1, task: Any = None) -> list[Trial]:
        """Return ``n`` new trials, at ``task`` if one is given; pending ones are kept in mind.

        There are fewer, with a warning, only if a finite space has no untried points left.
        """
        n = whole_number("n", n)
        codes = None if task is None else self._definition.read_task(task)
        return self._engine.trials(self._engine.ask(n, codes))[:]

    def tell(self, trial: Trial | int, value: Any) -> None:
        """Record the result of a trial, or of its id.

        ``value`` is a number, a sequence or a dict of outputs. ``None``, NaN, an infinity
        or an exception records a failure. Telling the same result again does nothing.
        """
        number = whole_number("a trial id", trial.id if isinstance(trial, Trial) else trial, 0)
        with self._engine.reading() as history:
            if number >= history.size:
                raise ValueError(f"there is no trial {number}; the study has {history.size}")
            goal = self._definition.goal_at(history.points[number])
        if isinstance(trial, Trial):
            [known] = self._engine.trials(np.array([number]))
            if Trial(number, known.x, known.task) != Trial(number, trial.x, trial.task):
                raise ValueError(
                    f"trial {number} of this study has another x or task. "
                    "To record a point that was not asked for, use add(x, task, value)."
                )
        self._engine.tell(np.array([number]), self._outcome(goal, value))

    def add(self, x: Any, task: Any, value: Any) -> None:
        """Record a result that was found elsewhere. Replicates are all kept."""
        point = self._definition.read_point(x, task)
        self._engine.add(point[None], self._outcome(self._definition.goal_at(point), value))

    def add_table(self, table: Any, *, value: str | None = None, sheet: str | None = None) -> int:
        """Add the results in a CSV, TSV or xlsx file or a data frame; return how many were new.

        Columns match by name, and ``value`` names the results' column if it is not "value" or
        the objective. Rows that the study already holds are skipped, and a table with a bad
        cell changes nothing.
        """
        return add_table(self._engine, table, value, sheet)[0]

    def export(self, path: PathLike, *, best: bool = False) -> None:
        """Write every trial to a ``.csv`` or ``.tsv`` file, which ``add_table`` reads back.

        With ``best``, write only the ``elites``: with several objectives, the Pareto sets.
        """
        export(self._engine, path, elites_of(self._engine).ids if best else None)

    def elites(self) -> Trials:
        """Return the best evaluated trial of each task; with several objectives, its Pareto set.

        A task with no feasible trial has the one that violates its constraints least.
        """
        return self._engine.trials(elites_of(self._engine).ids)

    def pareto(self, *, final_population: bool = False) -> list[Front]:
        """Return each task's Pareto set and front, over all of its feasible trials.

        ``final_population`` takes only what a solver still holds, as its papers do.
        """
        return final_fronts_of(self._engine) if final_population else fronts_of(self._engine)

    def convergence(self, n_points: int = 100) -> Convergence:
        """Return each task's best value so far, at evenly spaced counts of evaluations."""
        return convergence_of(self._engine, whole_number("n_points", n_points))

    def transfer(self) -> Transfer:
        """Return who helped whom, for a multifactorial method."""
        return transfer_of(self._engine)

    def task_model(self) -> TaskModel:
        """Fit a task model to the results so far. This does not change the trials to come."""
        predictor = self._engine.predictor()
        if self._model is None or self._model._predictor is not predictor:
            self._model = TaskModel(predictor)
        return self._model

    def validate(
        self,
        function_or_problem: Callable[[Any, Any], Any] | Problem,
        *,
        budget: int = 30,
        probes: int | None = None,
        vectorized: bool | None = None,
        workers: int = 1,
        executor: Any = None,
        timeout: float | None = None,
        progress: bool | None = None,
    ) -> Validation:
        """Spend ``budget`` evaluations on the task model's answers to fresh tasks.

        ``probes`` of them, by default a third, go just beside some answers. The results join
        the study. The other arguments are those of ``optimize``.
        """
        from pmto._running import run_validation, shows_progress, simulator_of
        from pmto._workers import Workers

        where, shown = Workers(workers, executor, timeout), shows_progress(progress)
        self.task_model()
        simulator = simulator_of(self._definition, function_or_problem, vectorized)
        try:
            return run_validation(self._engine, simulator, budget, probes, where, shown)
        except SimulatorError as error:
            error.study = self
            raise

    @property
    def validation(self) -> Validation | None:
        """What the latest ``validate`` found."""
        return validation_of(self._engine)

    def report(self, path: PathLike) -> None:
        """Write one HTML page that works offline. It needs the ``plot`` extra."""
        from pmto._report import write_report

        write_report(self._engine, path)

    def to_dataframe(self) -> Any:
        """Return every trial as a row of a pandas data frame."""
        with self._engine.reading() as history:
            return trial_frame(self._definition, history)

    def robust_design(self) -> RobustDesign:
        """Return the design with the best worst case so far, in a study of ``pmto.minimax``."""
        point, value = robust_point_of(self._engine)
        definition = self._definition
        design, disturbance = definition.split(point)
        shown = definition.solution.point(design), definition.task.point(disturbance)
        return RobustDesign(*shown, value, self)

    def __repr__(self) -> str:
        with self._engine.reading() as history:
            return (
                f"<Study: {self._engine.method.name}, {history.n_told} evaluations "
                f"({history.n_failed} failed), {history.size - history.n_told} pending>"
            )

    def _repr_html_(self) -> str:
        return notebook_view(
            "pmto study", (facts_of(self._engine) | spaces_of(self._definition)).items()
        )

    @property
    def _definition(self) -> Definition:
        return self._engine.definition

    def _outcome(self, goal: Goal, value: Any) -> Outcomes:
        return Outcomes.placed([(0, goal.read(value, strict=True))], 1, self._definition.n_results)


def _declare(solution: Any, task: Any, goal: Goal, seed: int, tasks: Any, known: Any) -> Definition:
    if isinstance(tasks, MultiTask):
        if solution is not None or task is not None or known or goal != Goal.declare("minimize"):
            raise ValueError("the tasks of a MultiTask have their own spaces and goals")
        return definition_of(tasks, seed)
    if solution is None or task is None:
        raise TypeError("a study needs solution= and task=, or a MultiTask as tasks=")
    spaces = Space.declare(solution, "solution"), Space.declare(task, "task")
    return Definition(*spaces, goal, seed).with_tasks(tasks).with_known(known)
