"""One step of the default method. docs/method.md describes it."""

from __future__ import annotations

from contextlib import AbstractContextManager

import numpy as np

from pmto._core import Plan, distinct_rows
from pmto.methods._auto.rule import AcquisitionRule
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._auto.task_choice import uncertain_tasks
from pmto.methods._base import Stream, StudySnapshot
from pmto.methods._designs import Untried, fixed_tasks, sobol
from pmto.methods._plateau import LEAST_HITS, near_hits, spreading_share
from pmto.methods._training import ANSWER_N_STD, TRIAL_N_STD, TrainingData
from pmto.problems._spaces import Array
from pmto.surrogates._base import prefixed, under
from pmto.surrogates._policies import Policy
from pmto.surrogates._predict import FeasibleRegion


class AutoRun:
    """Points are (n, W). A ``task`` is the task's part of one point, or ``None`` for any task."""

    def __init__(self, options: AutoSettings, snapshot: StudySnapshot) -> None:
        self.options, self.snapshot = options, snapshot
        self.tuning = options.tuning
        self.definition, self.rng = snapshot.definition, snapshot.rng
        usual = not (self.definition.has_tradeoffs or options.model or options.acquisition)
        self.training, self.untried = TrainingData(snapshot, skips_plateau=usual), Untried(snapshot)
        self.n_drawn = int(snapshot.state.get("n_drawn", 0))
        self.pool = fixed_tasks(self.definition)

    def plan(self, count: int, task: Array | None) -> Plan:
        """Return the next batch. Nothing here depends on the budget, so a run can be extended."""
        evaluations, fitted = self.snapshot.evaluations, under("fitted", self.snapshot.state)
        design_rows = self.tuning.design_rows_per_parameter * self.definition.width
        batch = max(self.tuning.least_batch, int(self.options.refit_share * len(evaluations.costs)))
        spread = np.empty((0, self.definition.width))
        if task is None and len(evaluations.tried) >= design_rows:
            batch = max(self.tuning.least_batch, batch // 2) if self._seeks_hits else batch
            spread = self._near_hits(max(count, batch))
            count, batch = max(count - len(spread), 1), max(batch - len(spread), 1)
        if (
            len(evaluations.tried) < design_rows
            or self._seeks_hits
            or not self.training.can_teach(design_rows // 3)
        ):
            if not len(evaluations.tried):
                self._rehearse()
            missing = design_rows - len(evaluations.tried)
            size = missing if missing > 0 else batch if len(evaluations.costs) else count
            points = self.untried.near(
                self._draw(max(count, size) if task is None else count, task)
            )
        else:
            with self._fitted_rule(least_new_rows=max(2, batch // 2)) as rule:
                points = self._guided(rule, max(count, batch) if task is None else count, task)
            fitted = rule.to_arrays()
        points = np.vstack([points, spread])
        if not len(points) and task is None:
            points = self.untried.remaining(count, self.pool)
        state = prefixed("fitted", fitted) | {"n_drawn": np.array(self.n_drawn)}
        # In Sobol order, a simulator that fails every nth call would seem to fail in a region.
        return Plan(self.rng.permutation(points), state)

    def policy(self) -> Policy:
        space, count = self.definition.task, self.tuning.n_warm_starts
        known = distinct_rows(self.training.inputs[:, self.definition.solution.n_features :])
        spread = space.to_features(space.from_unit(sobol(len(space), 0, count, self.rng)))
        tasks = distinct_rows(np.vstack([known, spread]) if len(known) < count // 2 else spread)
        with self._fitted_rule(least_new_rows=1) as rule:
            return rule.policy(tasks, self.training.boundary(ANSWER_N_STD))

    def _fitted_rule(self, least_new_rows: int) -> AbstractContextManager[AcquisitionRule]:
        from pmto.methods._auto.rules import fitted_rule  # The first design needs no torch.

        return fitted_rule(self.options, self.training, least_new_rows)

    @property
    def _seeks_hits(self) -> bool:
        return bool(self.training.missed.any() and (~self.training.missed).sum() < LEAST_HITS)

    def _near_hits(self, batch: int) -> Array:
        share = spreading_share(self.training.missed)
        if not share or not (count := self.rng.binomial(batch, share)):
            return np.empty((0, self.definition.width))
        points = near_hits(self.definition, *self.training.hits, count, self.pool, self.rng)
        return self.untried.near(points)

    def _rehearse(self) -> None:
        if self.options.model or self.options.acquisition:
            from pmto.methods._auto.botorch import rehearse

            rehearse(self.options, self.definition)

    def _draw(self, count: int, task: Array | None) -> Array:
        """Continue the study's Sobol sequence over solutions and tasks."""
        definition, start = self.definition, self.n_drawn
        self.n_drawn += count
        unit = sobol(definition.width, start, count, definition.generator(Stream.DESIGN))
        # Sobol's first coordinates are its most even, and tasks use them for the whole run.
        unit_tasks, unit_x = np.split(unit, [len(definition.task)], axis=1)
        if task is not None:
            tasks = np.tile(task, (count, 1))
        elif self.pool is not None:
            tasks = self.pool[(start + np.arange(count)) % len(self.pool)]
        else:
            tasks = definition.task.from_unit(unit_tasks)
        return np.hstack([definition.solution.from_unit(unit_x), tasks])

    def _guided(self, rule: AcquisitionRule, count: int, task: Array | None) -> Array:
        definition, boundary = self.definition, self.training.boundary(TRIAL_N_STD)
        tasks = definition.split(self._draw(count, task))[1]
        if task is None and self.options.task_choice == "uncertainty":
            tasks = uncertain_tasks(rule.objective_model.selector, definition, count, self.rng)
        # Each repeat of a task is planned with the earlier ones pending.
        waves = np.minimum(_repeats(tasks), self.tuning.most_waves - 1)
        pending, found = self.training.pending, []
        for wave in np.unique(waves):
            part = tasks[waves == wave]
            x = rule.propose(definition.task.to_features(part), pending, boundary)
            found.append(self.untried.near(np.hstack([definition.solution.from_features(x), part])))
            pending = np.vstack([pending, definition.features(found[-1])])
        points = np.vstack(found)
        # On a plateau, a task with no hit yet is just where the search must go on.
        keeps_all = task is not None or self.training.missed.any()
        return points if boundary is None or keeps_all else self._hopeful(points, boundary)

    def _hopeful(self, points: Array, boundary: FeasibleRegion) -> Array:
        """Drop most ``points`` (n, W) at tasks for which no solution seems to work."""
        hopeless = boundary.signed_distance(self.definition.features(points))[0] < -0.03
        kept = ~hopeless | (self.rng.random(len(points)) < self.tuning.hopeless_share)
        return points[kept] if kept.any() else points


def _repeats(rows: Array) -> Array:
    """For each of ``rows`` (n, d), how many equal rows come before it."""
    groups = np.unique(rows, axis=0, return_inverse=True)[1]
    order = np.argsort(groups, kind="stable")
    repeats = np.empty(len(rows))
    repeats[order] = np.arange(len(rows)) - np.searchsorted(groups[order], groups[order])
    return repeats
