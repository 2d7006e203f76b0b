"""One step of the default method for robust design. docs/method.md describes it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pmto._core import distinct_rows
from pmto._storage import Plan
from pmto.methods._auto.options import Auto
from pmto.methods._auto.single import Guide
from pmto.methods._auto.step import LEAST_BATCH
from pmto.methods._base import Stream, StudySnapshot
from pmto.methods._designs import Untried, sobol
from pmto.methods._training import TRIAL_CAUTION, Training
from pmto.problems._spaces import Array
from pmto.surrogates._base.serialise import prefixed, under
from pmto.surrogates._gp.posterior import Posterior, even_rows
from pmto.surrogates._optim.minimax import Game, scenarios
from pmto.surrogates._predict.feasibility import Boundary

DESIGN_ROWS_PER_PARAMETER, BATCH_SHARE, WAVES = 6, 0.14, 4
N_SCENARIOS, N_DESIGNS, N_BASINS = 32, 96, 3
WIDTH, FAILURE_COST = 2.0, 10.0  # In standard deviations.
LEAST_JITTER, MOST_JITTER = 0.003, 0.1


class MinimaxRun:
    def __init__(self, request: StudySnapshot) -> None:
        self.request, self.definition, self.rng = request, request.definition, request.rng
        self.training, self.untried = Training(request), Untried(request)
        self.guide = Guide(Auto(), self.training)

    @cached_property
    def _boundary(self) -> Boundary | None:
        return self.training.boundary(TRIAL_CAUTION)

    def plan(self, count: int) -> Plan:
        definition, evaluations = self.definition, self.request.evaluations
        tried, design_rows = len(evaluations.tried), DESIGN_ROWS_PER_PARAMETER * definition.width
        batch = max(LEAST_BATCH, int(BATCH_SHARE * len(evaluations)))
        fitted = under("fitted", self.request.state)
        if tried < design_rows or not self.training.can_teach(design_rows // 3):
            size = max(count, design_rows - tried, LEAST_BATCH if len(evaluations) else 1)
            unit = sobol(definition.width, tried, size, definition.generator(Stream.DESIGN))
            x, disturbances = definition.split(unit)
            points = definition.from_genes(x, definition.task.from_unit(disturbances))
        else:
            self.guide.catch_up(least_new_rows=max(2, batch // 2))
            points, fitted = self._points(self._guided(max(count, batch))), self.guide.to_arrays()
        if not len(points := self.untried.near(points)):
            points = self.untried.remaining(count, None)
        return Plan(points, prefixed("fitted", fitted))

    def verdict(self) -> tuple[Array, float]:
        """A design must be both good and sure, so its standard deviation counts against it."""
        self.guide.catch_up(least_new_rows=1)
        fit, starts = self.guide.fit, self._scenarios(4)
        best = self._game(fit.posterior, 1).leaders(self._designs(2), starts, N_BASINS)[:1]
        row = np.hstack([best, self._game(fit.posterior, 0).peaks(best, starts)[:, 0]])
        point = self._points(row)[0]
        cost = fit.warp.invert(fit.posterior.surface.linearise(row)[0])[0]
        return point, float(self.training.costs[0] if np.ptp(self.training.costs) == 0 else cost)

    def _points(self, features: Array) -> Array:
        designs, disturbances = np.split(features, [self.definition.solution.n_features], axis=1)
        spaces = self.definition.solution, self.definition.task
        return np.hstack([spaces[0].from_features(designs), spaces[1].from_features(disturbances)])

    def _game(self, posterior: Posterior, width: float) -> Game:
        """A failure is a bad case, so a design that may fail is not robust."""
        surface, boundary = self.guide.fit.posterior.surface, self._boundary

        def cost(inputs: Array) -> Array:
            mean, points = surface.linearise(inputs)
            if width:
                mean = mean + width * np.sqrt(posterior.variance(points))
            if boundary:
                mean = mean + FAILURE_COST * np.tanh(
                    20 * np.maximum(-boundary.clearance(inputs)[0], 0)
                )
            return mean

        return Game(cost, self.definition.solution, self.definition.task)

    def _designs(self, effort: int) -> Array:
        space, inputs = self.definition.solution, self.training.inputs
        recent = inputs[len(inputs) // 2 :, : space.n_features]
        tried = recent[even_rows(len(recent), effort * N_DESIGNS // 3)]
        corners = scenarios(space, 16, self.rng)
        return distinct_rows(np.vstack([tried, corners, space.draw(effort * N_DESIGNS, self.rng)]))

    def _scenarios(self, effort: int) -> Array:
        space = self.definition.task
        recent = self.training.inputs[-8 * effort :, -space.n_features :]
        return distinct_rows(np.vstack([recent, scenarios(space, effort * N_SCENARIOS, self.rng)]))

    def _guided(self, count: int) -> Array:
        """Half of the trials test the best design by the mean, and half its possible rivals."""
        posterior, pending, rng = self.guide.fit.posterior, self.training.pending, self.rng
        candidates, starts, size = (
            self._designs(1),
            self._scenarios(1),
            self.definition.solution.n_ordered,
        )
        best = self._game(posterior, 0).leaders(candidates, starts, 2)[:1]
        hopefuls = self._game(posterior.believing(pending), -WIDTH).leaders(
            candidates, starts, N_BASINS
        )
        turns = np.arange(count)
        designs = np.where((turns % 2 == 0)[:, None], best, hopefuls[turns // 2 % N_BASINS])
        # A worst case has kinks, and only points to their sides show where they are.
        jitter = np.exp(rng.uniform(np.log(LEAST_JITTER), np.log(MOST_JITTER), (count, 1)))
        steps = jitter * rng.standard_normal((count, size)) * (turns > 1)[:, None]
        designs[:, :size] = np.clip(designs[:, :size] + steps, 0, 1)
        designs, found = self.definition.solution.snap(designs), []
        for wave in np.array_split(designs, WAVES):
            peaks = self._game(posterior.believing(pending), WIDTH).peaks(wave, starts)
            rank = rng.choice(peaks.shape[1], len(wave), p=[0.6, 0.3, 0.1])
            found.append(np.hstack([wave, peaks[np.arange(len(wave)), rank]]))
            pending = np.vstack([pending, found[-1]])
        return np.vstack(found)
