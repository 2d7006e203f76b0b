"""A study: trials asked for and told, in any order, in the user's names and units."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pmto import surrogates
from pmto._analysis import bounds_advice, facts_of, note_regret, quality_of, spaces_of
from pmto._core import (
    Convergence,
    Definition,
    Front,
    Ids,
    PathLike,
    RobustDesign,
    SimulatorError,
    Transfer,
    Trial,
    Trials,
    Validation,
    definition_of,
    notebook_view,
    task_with_targets,
    warn,
)
from pmto._engine import (
    Engine,
    convergence_of,
    elites_of,
    final_fronts_of,
    fronts_of,
    open_engine,
    read_told,
    robust_point_of,
    start_engine,
    transfer_of,
    validation_of,
)
from pmto._model import Quality, TaskModel, about_mean
from pmto._tables import add_table, export, trial_frame, with_tables
from pmto.methods._auto import surrogate_of
from pmto.methods._registry import MethodLike
from pmto.problems._base import native, switch, whole_number
from pmto.problems._definition import (
    BaselineLike,
    Constraints,
    Fidelities,
    Goal,
    KnownConstraints,
    MultiTask,
    Outcomes,
    Problem,
    Scatters,
    TableLike,
    declare_statement,
    level_index,
)
from pmto.problems._spaces import ROUND_OFF, Array, Points, Space, SpaceLike, is_number

TrialIds = Trial | int | Iterable[Trial | int]


class Study:
    """Trials of one family of tasks, and the method that proposes them.

    With ``path``, every change is in that file before the call returns, an existing
    file is resumed, and several processes may use it at once. ``tasks`` is a count or
    a list of fixed tasks, or a ``MultiTask`` in place of the spaces and the goal.
    ``budget`` only tells the method what to plan for. The arguments that ``Problem`` has too
    mean the same.

    A file with other spaces, goal or method is refused, unless ``amend`` is true: it then takes
    on the new ones, and keeps its results. A dict in its place says what the trials so far
    were: a new parameter's value, the unit of one whose unit changes, under ``"fidelity"`` their
    level, and under ``"objective"`` the names of results that were plain numbers.

    >>> study = Study(solution={"gain": (0, 1)}, task={"load": (0, 1)}, seed=0)
    >>> for trial in study.ask(3):
    ...     study.tell(trial, (trial.x["gain"] - trial.task["load"]) ** 2)
    >>> study.n_evaluations
    3
    """

    _engine: Engine
    _model: TaskModel | None = None
    _bounds_told: int | None = None  # The amendment under which the warning was given.

    def __init__(
        self,
        *,
        solution: SpaceLike | Space | None = None,
        task: SpaceLike | Space | None = None,
        method: MethodLike = "auto",
        direction: str | Sequence[str] = "minimize",
        seed: int | None = None,
        path: PathLike | None = None,
        tasks: int | Points | None = None,
        objective: str | Sequence[str] | None = None,
        constraints: Constraints | None = None,
        known_constraints: KnownConstraints | None = None,
        budget: int | None = None,
        amend: bool | Mapping[str, Any] = False,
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
        seed, budget, tasks = native(seed), native(budget), native(tasks)
        goal = Goal.declare(direction, objective, constraints)
        number = secrets.randbits(63) if seed is None else whole_number("seed", seed, 0)
        more = {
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
        definition = _declare(solution, task, goal, number, tasks, known_constraints, more)
        budget = None if budget is None else whole_number("budget", budget)
        if budget and (levels := definition.fidelities) and budget < (levels[-1].cost or 0):
            raise ValueError(
                f"the budget of {budget} counts cost, and does not pay for one run at {levels[-1]}"
            )
        previously = amend if isinstance(amend, Mapping) else {} if switch("amend", amend) else None
        self._engine = start_engine(
            definition, method, budget=budget, path=path, seeded=seed is not None, amend=previously
        )

    @classmethod
    def open(cls, path: PathLike) -> Study:
        """Open a study file. It says what the spaces and the method are."""
        study = cls.__new__(cls)
        study._engine = open_engine(path)
        return study

    @property
    def path(self) -> Path | None:
        return self._engine.path

    @property
    def trials(self) -> Trials:
        """Every trial so far, pending and dropped ones too, in the order of their ids."""
        with self._engine.reading() as history:
            return self._engine.trials(np.arange(history.size))

    @property
    def n_evaluations(self) -> int:
        """The number of results: failed and added ones count, pending and dropped ones do not."""
        return self._engine.n_evaluations

    @property
    def spent(self) -> float:
        """What the trials take from a budget, pending ones too: their cost, or their number."""
        with self._engine.reading() as history:
            return history.charged

    def ask(self, n: int = 1, task: Points | str | int | None = None) -> list[Trial]:
        """Return ``n`` new trials, at ``task`` if one is given; pending ones are kept in mind.

        Trials that are to be retried come first.
        There are fewer, with a warning, only if a finite space has no untried points left.
        """
        n = whole_number("n", n)
        with self._engine.reading() as history:
            definition, codes = self._definition, None
            if task is not None:
                codes = definition.read_task(task_with_targets(definition, history, task))
        return self._engine.trials(self._engine.ask(n, codes))[:]

    def tell(self, trial: Trial | int, value: Any, *, noise: float | None = None) -> None:
        """Record the result of a trial, or of its id.

        ``value`` is a number, a sequence or a dict of outputs. ``None``, NaN, an infinity
        or an exception records a failure, but a limited output that is absent or ``None`` is only
        missing. Telling the same result again does nothing.
        ``noise`` is the standard error of the first objective, if that is known.
        """
        with self._engine.transaction() as history:
            ids = self._ids([trial])
            self._engine.tell(ids, self._outcome(history.points[ids[0]], value, noise))

    def add(
        self,
        x: Points,
        task: Points | str | int,
        value: Any,
        *,
        fidelity: str | None = None,
        noise: float | None = None,
    ) -> None:
        """Record a result that was found elsewhere. Replicates are all kept.

        The ``task`` may leave out the targets. The ``fidelity`` is by default the true one.
        """
        with self._engine.transaction() as history:
            definition = self._definition
            point = definition.read_point(x, task_with_targets(definition, history, task))
            levels = np.array([level_index(definition.fidelities, fidelity)])
            self._engine.add(point[None], self._outcome(point, value, noise), levels)

    def correct(self, id: Trial | int, value: Any, *, noise: float | None = None) -> None:
        """Replace the result of a trial. ``value`` is as for ``tell``.

        A dict may hold only the outputs that were wrong. A dropped trial counts again.
        Its standard error stays, unless there is a new one.
        """
        with self._engine.transaction():
            self._engine.correct(int(self._ids([id])[0]), value, noise)

    def drop(self, ids: TrialIds, *, undo: bool = False) -> None:
        """Withdraw trials: they stay in the file, but count for nothing. ``undo`` reverses it."""
        with self._engine.transaction():
            (self._engine.restore if switch("undo", undo) else self._engine.drop)(self._ids(ids))

    def retry(self, ids: TrialIds | None = None) -> list[Trial]:
        """Make failed trials pending again, by default all of them, and return them.

        The next run evaluates them first, and ``ask`` hands them out first. A trial that lacks a
        limited output may be named too.
        """
        with self._engine.transaction():
            again = self._engine.retry(None if ids is None else self._ids(ids))
            return self._engine.trials(again)[:]

    def add_table(
        self,
        table: Any,
        *,
        value: str | None = None,
        sheet: str | None = None,
        fidelity: str | None = None,
    ) -> int:
        """Add the results in a CSV, TSV or xlsx file or a data frame; return how many were new.

        Columns match by name, and ``value`` names the results' column if it is not "value" or
        the objective. Rows that the study already holds are skipped, and a table with a bad
        cell changes nothing. ``fidelity`` is the level of the rows that have none in a column of
        that name; by default it is the true one.
        """
        return add_table(self._engine, table, value, sheet, fidelity)[0]

    def export(self, path: PathLike, *, best: bool = False) -> None:
        """Write every trial to a ``.csv`` or ``.tsv`` file, which ``add_table`` reads back.

        With ``best``, write only the ``elites``: with several objectives, the Pareto sets.
        """
        export(self._engine, path, elites_of(self._engine).ids if best else None)

    def elites(self) -> Trials:
        """Return the best evaluated trial of each task; with several objectives, its Pareto set.

        A task with no feasible trial has the one that violates its constraints least.
        """
        ids = elites_of(self._engine).ids
        return self._engine.trials(ids)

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
            for name, mean in self._model.means.items():
                if not mean.met:
                    warn(about_mean(name, mean))
            if self._bounds_told != self._engine.n_amendments:
                for sentence in bounds_advice(self._engine, predictor):
                    self._bounds_told = self._engine.n_amendments
                    warn(sentence)
        return self._model

    def surrogate(self, output: str | None = None) -> surrogates.OutputModel:
        """Return a fitted BoTorch model of one output, by default the objective.

        Its inputs are the solution and then the task, in declared order and your own units. A
        choice of numbers takes one of them, and any other choice its place in the list. Samples of
        its posterior are in the output's own units and direction. This does not change the trials
        to come.
        """
        return surrogate_of(self._engine.method, self._engine.snapshot(), output)

    def quality(self) -> Quality:
        """Say how much better than the answers the best solutions are, on average over the tasks.

        With too few results, or a method other than the default, its figures are NaN, and its
        ``reason`` says why. This does not change the trials to come.
        """
        quality = quality_of(self._engine)
        if not quality.reason:
            note_regret(self._engine)
        return quality

    def validate(
        self,
        function_or_problem: Callable[..., Any] | Problem,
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
        the study. A robust design is tried under many disturbances instead, with the probes near
        its worst one. The other arguments are those of ``optimize``.
        """
        from pmto._running import run_validation, shows_progress, simulator_of
        from pmto._workers import Workers

        where, shown = Workers(workers, executor, timeout), shows_progress(progress)
        if not self._definition.has_task_parameters:
            self._engine.predictor()  # It says why there is nothing to validate.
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

    def report(self, path: PathLike, *, progress: bool | None = None) -> None:
        """Write one HTML page that works offline. ``progress`` is as for ``optimize``."""
        from pmto._report import write_report
        from pmto._running import shows_progress

        write_report(self._engine, path, shows_progress(progress))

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
                f"({history.n_failed} failed), {history.n_pending} pending>"
            )

    def _repr_html_(self) -> str:
        return notebook_view(
            "pmto study", (facts_of(self._engine) | spaces_of(self._definition)).items()
        )

    @property
    def _definition(self) -> Definition:
        return self._engine.definition

    def _ids(self, given: TrialIds) -> Ids:
        """Check trials or their ids. Call it while reading."""
        many = isinstance(given := native(given), Iterable) and not isinstance(given, str)
        ids, size = [], self._engine.history.size
        for trial in given if many else [given]:
            number = whole_number("a trial id", trial.id if isinstance(trial, Trial) else trial, 0)
            if number >= size:
                raise ValueError(f"there is no trial {number}; the study has {size}")
            if isinstance(trial, Trial) and not self._is_own(trial):
                raise ValueError(
                    f"trial {number} of this study has another x or task. "
                    "To record a point that was not asked for, use add(x, task, value)."
                )
            ids.append(number)
        return np.array(ids, dtype=np.int64)

    def _is_own(self, trial: Trial) -> bool:
        [known] = self._engine.trials(np.array([trial.id]))
        if self._engine.n_amendments and all(
            isinstance(part, dict) for part in (known.x, known.task, trial.x, trial.task)
        ):  # It may have been asked for before parameters came or went.
            ours, theirs = known.task | known.x, trial.task | trial.x
            names = (ours.keys() & theirs.keys()) - set(self._definition.targets)
            return all(ours[n] == theirs[n] or self._converts(n, theirs[n], ours[n]) for n in names)
        return Trial(trial.id, known.x, known.task) == Trial(trial.id, trial.x, trial.task)

    def _converts(self, name: str, earlier: Any, present: Any) -> bool:
        """Whether a trial from before a change of unit has a parameter's ``present`` value."""
        if not (is_number(earlier) and is_number(present)):
            return False
        names = np.array([[*self._definition.solution, *self._definition.task]])
        then, now = (np.full(names.shape, float(value)) for value in (earlier, present))
        return bool(self._engine.in_earlier_units(then, now, ROUND_OFF)[names == name].any())

    def _outcome(self, point: Array, value: Any, noise: float | None) -> Outcomes:
        return read_told(self._definition, self._engine.history, point, value, noise)


def _declare(
    solution: Any, task: Any, goal: Goal, seed: int, tasks: Any, known: Any, more: dict[str, Any]
) -> Definition:
    """``more`` are the arguments that a MultiTask does not take."""
    if isinstance(tasks, MultiTask):
        if solution is not None or task is not None or known or goal != Goal.declare("minimize"):
            raise ValueError("the tasks of a MultiTask have their own spaces and goals")
        if given := [name for name, option in more.items() if option is not None]:
            raise ValueError(f"a MultiTask takes no {given[0]}=; that needs solution= and task=")
        return definition_of(tasks, seed)
    if solution is None or (task is None and more["targets"] is None):
        raise TypeError("a study needs solution= and task=, or a MultiTask as tasks=")
    tables = more.pop("usage"), more.pop("baseline")
    definition = Definition.stating(declare_statement(solution, task, goal, **more), seed)
    return with_tables(definition.with_tasks(tasks).with_known(known), *tables)
