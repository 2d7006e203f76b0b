"""One step of the default method. docs/method.md describes it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pmto._core import Arrays, Plan, distinct_rows
from pmto._deploy import BaselineRule
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._base import Stream, StudySnapshot
from pmto.methods._designs import Untried, fixed_tasks, sobol
from pmto.methods._labels import Labelled
from pmto.surrogates._base import Array, Rows
from pmto.surrogates._bo import Spending, Trials
from pmto.surrogates._policies import Policy

if TYPE_CHECKING:
    from pmto.methods._auto.rules import AcquisitionRule


class AutoRun:
    def __init__(self, options: AutoSettings, snapshot: StudySnapshot) -> None:
        self.options, self.snapshot, self.tuning = options, snapshot, options.tuning
        self.definition, self.rng = snapshot.definition, snapshot.rng
        self.results = Labelled.of(snapshot, self.tuning.output)
        self.levels = self.results.fidelities
        self.pending_levels = self.levels.renumbered(snapshot.evaluations.pending_levels)
        self.untried, self.pool = Untried(snapshot), fixed_tasks(self.definition)
        self.n_drawn = int(snapshot.state.get("n_drawn", 0))

    def plan(self, count: int, task: Array | None) -> Plan:
        """Return the next batch. Nothing here depends on the budget, so a run can be extended."""
        evaluations, tuning, state = self.snapshot.evaluations, self.tuning, self.snapshot.state
        tried = np.bincount(
            np.append(self.results.levels, self.pending_levels), minlength=len(self.levels)
        )
        missing = np.maximum(self._design_rows - tried, 0)
        batch = max(tuning.least_batch, int(self.options.refit_share * self.results.kept.sum()))
        if not tried.any() and (self.options.model or self.options.acquisition):
            from pmto.methods._auto.botorch import rehearse

            rehearse(self.options, self.definition)
        if missing[1:].any() and task is None:
            points, levels = self._paired_design(tried, missing)
        elif missing[0] or not self._can_teach:
            size = missing[0] or (batch if len(evaluations) else count)
            width = tuning.design_width if missing[0] else 1
            points = self._draw(max(count, size) if task is None else count, task, width)
            points, levels = self._untried(points, np.zeros(len(points), dtype=np.intp))
        else:
            points, levels, state = self._fit_and_choose(batch, count, task)
        if not len(points) and task is None:
            points = self.untried.remaining(count, self.pool)
            levels = np.zeros(len(points), dtype=np.intp)
        # In Sobol order, a simulator that fails every nth call would seem to fail in a region.
        order = self.rng.permutation(len(points))
        order = order[np.argsort(levels[order] > 0, kind="stable")]  # No answer without these.
        state = {**state, "n_drawn": np.array(self.n_drawn)}
        return Plan(points[order], state, levels=self.levels.renumbered(levels[order]))

    def policy(self) -> Policy:
        from pmto.methods._auto.rules import fitted_policy
        from pmto.surrogates._gp import one_thread

        if lacking := self.results.lacking:
            name = self.definition.goal.outputs[lacking[0]]
            raise ValueError(f"a task model needs at least one result that has {name!r}")
        space, count = self.definition.task, self.tuning.n_anchors
        inputs = self.results.features[self.results.usable]
        known = distinct_rows(inputs[:, self.definition.solution.n_features :].clip(0, 1))
        spread = space.to_features(space.from_unit(sobol(len(space), 0, count, self.rng)))
        tasks = distinct_rows(np.vstack([known, spread]) if len(known) < count // 4 else spread)
        judged = tasks[-self.tuning.regret.n_cases :]
        if self.definition.usage:
            unit = sobol(len(space), 0, self.tuning.regret.n_cases, self.rng)
            judged = space.to_features(self.definition.tasks_in_use(unit))
            tasks = distinct_rows(np.vstack([judged, tasks]))
        with one_thread():
            return fitted_policy(self.options, self.results, tasks, judged)

    @property
    def _design_rows(self) -> Rows:
        """The size of the first design, for each level."""
        tuning, useful = self.tuning, self.levels.useful
        free = self.definition.n_free
        usual = min(tuning.design_rows_per_parameter * free, free + tuning.most_spare_rows)
        usual = max(usual, tuning.least_design_rows)
        sizes, (share, most) = np.zeros(len(self.levels)), tuning.cheap_design
        sizes[useful] = usual * np.minimum(share / self.levels.costs[useful], most)
        sizes[0] = usual * (tuning.true_design_share if len(useful) > 1 else 1)
        sizes[useful] = np.maximum(sizes[useful], sizes[0])
        return np.ceil(sizes).astype(np.intp)

    @property
    def _can_teach(self) -> bool:
        """Whether half the design is told, two true results worked, and not all are alike."""
        told = np.sum(self.results.levels == 0)
        return bool(told >= self._design_rows[0] // 2 and self.results.can_teach())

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
            tasks = definition.tasks_in_use(unit_tasks)
        x = space.from_features(x)
        if width < 1 and (baseline := BaselineRule.of(definition)):
            today = unit_x[:, 0] < self.tuning.baseline_share
            x[today] = baseline.at(tasks[today])
        return np.hstack([x, tasks])

    def _untried(self, points: Array, levels: Rows) -> tuple[Array, Rows]:
        points, levels = self.untried.near(points, self.levels.renumbered(levels))
        return points, self.levels.renumbered(levels)

    def _paired_design(self, tried: Rows, missing: Rows) -> tuple[Array, Rows]:
        """Every level starts on the same points, which shows best how they differ."""
        drawn, self.n_drawn = self.n_drawn, 0
        design = self._draw(int(self._design_rows.max()), None, self.tuning.design_width)
        self.n_drawn = max(self.n_drawn, drawn)
        parts = [design[start : start + size] for start, size in zip(tried, missing, strict=True)]
        return self._untried(np.vstack(parts), np.arange(len(missing)).repeat(missing))

    def _fit_and_choose(
        self, batch: int, count: int, task: Array | None
    ) -> tuple[Array, Rows, Arrays]:
        # These load torch, which the first design does not need.
        from pmto.methods._auto.rules import fitted_rule
        from pmto.methods._fitting import COST
        from pmto.surrogates._gp import one_thread

        with one_thread():
            rule, fits, state = fitted_rule(self.options, self.results, max(2, batch // 2))
            if self.results.levels[self.results.kept].any():
                # The verdict is final, so it waits for more true results than the design's.
                least = self.tuning.least_agreement * (
                    len(self.results.costs) > self._design_rows[0] + 2
                )
                self.levels = self.levels.judged(fits[COST].agreement, least)
            points, levels = self._guided(rule, max(count, batch) if task is None else count, task)
        return points, levels, state | self.levels.to_arrays()

    def _guided(self, rule: AcquisitionRule, count: int, task: Array | None) -> tuple[Array, Rows]:
        definition, tuning = self.definition, self.tuning
        points, levels = self.snapshot.evaluations.pending, self.pending_levels
        first, spent = len(points), self.levels.spent(np.append(self.results.levels, levels))
        costs = np.where(self.levels.misleading, np.inf, self.levels.costs)
        full = spent.sum() + max(tuning.least_batch_cost, self.options.refit_share * spent.sum())
        full = full if task is None and len(self.levels.useful) > 1 else np.inf
        n_parts = -(-count // tuning.proposal.most_at_once)
        for size in map(len, np.array_split(np.arange(count), n_parts)):
            if spent.sum() >= full:
                break
            # Tasks that the user has listed or asked for get their trials in turn.
            free = task is None and self.pool is None
            tasks = definition.split(self._draw(rule.n_tasks(size) if free else size, task))[1]
            trials, rows = rule.propose(
                definition.task.to_features(tasks),
                size,
                Trials(definition.features(points), levels),
                Spending(costs, spent, full - spent.sum()),
                disturb=task is None,
            )
            x, chosen = np.hsplit(trials.inputs, [definition.solution.n_features])
            disturbed = [name in definition.use.disturbances for name in definition.task]
            tasks = np.where(disturbed, definition.task.from_features(chosen), tasks[rows])
            new = np.hstack([definition.solution.from_features(x), tasks])
            new, wanted = self._untried(new, trials.levels)
            points, levels = np.vstack([points, new]), np.append(levels, wanted)
            spent = spent + self.levels.spent(wanted)
        return points[first:], levels[first:]
