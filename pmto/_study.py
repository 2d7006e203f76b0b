"""A study: trials asked for and told, in any order."""

from __future__ import annotations

import json
import secrets
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pmto._analysis.status import facts_of, notebook_view, spaces_of
from pmto._core import (
    OK,
    PENDING,
    Convergence,
    Definition,
    Elites,
    Event,
    Front,
    Ids,
    PathLike,
    RobustDesign,
    TaskSet,
    Transfer,
    Trial,
    Trials,
    convergence,
    front_of,
    read_definition,
    warn,
)
from pmto._engine.header import check_same, read_header
from pmto._engine.model_cache import ModelCache
from pmto._model.task_model import TaskModel, sides_of_zero, trained_range
from pmto._running.progress import shows_progress
from pmto._running.validation import Validation, read_validation
from pmto._storage import Journal, Plan, Store, interrupt_held
from pmto.methods._base import Method, Stream, StudySnapshot
from pmto.methods._minimax.options import RobustMethod
from pmto.methods._registry import MethodLike, describe, meant_by, resolve, revive
from pmto.problems._base import whole_number
from pmto.problems._definition import (
    Constraints,
    Goal,
    KnownConstraints,
    MultiTask,
    Outcomes,
    Problem,
)
from pmto.problems._spaces import Array, Space, SpaceLike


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

    _definition: Definition
    _models: ModelCache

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
        method = meant_by(method, definition)
        chosen = resolve(method)
        budget = None if budget is None else whole_number("budget", budget)
        chosen.check(definition, None if definition.prices is not None else budget)
        header = definition.to_json() | {"method": describe(chosen), "budget": budget}
        store = None if path is None else Store(path)
        if not store or not store.holds_study():
            chosen.check_new(definition, budget)
            if store:
                store.create(json.dumps(header).encode(), large=chosen.plans_cheaply)
        if store:
            header = read_header(store)
            check_same(store.name, header, definition, chosen, seed is not None)
            if isinstance(method, str):
                chosen = revive(header["method"])  # A name leaves the options as they were.
            else:
                chosen.check_new(read_definition(header), header["budget"])
        self._start(header, store, chosen)
        if definition.known:  # The file lacks those that are functions.
            self._definition = replace(self._definition, known=definition.known)
            self._models.hold_for(definition.known)

    @classmethod
    def open(cls, path: PathLike) -> Study:
        """Open a study file. It says what the spaces and the method are."""
        store = Store(path)
        if not store.path.exists():
            raise FileNotFoundError(f"there is no study file {store.name}")
        if not store.holds_study():
            raise ValueError(f"{store.name} is empty, not a pmto study file")
        header = read_header(store)
        study = cls.__new__(cls)
        study._start(header, store, revive(header["method"]))
        return study

    def _start(self, header: dict[str, Any], store: Store | None, method: Method) -> None:
        self._definition, self._method = read_definition(header), method
        self._planned_budget: int | None = header["budget"]
        self._ledger = Journal(self._definition, store)
        self._said: set[str] = set()
        self._models = ModelCache(store, describe(method))
        with self._ledger.reading():
            pass  # Damage shows now, not at some later call.

    @property
    def path(self) -> Path | None:
        return self._ledger.store.path if self._ledger.store else None

    @property
    def trials(self) -> Trials:
        """Every trial so far, pending ones too, in the order of their ids."""
        with self._ledger.reading() as history:
            return Trials(self._definition, history, np.arange(history.size))

    @property
    def n_evaluations(self) -> int:
        """The number of results: failed and added ones count, pending trials do not."""
        with self._ledger.reading() as history:
            return history.n_told

    def ask(self, n: int = 1, task: Any = None) -> list[Trial]:
        """Return ``n`` new trials, at ``task`` if one is given; pending ones are kept in mind.

        There are fewer, with a warning, only if a finite space has no untried points left.
        """
        n = whole_number("n", n)
        codes = None if task is None else self._definition.read_task(task)
        with self._ledger.reading() as history:
            self._method.check(self._definition, history.size + n)
        if codes is not None:
            return self._view(self._ask_at(codes, n))
        while True:
            exhausted = not self._fill(n)
            ids = self._take(n, at_least=0 if exhausted else n)
            if exhausted or len(ids):
                return self._view(ids)

    def tell(self, trial: Trial | int, value: Any) -> None:
        """Record the result of a trial, or of its id.

        ``value`` is a number, a sequence or a dict of outputs. ``None``, NaN, an infinity
        or an exception records a failure. Telling the same result again does nothing.
        """
        number = whole_number("a trial id", trial.id if isinstance(trial, Trial) else trial, 0)
        with self._ledger.reading() as history:
            if number >= history.size:
                raise ValueError(f"there is no trial {number}; the study has {history.size}")
            goal = self._definition.goal_at(history.points[number])
        if isinstance(trial, Trial):
            [known] = self._view(np.array([number]))
            if Trial(number, known.x, known.task) != Trial(number, trial.x, trial.task):
                raise ValueError(
                    f"trial {number} of this study has another x or task. "
                    "To record a point that was not asked for, use add(x, task, value)."
                )
        self._tell(np.array([number]), self._outcome(goal, value))

    def add(self, x: Any, task: Any, value: Any) -> None:
        """Record a result that was found elsewhere. Replicates are all kept."""
        point = self._definition.read_point(x, task)
        outcomes = self._outcome(self._definition.goal_at(point), value)
        with self._ledger.writing() as change:
            self._ledger.add(change, point[None], outcomes)

    def add_table(self, table: Any, *, value: str | None = None, sheet: str | None = None) -> int:
        """Add the results in a CSV, TSV or xlsx file or a data frame; return how many were new.

        Columns match by name, and ``value`` names the results' column if it is not "value" or
        the objective. Rows that the study already holds are skipped, and a table with a bad
        cell changes nothing.
        """
        from pmto._tables._trials import add_table

        return add_table(self, table, value, sheet)[0]

    def export(self, path: PathLike, *, best: bool = False) -> None:
        """Write every trial to a ``.csv`` or ``.tsv`` file, which ``add_table`` reads back.

        With ``best``, write only the ``elites``: with several objectives, the Pareto sets.
        """
        from pmto._tables._trials import export

        export(self, path, self._elites().ids if best else None)

    def elites(self) -> Trials:
        """Return the best evaluated trial of each task; with several objectives, its Pareto set.

        A task with no feasible trial has the one that violates its constraints least.
        """
        return Trials(self._definition, self._ledger.history, self._elites().ids)

    def pareto(self, *, final_population: bool = False) -> list[Front]:
        """Return each task's Pareto set and front, over all of its feasible trials.

        ``final_population`` takes only what a solver still holds, as its papers do.
        """
        if final_population:
            from pmto.methods._evolutionary.populations import final_fronts

            with self._ledger.lock:
                return final_fronts(self._method, self._request(Stream.MODEL)[0])
        elites, definition = self._elites(), self._definition
        parts = np.split(np.arange(len(elites.ids)), elites.starts[1:]) if len(elites.ids) else []
        tasks = definition.split(elites.points)[1]
        return [
            front_of(definition, tasks[rows[0]], elites.points[rows], elites.scores[rows])
            for rows in parts
        ]

    def convergence(self, n_points: int = 100) -> Convergence:
        """Return each task's best value so far, at evenly spaced counts of evaluations."""
        n_points, request = whole_number("n_points", n_points), self._request(Stream.MODEL)[0]
        if (tasks := self._method.task_list(self._definition, self._planned_budget)) is None:
            tasks = self._definition.split(request.elites.points[request.elites.starts])[1]
        return convergence(self._definition, request.evaluations, tasks, n_points)

    def transfer(self) -> Transfer:
        """Return who helped whom, for a multifactorial method."""
        from pmto.methods._evolutionary.populations import transfer

        with self._ledger.lock:
            return transfer(self._method, self._request(Stream.MODEL)[0])

    def task_model(self) -> TaskModel:
        """Fit a task model to the results so far. This does not change the trials to come."""
        definition, request = self._definition, self._request(Stream.MODEL)[0]
        if isinstance(definition, TaskSet):
            raise ValueError(
                "the tasks of a MultiTask have no parameters, so there is no task model. "
                "Each task's best is in elites(), and in `pmto export --best`"
            )
        if self._ledger.history.n_failed == (count := len(request.evaluations)):
            raise ValueError("a task model needs at least one successful evaluation; there is none")
        if (model := self._models.get(count)) is None:
            self._method.check(definition, count)
            answers, elites = self._method.fit(request), request.elites
            tasks = definition.split(elites.points[elites.starts])[1]
            sides = sides_of_zero(request.evaluations.values[:, : definition.n_objectives])
            model = TaskModel(definition, answers, trained_range(definition, tasks), sides)
            self._models.put(count, model)
        return model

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
        from pmto._running.validate import simulator_of, validate
        from pmto._workers._backends import Workers

        where, shown = Workers(workers, executor, timeout), shows_progress(progress)
        self.task_model()
        simulator = simulator_of(self._definition, function_or_problem, vectorized)
        return validate(self, simulator, budget, probes, where, shown)

    @property
    def validation(self) -> Validation | None:
        """What the latest ``validate`` found."""
        record = self._ledger.kept("validation")
        with self._ledger.reading() as history:
            return read_validation(self._definition, history, record)

    def report(self, path: PathLike) -> None:
        """Write one HTML page that works offline. It needs the ``plot`` extra."""
        from pmto._report._page import write_report

        write_report(self, path)

    def to_dataframe(self) -> Any:
        """Return every trial as a row of a pandas data frame."""
        from pmto._tables._frame import trial_frame

        with self._ledger.reading() as history:
            return trial_frame(self._definition, history)

    def robust_design(self) -> RobustDesign:
        """Return the design with the best worst case so far, in a study of ``pmto.minimax``."""
        if not isinstance(self._method, RobustMethod):
            raise ValueError(f"this study ran {self._method.name}, not pmto.minimax")
        definition, request = self._definition, self._request(Stream.MODEL)[0]
        if not request.evaluations.ok.any():
            raise ValueError("a robust design needs at least one successful evaluation")
        point, cost = self._method.verdict(request)
        design, disturbance = definition.split(point)
        shown = definition.solution.point(design), definition.task.point(disturbance)
        return RobustDesign(*shown, float(cost * definition.goal.signs[0]), self)

    @property
    def _has_task_model(self) -> bool:
        return not (isinstance(self._definition, TaskSet) or isinstance(self._method, RobustMethod))

    def __repr__(self) -> str:
        with self._ledger.reading() as history:
            return (
                f"<Study: {self._method.name}, {history.n_told} evaluations "
                f"({history.n_failed} failed), {history.size - history.n_told} pending>"
            )

    def _repr_html_(self) -> str:
        return notebook_view("pmto study", (facts_of(self) | spaces_of(self._definition)).items())

    # The same steps on arrays, for `optimize` and the table readers.

    def _view(self, ids: Ids) -> list[Trial]:
        return Trials(self._definition, self._ledger.history, ids)[:]

    def _say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn(message)

    def _outcome(self, goal: Goal, value: Any) -> Outcomes:
        return Outcomes.placed([(0, goal.read(value, strict=True))], 1, self._definition.n_results)

    def _elites(self) -> Elites:
        listed = self._method.task_list(self._definition, self._planned_budget)
        return Elites.of(self._definition, self._request(Stream.MODEL)[0].evaluations, listed)

    def _request(self, stream: Stream) -> tuple[StudySnapshot, int]:
        """Return the study as it stands, and the number of plans so far."""
        ledger, definition = self._ledger, self._definition
        with ledger.reading() as history:
            evaluations = history.evaluations(definition.goal.signs[0], ledger.queue)
            state, n_plans = ledger.plan.state, ledger.cursor.n_plans
        rng = definition.generator(stream, n_plans if stream == Stream.PLAN else len(evaluations))
        budget = self._planned_budget
        return StudySnapshot(definition, budget, evaluations, state, rng, self._say_once), n_plans

    def _plan(self, count: int, task: Array | None = None) -> tuple[Plan, int]:
        """Run the method. One that may take seconds holds no lock.

        A quick one changes its state in place, which no one may see or save half done.
        """
        quick = self._method.plans_cheaply
        with (
            self._ledger.lock if quick else nullcontext(),
            interrupt_held() if quick else nullcontext(),
        ):
            request, n_plans = self._request(Stream.PLAN)
            return self._method.plan(request, count, task), n_plans

    def _fill(self, size: int, *, refresh: bool = False) -> bool:
        """Plan until ``size`` points wait in the queue; return False if the space runs out."""
        ledger = self._ledger
        while True:
            with ledger.reading():
                waiting, keep = len(ledger.queue), ledger.plan.lasting or not refresh
            if waiting >= size:
                return True
            plan, n_plans = self._plan(size - waiting if keep else size)
            if not len(plan.points):
                if not waiting:
                    self._say_once("Every point of the space has been tried.")
                return False
            with ledger.writing() as change:
                if ledger.cursor.n_plans == n_plans:  # Or else another process was quicker.
                    kept = ledger.queue if keep else ledger.queue[:0]
                    points = np.vstack([kept, plan.points]) if len(kept) else plan.points
                    change.plan = Plan(points, plan.state, plan.lasting)
            if refresh or (change.plan and len(change.plan.points) >= size):
                return True

    def _take(self, count: int, *, at_least: int = 0, total: int | None = None) -> Ids:
        """Turn up to ``count`` queued points into pending trials, within the budget ``total``."""
        with self._ledger.writing() as change:
            points = self._ledger.queue[:count]
            if total is not None:
                points = points[: self._ledger.history.affordable(points, total)]
            change.take = len(points) if len(points) >= at_least else 0
            ids = self._ledger.history.next_ids(change.take)
            if change.take:
                change.events.append(Event(ids, points))
        return ids

    def _ask_at(self, task: Array, count: int) -> Ids:
        ledger = self._ledger
        while True:
            plan, n_plans = self._plan(count, task)
            if len(plan.points) < count:
                allowed = " that the known constraints allow" if self._definition.known else ""
                self._say_once(f"Every solution{allowed} has been tried for this task.")
            with ledger.writing() as change:
                if ledger.cursor.n_plans != n_plans:
                    continue
                ids = ledger.history.next_ids(len(plan.points))
                change.plan = Plan(ledger.queue, plan.state, ledger.plan.lasting)
                if len(ids):
                    change.events.append(Event(ids, plan.points))
            return ids

    def _tell(self, ids: Ids, outcomes: Outcomes, *, keep_both: bool = False) -> None:
        """With ``keep_both``, a second and different result joins as a replicate."""
        with self._ledger.writing() as change:
            history = self._ledger.history
            if ids.max() >= history.size:
                raise ValueError(f"there is no trial {ids.max()}; the study has {history.size}")
            fresh = history.status[ids] == PENDING
            if fresh.all():
                change.events.append(Event(ids, None, outcomes))
                return
            same = np.isclose(history.values[ids], outcomes.values, 0, 0, equal_nan=True)
            clash = ~fresh & ~same.all(axis=1)
            if fresh.any():
                change.events.append(Event(ids[fresh], None, outcomes.select(fresh)))
            if clash.any() and not keep_both:
                [told] = self._view(ids[clash][:1])
                result = f"the value {told.value}" if history.status[told.id] == OK else "failed"
                raise ValueError(
                    f"trial {told.id} already has {result}. Add a second result as a new trial."
                )
            if clash.any():
                replicates = history.next_ids(int(clash.sum())), history.points[ids[clash]]
                change.events.append(Event(*replicates, outcomes.select(clash)))


def _declare(solution: Any, task: Any, goal: Goal, seed: int, tasks: Any, known: Any) -> Definition:
    if isinstance(tasks, MultiTask):
        if solution is not None or task is not None or known or goal != Goal.declare("minimize"):
            raise ValueError("the tasks of a MultiTask have their own spaces and goals")
        return TaskSet.of(tasks._members, tasks.label, seed)
    if solution is None or task is None:
        raise TypeError("a study needs solution= and task=, or a MultiTask as tasks=")
    spaces = Space.declare(solution, "solution"), Space.declare(task, "task")
    return Definition(*spaces, goal, seed).with_tasks(tasks).with_known(known)
