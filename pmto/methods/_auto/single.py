"""The default method's use of its surrogate."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pmto._core import Arrays
from pmto.evolution._task_evolution import evolve
from pmto.methods._auto.floor import through_ties
from pmto.methods._training import CLIFF_CAUTION, Training
from pmto.problems._spaces import Array
from pmto.surrogates._base.serialise import under
from pmto.surrogates._bo.build_policy import anchors, beyond_step, finished
from pmto.surrogates._bo.propose import propose
from pmto.surrogates._gp.aligned import Fit
from pmto.surrogates._gp.posterior import even_rows
from pmto.surrogates._gp.selection import Committee
from pmto.surrogates._policies.single import Answers
from pmto.surrogates._predict.feasibility import Boundary

if TYPE_CHECKING:
    from pmto.methods._auto.options import Auto

MOST_TASKS_COMPARED = 2000


class Guide:
    committee: Committee

    def __init__(self, options: Auto, training: Training, place: str = "fitted") -> None:
        self.options, self.training, self.place = options, training, place
        self.definition, self.rng = training.request.definition, training.request.rng

    def catch_up(self, least_new_rows: int) -> None:
        """Refit if there are so many new rows. Fewer only condition the model as it is."""
        inputs, costs, device = self.training.inputs, self.training.costs, self.options.device
        stored = under(self.place, self.training.request.state)
        committee = Committee.from_arrays(stored, inputs, costs, device)
        if committee is None:
            n_ordered, aligned = self.definition.solution.n_ordered, self.options.model is None
            committee = Committee.fitted(
                inputs, costs, n_ordered, self.rng, aligned=aligned, device=device
            )
        elif len(costs) - committee.n_rows >= least_new_rows:
            committee = committee.updated(inputs, costs, self.rng)
        self.committee = committee

    def to_arrays(self) -> Arrays:
        return self.committee.to_arrays()

    @cached_property
    def fit(self) -> Fit:
        fit, training = self.committee.leader, self.training
        current = len(fit.costs) == len(training.costs)
        return fit if current else fit.extended(training.inputs, training.costs)

    def propose(self, tasks: Array, pending: Array, boundary: Boundary | None) -> Array:
        # Beside a plateau, the misses already show where the valley's sides are.
        space, probing = self.definition.solution, not self.training.missed.any()
        return propose(self.fit, space, boundary, tasks, pending, self.rng, probing=probing)

    def answers(self, tasks: Array, boundary: Boundary | None) -> Answers:
        inputs, space = self.training.inputs, self.definition.solution
        if np.ptp(self.training.costs) == 0:  # Such as known optima: then follow the solutions.
            x, known = np.split(inputs[even_rows(len(inputs))], [space.n_features], axis=1)
            return self._interpolating(known, x, boundary)
        fit = self.fit
        answers = finished(anchors(fit, space, boundary, tasks, self.rng), fit, space, boundary)
        if (fallen := beyond_step(answers, fit, space)) is not None:
            boundary = self.training.boundary(CLIFF_CAUTION, fallen) or boundary
            answers = finished(anchors(fit, space, boundary, tasks, self.rng), fit, space, boundary)
        if solved := through_ties(self.training, fit):
            answers = finished(answers.rule, fit, space, answers.boundary, solved)
        return answers

    def _interpolating(self, tasks: Array, x: Array, boundary: Boundary | None) -> Answers:
        from pmto.surrogates._gp.rbf import COLD, RbfGP

        gp = RbfGP(tasks, x.T, device=self.options.device).fit(COLD, self.rng)
        return finished(gp.per_variable(), self.fit, self.definition.solution, boundary)

    def unsure_tasks(self, count: int) -> Array:
        """Evolve tasks toward where the shifts are least known; pick a batch that differs."""
        space, solution = self.definition.task, self.definition.solution
        aligned = [c for c in self.committee.candidates.values() if c.fit.layout.form.aligned]
        if not aligned or 4 * count > MOST_TASKS_COMPARED:
            return space.from_unit(self.rng.random((count, len(space))))
        fit = min(aligned, key=lambda candidate: candidate.surprise).fit
        choices = fit.inputs[fit.costs.argmin(), solution.n_ordered : solution.n_features]

        def context(unit: Array) -> Array:
            return np.hstack(
                [np.tile(choices, (len(unit), 1)), space.to_features(space.from_unit(unit))]
            )

        def doubt(unit: Array) -> Array:
            return np.square(fit.posterior.shift_spread(context(unit))).sum(axis=1)

        evolved = evolve(doubt, len(space), self.rng, population=50, generations=8)
        pool = np.vstack([evolved, self.rng.random((4 * count, len(space)))])
        covariance = fit.posterior.shift_covariance(context(pool))
        chosen: list[int] = []
        noise = max(float(np.median(covariance.diagonal())), 1e-30)
        for _ in range(count):
            remaining = covariance.diagonal().copy()
            remaining[chosen] = -np.inf
            chosen.append(row := int(remaining.argmax()))
            covariance -= np.outer(covariance[row], covariance[row] / (remaining[row] + noise))
        return space.from_unit(pool[chosen])
