"""One round of the PMTO paper's methods."""

from __future__ import annotations

import math

import numpy as np

from pmto._core import Plan, best_of_each_task, distinct_rows
from pmto.evolution._task_evolution import diversity, evolve
from pmto.methods._base import Stream, StudySnapshot
from pmto.methods._designs import Untried, fixed_tasks, latin_hypercube
from pmto.methods._paper.settings import PaperSettings
from pmto.methods._training import ANSWER_N_STD, TRIAL_N_STD, TrainingData
from pmto.problems._spaces import Array
from pmto.surrogates._base import Calibration
from pmto.surrogates._bo import RbfConfidenceBound, calibrated_policy
from pmto.surrogates._gp import (
    COLD,
    FROM_SCRATCH,
    WARM,
    ModelSelector,
    RbfGP,
    even_rows,
    one_thread,
)
from pmto.surrogates._optim import AcquisitionOptimizer, in_parts
from pmto.surrogates._policies import SinglePolicy
from pmto.surrogates._predict import FeasibleRegion

PAPER_BUDGET, PAPER_TASKS, PAPER_SOLUTIONS = 2000, 20, 10
UNSTATED_BUDGET = 200
KEPT_SHARE = 0.7
TASKS_AT_ONCE = 100


def design_shape(budget: int | None) -> tuple[int, int]:
    """Return the first tasks and the solutions for each: about a tenth of the budget."""
    scale = math.sqrt(min((budget or UNSTATED_BUDGET) / PAPER_BUDGET, 1))
    return max(4, round(PAPER_TASKS * scale)), max(3, round(PAPER_SOLUTIONS * scale))


class PaperRun:
    """Points are (n, W), and ``tasks`` are their task columns, unless a shape says otherwise."""

    def __init__(self, options: PaperSettings, snapshot: StudySnapshot) -> None:
        self.options, self.snapshot = options, snapshot
        self.definition, self.rng = snapshot.definition, snapshot.rng
        self.training, self.untried = TrainingData(snapshot), Untried(snapshot)
        self.state = dict(snapshot.state)
        n_tasks, n_solutions = design_shape(snapshot.budget)
        self.first_tasks: Array = fixed_tasks(self.definition, n_tasks)  # type: ignore[assignment]
        self.n_solutions = options.initial_solutions or n_solutions
        listed = isinstance(self.definition.tasks, np.ndarray)
        self.grows = options.new_tasks is not None and not listed

    def plan(self, count: int, task: Array | None) -> Plan:
        if task is None and len(design := self._design()):
            return Plan(design, self.state, lasting=True)
        with one_thread():
            tasks = self._round_tasks() if task is None else np.tile(task, (count, 1))
            points = self.untried.near(np.hstack([self._solutions(tasks), tasks]))
        if not len(points) and task is None:
            points = self.untried.remaining(count, None if self.grows else self.first_tasks)
        return Plan(points, self.state, lasting=True)

    def policy(self) -> SinglePolicy:
        training, space = self.training, self.definition.solution
        with one_thread():
            self.state.pop("task_model", None)
            rule = self._task_model(KEPT_SHARE if self.grows else 1).per_variable()
            selector = ModelSelector.fitted(
                training.inputs,
                training.costs,
                space.n_ordered,
                self.rng,
                aligned=False,
                device=self.options.device,
            )
            return calibrated_policy(
                rule, selector.best, space, training.boundary(ANSWER_N_STD), Calibration()
            )

    def predicted(self, tasks: Array) -> Array:
        """Return the task model's solutions, without the surrogate that ``estimate`` needs."""
        rule = self._task_model(KEPT_SHARE if self.grows else 1).per_variable()
        return self.definition.solution.from_features(rule(self.definition.task.to_features(tasks)))

    def _design(self) -> Array:
        """Return the initial design, once, taking the tasks in turn."""
        if "designed" in self.state:
            return np.empty((0, self.definition.width))
        self.state["designed"] = np.array(True)
        rng, space = self.definition.generator(Stream.DESIGN), self.definition.solution
        tasks = self.first_tasks[: self.options.most_rows]
        x = np.stack([latin_hypercube(space, self.n_solutions, rng) for _ in tasks], axis=1)
        design = np.hstack([x.reshape(-1, len(space)), np.tile(tasks, (self.n_solutions, 1))])
        # Results added beforehand stand in for all but the first solution of each task.
        return self.untried.near(design[: max(len(tasks), len(design) - len(self.training.costs))])

    def _round_tasks(self) -> Array:
        """Return the pool, with this round's new task first."""
        if not self.grows:
            return self.first_tasks
        space = self.definition.task
        pool = self.state.get("pool", self.first_tasks)
        if self.options.new_tasks == "evolved" and self.training.can_teach(2):
            fitness = diversity(space.to_features(pool), self._task_model(1).inverse_lengthscales)
            unit = evolve(
                lambda u: fitness(space.to_features(space.from_unit(u))), len(space), self.rng
            )
        else:
            unit = self.rng.random((1, len(space)))
        self.state["pool"] = distinct_rows(np.vstack([space.from_unit(unit[:1]), pool]))
        return self.state["pool"]

    def _gp(self, name: str, inputs: Array, targets: Array) -> RbfGP:
        """Fit ``targets`` (k, n) on ``inputs`` (n, d), from the state kept under ``name``."""
        raw = None if self.options.from_scratch else self.state.get(name)
        schedule = FROM_SCRATCH if self.options.from_scratch else COLD if raw is None else WARM
        gp = RbfGP(inputs, targets, raw, self.options.device).fit(schedule, self.rng)
        self.state[name] = gp.raw
        return gp

    def _task_model(self, share: float) -> RbfGP:
        """Fit a GP from the task to each feature of the best solution, on the best tasks."""
        x, tasks = np.split(self.training.inputs, [self.definition.solution.n_features], axis=1)
        elites = best_of_each_task(tasks, self.training.costs)
        elites = elites[np.argsort(self.training.costs[elites], kind="stable")]
        # Too few tasks would be left of a small pool.
        elites = elites[: max(round(share * len(elites)), 2 * tasks.shape[1] + 2)]
        elites = elites[even_rows(len(elites))]  # An imported table can hold thousands of tasks.
        return self._gp("task_model", tasks[elites], x[elites].T)

    def _solutions(self, tasks: Array) -> Array:
        training, space = self.training, self.definition.solution
        x, features = space.draw(len(tasks), self.rng), self.definition.task.to_features(tasks)
        if not training.can_teach(2):
            return space.from_features(x)
        boundary, size = training.boundary(TRIAL_N_STD), space.n_features
        if self.options.joint:
            gp = self._gp("joint", training.inputs, training.costs[None])
            gp.add_pending(training.pending)
            return space.from_features(self._search(gp, features, boundary))
        for task in distinct_rows(features):
            own, pending, rows = (
                (table[:, -len(task) :] == task).all(axis=1)
                for table in (training.inputs, training.pending, features)
            )
            if own.sum() >= 2:
                name = f"task_{np.flatnonzero(own)[0]}"
                gp = self._gp(name, training.inputs[own, :size], training.costs[None, own])
                gp.add_pending(training.pending[pending, :size])
                x[rows] = self._search(gp, features[rows], boundary)
        return space.from_features(x)

    def _search(self, gp: RbfGP, tasks: Array, boundary: FeasibleRegion | None) -> Array:
        """Minimise the bound for all ``tasks`` (n, T) at once; for repeats of one task, in turn."""
        if len(tasks) > 1 and (tasks == tasks[0]).all():
            found = []
            for task in tasks[:, None]:
                found.append(self._search(gp, task, boundary))
                gp.add_pending(np.hstack([found[-1], task])[:, : gp.inputs.shape[1]])
            return np.vstack(found)
        space, training = self.definition.solution, self.training
        known, known_tasks = np.split(training.inputs, [space.n_features], axis=1)
        elites = best_of_each_task(known_tasks, training.costs)
        optimizer, found = (
            AcquisitionOptimizer(RbfConfidenceBound(gp, self.options.beta), space, boundary),
            [],
        )
        for part in in_parts(tasks, TASKS_AT_ONCE):
            distances = np.square(part[:, None] - known_tasks[elites]).sum(axis=2)
            nearest = known[elites[distances.argsort(axis=1)[:, :4]]]
            drawn = space.draw(32 * len(part), self.rng).reshape(len(part), 32, -1)
            starts = optimizer.select_starts(np.concatenate([nearest, drawn], axis=1), part, 2)
            found.append(optimizer.best_of(optimizer.local_search_each(starts, part, 15), part))
        return np.vstack(found)
