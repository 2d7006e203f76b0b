"""One round of the PMTO paper's methods."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from pmto._core import Plan, best_of_each_task, distinct_rows
from pmto.evolution._task_evolution import diversity, evolve
from pmto.methods._base import Stream, StudySnapshot
from pmto.methods._designs import Untried, fixed_tasks, latin_hypercube
from pmto.methods._fitting import Fits, Fitter, avoiding_failures, policy_by_rule
from pmto.methods._labels import Labelled
from pmto.methods._paper.settings import PaperSettings
from pmto.problems._spaces import Array
from pmto.surrogates._base import Mask, OutputTuning
from pmto.surrogates._gp import (
    COLD,
    FROM_SCRATCH,
    WARM,
    Schedule,
    fit_rbf_surrogate,
    fit_task_model,
    one_thread,
)
from pmto.surrogates._optim import Search
from pmto.surrogates._policies import PerVariable, Policy
from pmto.surrogates._predict import Surrogate, even_rows

PAPER_BUDGET, PAPER_TASKS, PAPER_SOLUTIONS = 2000, 20, 10
UNSTATED_BUDGET = 200
KEPT_SHARE = 0.7
NEAR_STARTS, RANDOM_STARTS, STEPS = 4, 32, 15
# Of the surrogates behind `estimate`, and of failures. They choose no answers, so need no shifts.
TUNING = OutputTuning(aligned_from=math.inf)


def design_shape(budget: int | None) -> tuple[int, int]:
    """Return the first tasks and the solutions for each: about a tenth of the budget."""
    scale = math.sqrt(min((budget or UNSTATED_BUDGET) / PAPER_BUDGET, 1))
    return max(4, round(PAPER_TASKS * scale)), max(3, round(PAPER_SOLUTIONS * scale))


class PaperRun:
    """Points are (n, W), and ``tasks`` are their task columns, unless a shape says otherwise."""

    def __init__(self, options: PaperSettings, snapshot: StudySnapshot) -> None:
        self.options, self.snapshot = options, snapshot
        self.definition, self.rng = snapshot.definition, snapshot.rng
        self.results, self.untried = Labelled.of(snapshot, TUNING), Untried(snapshot)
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

    def policy(self) -> Policy:
        with one_thread():
            self.state.pop("task_model", None)
            rule = self._task_model(KEPT_SHARE if self.grows else 1)
            fitter = Fitter.of(self.results, TUNING, self.options.device)
            return policy_by_rule(rule, fitter, fitter.cost_and_failures())

    def predicted(self, tasks: Array) -> Array:
        """Return the task model's solutions, without the surrogate that ``estimate`` needs."""
        rule = self._task_model(KEPT_SHARE if self.grows else 1)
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
        return self.untried.near(design[: max(len(tasks), len(design) - len(self.results.costs))])

    def _round_tasks(self) -> Array:
        """Return the pool, with this round's new task first."""
        if not self.grows:
            return self.first_tasks
        space = self.definition.task
        pool = self.state.get("pool", self.first_tasks)
        if self.options.new_tasks == "evolved" and self.results.can_teach():
            fitness = diversity(space.to_features(pool), self._task_model(1).inverse_lengthscales)
            unit = evolve(
                lambda u: fitness(space.to_features(space.from_unit(u))), len(space), self.rng
            )
        else:
            unit = self.rng.random((1, len(space)))
        self.state["pool"] = distinct_rows(np.vstack([space.from_unit(unit[:1]), pool]))
        return self.state["pool"]

    def _start(self, name: str) -> tuple[Array | None, Schedule]:
        """Return the hyperparameters kept under ``name``, and the steps that a fit then needs."""
        if self.options.from_scratch:
            return None, FROM_SCRATCH
        # Studies of format 3 and before hold a flat vector in another order.
        return (
            (theta, WARM)
            if np.ndim(theta := self.state.get(name, np.zeros(0))) == 2
            else (None, COLD)
        )

    def _cost(self, name: str, rows: slice | Mask, n_seen: int) -> Surrogate:
        """Fit the costs of some rows, on their first ``n_seen`` features."""
        inputs, costs = self.results.inputs[rows], self.results.costs[rows]
        size, device = self.definition.solution.n_ordered, self.options.device
        cost, self.state[name] = fit_rbf_surrogate(
            inputs, costs, size, n_seen, *self._start(name), self.rng, device
        )
        return cost

    def _task_model(self, share: float) -> PerVariable:
        """Fit a GP from the task to each feature of the best solution, on the best tasks."""
        x, tasks = np.split(self.results.inputs, [self.definition.solution.n_features], axis=1)
        elites = best_of_each_task(tasks, self.results.costs)
        elites = elites[np.argsort(self.results.costs[elites], kind="stable")]
        # Too few tasks would be left of a small pool.
        elites = elites[: max(round(share * len(elites)), 2 * tasks.shape[1] + 2)]
        elites = elites[even_rows(len(elites))]  # An imported table can hold thousands of tasks.
        rule, self.state["task_model"] = fit_task_model(
            tasks[elites], x[elites], *self._start("task_model"), self.rng, self.options.device
        )
        return rule

    def _solutions(self, tasks: Array) -> Array:
        results, space = self.results, self.definition.solution
        x, features = space.draw(len(tasks), self.rng), self.definition.task.to_features(tasks)
        if not results.can_teach():
            return space.from_features(x)
        fitter = Fitter.of(results, TUNING, self.options.device)
        self.state |= fitter.state(fits := fitter.fitted(fitter.failures()))
        if self.options.joint:
            cost = self._cost("joint", slice(None), results.inputs.shape[1])
            return space.from_features(
                self._search(cost.believing(results.pending), features, fits)
            )
        for task in distinct_rows(features):
            own, pending, rows = (
                (table[:, -len(task) :] == task).all(axis=1)
                for table in (results.inputs, results.pending, features)
            )
            if own.sum() >= 2:
                cost = self._cost(f"task_{np.flatnonzero(own)[0]}", own, space.n_features)
                x[rows] = self._search(
                    cost.believing(results.pending[pending]), features[rows], fits
                )
        return space.from_features(x)

    def _search(self, cost: Surrogate, tasks: Array, fits: Fits) -> Array:
        """Minimise the bound for all ``tasks`` (n, T) at once; for repeats of one task, in turn."""
        if len(tasks) > 1 and (tasks == tasks[0]).all():
            found = []
            for task in tasks[:, None]:
                found.append(self._search(cost, task, fits))
                cost = cost.believing(np.hstack([found[-1], task]))
            return np.vstack(found)
        space, results = self.definition.solution, self.results
        known, known_tasks = np.split(results.inputs, [space.n_features], axis=1)
        elites = best_of_each_task(known_tasks, results.costs)
        distances = cdist(tasks, known_tasks[elites])
        nearest = known[elites[distances.argsort(axis=1)[:, :NEAR_STARTS]]]
        drawn = space.draw(RANDOM_STARTS * len(tasks), self.rng).reshape(
            len(tasks), RANDOM_STARTS, -1
        )
        margin = TUNING.trial_failure_n_std
        criterion = avoiding_failures(results, cost, -self.options.beta, fits, margin)
        return Search(criterion, STEPS).best(np.hstack([nearest, drawn]), tasks, 2).x
