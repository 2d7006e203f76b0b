"""The default method with several objectives or with constraints. See docs/method.md."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmto._core import Arrays
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._output_model import OutputModel
from pmto.methods._training import TrainingData
from pmto.problems._spaces import Array
from pmto.surrogates._base import prefixed
from pmto.surrogates._bo import (
    LatentConfidenceBound,
    recently_calibrated,
    starting_points,
    swap_discrete,
)
from pmto.surrogates._optim import in_parts, lattice
from pmto.surrogates._policies import (
    ANSWER_CONSTRAINT_N_STD,
    OutcomeConstraint,
    Outputs,
    ParetoPolicy,
    ParetoWarmStarts,
)
from pmto.surrogates._predict import FeasibleRegion

TRIAL_CONSTRAINT_N_STD, TASKS_AT_ONCE = -0.5, 200
PROBED_SHARE, SHORTEST_PROBE, LONGEST_PROBE = 0.6, 0.02, 0.4
END_SHARE = 0.25  # Drawn weights seldom reach the ends of a front with a sharp knee.
STORED_PREFERENCES, MOST_WARM_STARTS = 10, 800


class ConstrainedRule:
    """An ``AcquisitionRule`` with a model of each output, for all tasks and preferences."""

    def __init__(self, options: AutoSettings, training: TrainingData) -> None:
        self.definition, self.rng = training.snapshot.definition, training.snapshot.rng
        columns = [replace(training, column=column) for column in range(self.definition.n_results)]
        self.flags = [each.classifier for each in columns if each.classifier]
        self.models = {
            each.column: OutputModel(
                each, options.tuning.fit, place=f"fitted.{each.column}", device=options.device
            )
            for each in columns
            if each.matters and not each.classifier
        }
        self.n_objectives = self.definition.n_objectives
        self.search = options.tuning.search

    @property
    def objective_model(self) -> OutputModel:
        return self.models[0]

    def update(self, least_new_rows: int) -> None:
        for output in self.models.values():
            output.update(least_new_rows)

    def to_arrays(self) -> Arrays:
        each = (prefixed(str(column), output.to_arrays()) for column, output in self.models.items())
        return {name: array for arrays in each for name, array in arrays.items()}

    def _outputs(self, boundary: FeasibleRegion | None) -> Outputs:
        models, outcome_constraints = (
            [recently_calibrated(output.fit) for output in self.models.values()],
            [],
        )
        for model, output in list(zip(models, self.models.values(), strict=True))[
            self.n_objectives :
        ]:
            sides = np.isfinite(bounds := output.training.bounds)
            outcome_constraints.append(
                OutcomeConstraint(
                    model, model.warp(np.where(sides, bounds, model.warp.lowest)), sides
                )
            )
        return Outputs(models[: self.n_objectives], outcome_constraints, boundary, self.flags)

    def _starts(self, tasks: Array, weights: Array) -> Array:
        """Random solutions, those that the weightiest objective suggests, and near tasks' own.

        ``tasks`` is (n, T), ``weights`` (n, M), and the result (n, k, S).
        """
        space, known = self.definition.solution, self.models[0].training.inputs
        each = [
            starting_points(self.models[i].fit, space, tasks, 6, self.rng)
            for i in range(self.n_objectives)
        ]
        recent = known[-2000:]
        gaps = np.square(tasks[:, None] - recent[:, space.n_features :]).sum(axis=2)
        nearest = (gaps + 1e-9 * self.rng.random(gaps.shape)).argsort(axis=1)[
            :, : 4 + 4 * self.n_objectives
        ]
        suggested = np.array(each)[weights.argmax(axis=1), np.arange(len(tasks))]
        return np.concatenate([suggested, recent[nearest, : space.n_features]], axis=1)

    def propose(self, tasks: Array, pending: Array, boundary: FeasibleRegion | None) -> Array:
        space, rng, found = self.definition.solution, self.rng, []
        subproblem = self._outputs(boundary).subproblem(
            space, self.definition.input_constraints, -self.search.n_std, TRIAL_CONSTRAINT_N_STD
        )
        posteriors = [self.models[index].fit.posterior for index in range(self.n_objectives)]
        bounds = [
            LatentConfidenceBound(each.kriging_believer(pending), each.mean, self.search.n_std)
            for each in posteriors
        ]
        on_bound = replace(subproblem, objectives=bounds).optimizer
        for part in in_parts(tasks, TASKS_AT_ONCE):
            weights = rng.dirichlet([0.7] * self.n_objectives, len(part))
            at_end = rng.random((len(part), 1)) < END_SHARE if self.n_objectives > 1 else False
            weights = np.where(at_end, weights == weights.max(axis=1, keepdims=True), weights)
            full_tasks = subproblem.with_ideal_and_nadir(
                part, weights, self._starts, self.search.steps
            )
            x = subproblem.best(self._starts(part, weights), full_tasks, 2, self.search.steps)
            x = swap_discrete(
                subproblem.optimizer,
                on_bound.local_search(x, full_tasks, self.search.steps),
                full_tasks,
                rng,
                self.search,
            )
            x[:, : space.n_ordered] = self._probed(x[:, : space.n_ordered])
            found.append(x)
        return np.vstack(found)

    def _probed(self, x: Array) -> Array:
        """Move some of ``x`` (n, V): points on a front or limit alone hide the slope across it."""
        directions = self.rng.standard_normal(x.shape)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        shortest, longest = np.log([SHORTEST_PROBE, LONGEST_PROBE])
        lengths = np.exp(self.rng.uniform(shortest, longest, (len(x), 1)))
        return np.clip(
            x + directions * lengths * (self.rng.random((len(x), 1)) < PROBED_SHARE), 0, 1
        )

    def policy(self, tasks: Array, boundary: FeasibleRegion | None) -> ParetoPolicy:
        outputs, weights = self._outputs(boundary), lattice(self.n_objectives, STORED_PREFERENCES)
        subproblem = outputs.subproblem(
            self.definition.solution, self.definition.input_constraints, 1, ANSWER_CONSTRAINT_N_STD
        )
        tasks, found = tasks[: MOST_WARM_STARTS // len(weights)], []
        for part in in_parts(tasks, TASKS_AT_ONCE // len(weights)):
            rows = np.tile(part, (len(weights), 1)), weights.repeat(len(part), axis=0)
            found.append(
                subproblem.solve(*rows, self._starts, 2, 12).reshape(len(weights), len(part), -1)
            )
        return ParetoPolicy(
            outputs, ParetoWarmStarts(tasks, weights, np.concatenate(found, axis=1))
        )
