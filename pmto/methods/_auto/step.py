"""One step of the default method. docs/method.md describes it."""

from __future__ import annotations

import numpy as np

from pmto._core import Plan, distinct_rows
from pmto.methods._auto.labels import Labelled
from pmto.methods._auto.rule import AcquisitionRule
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._base import Stream, StudySnapshot
from pmto.methods._designs import Untried, fixed_tasks, sobol
from pmto.methods._training import FLAT
from pmto.surrogates._base import Array
from pmto.surrogates._policies import Policy


class AutoRun:
    def __init__(self, options: AutoSettings, snapshot: StudySnapshot) -> None:
        self.options, self.snapshot, self.tuning = options, snapshot, options.tuning
        self.definition, self.rng = snapshot.definition, snapshot.rng
        self.results = Labelled.of(snapshot, self.tuning.step_ratio)
        self.untried, self.pool = Untried(snapshot), fixed_tasks(self.definition)
        self.n_drawn = int(snapshot.state.get("n_drawn", 0))

    def plan(self, count: int, task: Array | None) -> Plan:
        """Return the next batch. Nothing here depends on the budget, so a run can be extended."""
        evaluations, tuning, state = self.snapshot.evaluations, self.tuning, self.snapshot.state
        design_rows = tuning.design_rows_per_parameter * self.definition.width
        missing = max(design_rows, tuning.least_design_rows) - len(evaluations.tried)
        batch = max(tuning.least_batch, int(self.options.refit_share * len(evaluations.costs)))
        if not len(evaluations.tried) and (self.options.model or self.options.acquisition):
            from pmto.methods._auto.botorch import rehearse

            rehearse(self.options, self.definition)
        if missing > 0 or not self._can_teach(design_rows // 2):
            size = missing if missing > 0 else batch if len(evaluations.costs) else count
            width = tuning.design_width if missing > 0 else 1
            points = self._draw(max(count, size) if task is None else count, task, width)
            points = self.untried.near(points)
        else:
            from pmto.methods._auto.rules import fitted_rule  # The first design needs no torch.

            with fitted_rule(self.options, self.snapshot, self.results, max(2, batch // 2)) as rule:
                points = self._guided(rule, max(count, batch) if task is None else count, task)
            state = rule.to_arrays()
        if not len(points) and task is None:
            points = self.untried.remaining(count, self.pool)
        # In Sobol order, a simulator that fails every nth call would seem to fail in a region.
        return Plan(self.rng.permutation(points), {**state, "n_drawn": np.array(self.n_drawn)})

    def policy(self) -> Policy:
        from pmto.methods._auto.rules import fitted_policy

        space, count = self.definition.task, self.tuning.n_anchors
        inputs = self.results.features[self.results.usable]
        known = distinct_rows(inputs[:, self.definition.solution.n_features :].clip(0, 1))
        spread = space.to_features(space.from_unit(sobol(len(space), 0, count, self.rng)))
        tasks = distinct_rows(np.vstack([known, spread]) if len(known) < count // 4 else spread)
        return fitted_policy(self.options, self.snapshot, self.results, tasks)

    def _can_teach(self, least: int) -> bool:
        """Whether there are ``least`` results, and two that worked, and not all are alike."""
        results = self.results
        if len(results.usable) < least or results.usable.sum() < 2:
            return False
        if results.all_alike:
            self.snapshot.say_once(FLAT)
        return not results.all_alike

    def _draw(self, count: int, task: Array | None, width: float = 1) -> Array:
        """Continue the study's Sobol sequence, with solutions in the middle ``width`` of ranges."""
        definition, space, start = self.definition, self.definition.solution, self.n_drawn
        self.n_drawn += count
        unit = sobol(definition.width, start, count, definition.generator(Stream.DESIGN))
        # Sobol's first coordinates are its most even, and tasks use them for the whole run.
        unit_tasks, unit_x = np.split(unit, [len(definition.task)], axis=1)
        x = space.to_features(space.from_unit(unit_x))
        real = np.flatnonzero(space.real_features)
        x[:, real] = 0.5 + width * (x[:, real] - 0.5)
        if task is not None:
            tasks = np.tile(task, (count, 1))
        elif self.pool is not None:
            tasks = self.pool[(start + np.arange(count)) % len(self.pool)]
        else:
            tasks = definition.task.from_unit(unit_tasks)
        return np.hstack([space.from_features(x), tasks])

    def _guided(self, rule: AcquisitionRule, count: int, task: Array | None) -> Array:
        definition, found = self.definition, []
        pending = definition.features(self.snapshot.evaluations.pending)
        n_parts = -(-count // self.tuning.proposal.most_at_once)
        for size in map(len, np.array_split(np.arange(count), n_parts)):
            # Tasks that the user has listed or asked for get their trials in turn.
            free = task is None and self.pool is None
            tasks = definition.split(self._draw(rule.n_tasks(size) if free else size, task))[1]
            x, rows = rule.propose(definition.task.to_features(tasks), size, pending)
            points = np.hstack([definition.solution.from_features(x), tasks[rows]])
            found.append(self.untried.near(points))
            pending = np.vstack([pending, definition.features(found[-1])])
        return np.vstack(found)
