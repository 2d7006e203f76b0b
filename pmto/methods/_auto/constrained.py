"""The default method with several objectives or with constraints. See docs/method.md."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pmto._core import Arrays
from pmto.methods._auto.single import Guide
from pmto.methods._training import Training
from pmto.problems._spaces import Array
from pmto.surrogates._base.serialise import prefixed
from pmto.surrogates._bo.build_policy import recently_calibrated
from pmto.surrogates._bo.propose import SEARCH_STEPS, WIDTH, Optimism, starts, swapped
from pmto.surrogates._optim.multistart import in_parts
from pmto.surrogates._optim.scalarise import lattice
from pmto.surrogates._policies.pareto import (
    ANSWER_MARGIN,
    Bounded,
    Landmarks,
    Outputs,
    TradeoffAnswers,
)
from pmto.surrogates._predict.feasibility import Boundary

if TYPE_CHECKING:
    from pmto.methods._auto.options import Auto

TRIAL_MARGIN, TASKS_AT_ONCE = -0.5, 200
PROBED_SHARE, SHORTEST_PROBE, LONGEST_PROBE = 0.6, 0.02, 0.4
END_SHARE = 0.25  # Drawn weights seldom reach the ends of a front with a sharp knee.
LANDMARK_PREFERENCES, MOST_LANDMARKS = 10, 800


class TradeoffGuide:
    """Each output is modelled once, so every evaluation serves all tasks and preferences."""

    def __init__(self, options: Auto, training: Training) -> None:
        self.definition, self.rng = training.request.definition, training.request.rng
        columns = [replace(training, column=column) for column in range(self.definition.n_results)]
        self.flags = [each.edge for each in columns if each.edge]
        self.guides = {
            each.column: Guide(options, each, f"fitted.{each.column}")
            for each in columns
            if each.matters and not each.edge
        }
        self.n_objectives = self.definition.n_objectives

    def catch_up(self, least_new_rows: int) -> None:
        for guide in self.guides.values():
            guide.catch_up(least_new_rows)

    def to_arrays(self) -> Arrays:
        each = (prefixed(str(column), guide.to_arrays()) for column, guide in self.guides.items())
        return {name: array for arrays in each for name, array in arrays.items()}

    def _outputs(self, boundary: Boundary | None) -> Outputs:
        models, bounded = [recently_calibrated(guide.fit) for guide in self.guides.values()], []
        for model, guide in list(zip(models, self.guides.values(), strict=True))[
            self.n_objectives :
        ]:
            sides = np.isfinite(bounds := guide.training.bounds)
            bounded.append(
                Bounded(model, model.warp(np.where(sides, bounds, model.warp.lowest)), sides)
            )
        return Outputs(models[: self.n_objectives], bounded, boundary, self.flags)

    def _starts(self, tasks: Array, weights: Array) -> Array:
        """Random solutions, those that the weightiest objective suggests, and near tasks' own."""
        space, known = self.definition.solution, self.guides[0].training.inputs
        each = [
            starts(self.guides[i].fit, space, tasks, 6, self.rng) for i in range(self.n_objectives)
        ]
        recent = known[-2000:]
        gaps = np.square(tasks[:, None] - recent[:, space.n_features :]).sum(axis=2)
        nearest = (gaps + 1e-9 * self.rng.random(gaps.shape)).argsort(axis=1)[
            :, : 4 + 4 * self.n_objectives
        ]
        suggested = np.array(each)[weights.argmax(axis=1), np.arange(len(tasks))]
        return np.concatenate([suggested, recent[nearest, : space.n_features]], axis=1)

    def propose(self, tasks: Array, pending: Array, boundary: Boundary | None) -> Array:
        space, rng, found = self.definition.solution, self.rng, []
        brief = self._outputs(boundary).brief(space, self.definition.fences, -WIDTH, TRIAL_MARGIN)
        posteriors = [self.guides[index].fit.posterior for index in range(self.n_objectives)]
        optimisms = [Optimism(each.believing(pending), each.surface, WIDTH) for each in posteriors]
        hopeful = replace(brief, objectives=optimisms).seeker
        for part in in_parts(tasks, TASKS_AT_ONCE):
            weights = rng.dirichlet([0.7] * self.n_objectives, len(part))
            at_end = rng.random((len(part), 1)) < END_SHARE if self.n_objectives > 1 else False
            weights = np.where(at_end, weights == weights.max(axis=1, keepdims=True), weights)
            framed = brief.framed(part, weights, self._starts, SEARCH_STEPS)
            x = brief.best(self._starts(part, weights), framed, 2, SEARCH_STEPS)
            x = swapped(brief.seeker, hopeful.polish(x, framed, SEARCH_STEPS), framed, rng)
            x[:, : space.n_ordered] = self._probed(x[:, : space.n_ordered])
            found.append(x)
        return np.vstack(found)

    def _probed(self, x: Array) -> Array:
        """Points on a front or a limit alone would not show the slope across it."""
        directions = self.rng.standard_normal(x.shape)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        shortest, longest = np.log([SHORTEST_PROBE, LONGEST_PROBE])
        lengths = np.exp(self.rng.uniform(shortest, longest, (len(x), 1)))
        return np.clip(
            x + directions * lengths * (self.rng.random((len(x), 1)) < PROBED_SHARE), 0, 1
        )

    def answers(self, tasks: Array, boundary: Boundary | None) -> TradeoffAnswers:
        outputs, weights = self._outputs(boundary), lattice(self.n_objectives, LANDMARK_PREFERENCES)
        brief = outputs.brief(self.definition.solution, self.definition.fences, 1, ANSWER_MARGIN)
        tasks, found = tasks[: MOST_LANDMARKS // len(weights)], []
        for part in in_parts(tasks, TASKS_AT_ONCE // len(weights)):
            rows = np.tile(part, (len(weights), 1)), weights.repeat(len(part), axis=0)
            found.append(
                brief.solve(*rows, self._starts, 2, 12).reshape(len(weights), len(part), -1)
            )
        return TradeoffAnswers(outputs, Landmarks(tasks, weights, np.concatenate(found, axis=1)))
