"""One step of the default method for robust design. docs/method.md describes it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmto._core import Plan, distinct_rows
from pmto.methods._base import Stream, StudySnapshot
from pmto.methods._designs import Untried, sobol
from pmto.methods._fitting import COST, Fits, Fitter, failure_model
from pmto.methods._labels import Labelled
from pmto.methods._minimax.allowed import AllowedDesigns
from pmto.problems._spaces import Array
from pmto.surrogates._base import OutputTuning
from pmto.surrogates._optim import MinimaxProblem, scenarios
from pmto.surrogates._predict import even_rows


@dataclass(frozen=True)
class MinimaxTuning:
    output: OutputTuning = OutputTuning()
    # Twice ``auto``'s first design: a worst case that the model has not seen is never tested.
    design_rows_per_parameter: int = 6
    # How much the data grows between fits, which keeps the total time about linear.
    batch_share: float = 0.14
    # The fewest trials between fits. Fewer would hardly change the model.
    least_batch: int = 4
    # A batch's disturbances are chosen in so many turns, each with the earlier ones pending.
    waves: int = 4
    # Random disturbances from which the search for a worst case starts.
    n_scenarios: int = 32
    # Random designs from which the search for the best one starts.
    n_designs: int = 96
    # Distinct designs that are refined, since the best start may lie in the wrong basin.
    n_basins: int = 3
    # Standard deviations that favour a rival design, and an untested disturbance.
    n_std: float = 2.0
    # On the standardised scale, so a failure is worse than any result.
    failure_cost: float = 10.0
    # For each unit of distance beyond a known constraint: steeper than any standardised cost.
    breach_cost: float = 100.0
    # The range of a design's random move in the unit cube, to find a kink at any scale.
    least_jitter: float = 0.003
    most_jitter: float = 0.1


class MinimaxRun:
    tuning = MinimaxTuning()

    def __init__(self, snapshot: StudySnapshot) -> None:
        self.snapshot, self.definition, self.rng = snapshot, snapshot.definition, snapshot.rng
        self.results, self.untried = Labelled.of(snapshot, self.tuning.output), Untried(snapshot)

    @cached_property
    def _allowed(self) -> AllowedDesigns:
        return AllowedDesigns(self.definition)

    def plan(self, count: int) -> Plan:
        definition, evaluations = self.definition, self.snapshot.evaluations
        tried, design_rows = (
            len(evaluations.tried),
            self.tuning.design_rows_per_parameter * definition.n_free,
        )
        batch = max(self.tuning.least_batch, int(self.tuning.batch_share * len(evaluations)))
        state = self.snapshot.state
        if tried < design_rows or not self.results.can_teach(design_rows // 3):
            size = max(
                count, design_rows - tried, self.tuning.least_batch if len(evaluations) else 1
            )
            unit = sobol(definition.width, tried, size, definition.generator(Stream.DESIGN))
            x, disturbances = definition.split(unit)
            points = definition.from_genes(x, definition.task.from_unit(disturbances))
        else:
            fitter = Fitter.of(self.results, self.tuning.output, least_new_rows=max(2, batch // 2))
            state = fitter.state(fits := fitter.cost_and_failures())
            points = self._points(self._guided(fits, max(count, batch)))
        if not len(points := self.untried.near(points)):
            points = self.untried.remaining(count, None)
        return Plan(points, state)

    def verdict(self) -> tuple[Array, float]:
        """A design must be both good and sure, so its standard deviation counts against it."""
        fits = Fitter.of(self.results, self.tuning.output).cost_and_failures()
        model, starts = fits[COST].surrogate, self._scenarios(4)
        best = self._problem(fits, 1).best_designs(self._designs(2), starts, self.tuning.n_basins)[
            :1
        ]
        best = self._allowed.repaired(best, starts, strict=True)
        row = np.hstack([best, self._problem(fits, 0).worst_cases(best, starts)[:, 0]])
        point = self.definition.repaired(self._points(row))[0][0]
        cost = model.as_seen(model.unwarped(model.gp.mean(row))[0])[0]
        return point, float(self.results.costs[0] if self.results.all_alike else cost)

    def _points(self, features: Array) -> Array:
        """Turn ``features`` (n, D) into points (n, W)."""
        designs, disturbances = np.split(features, [self.definition.solution.n_features], axis=1)
        spaces = self.definition.solution, self.definition.task
        return np.hstack([spaces[0].from_features(designs), spaces[1].from_features(disturbances)])

    def _problem(self, fits: Fits, n_std: float, pending: Array | None = None) -> MinimaxProblem:
        """A failure is a bad case, so a design that may fail is not robust."""
        model, classifier = fits[COST].surrogate, failure_model(fits)
        model = model if pending is None else model.believing(pending)

        def cost(inputs: Array) -> Array:
            inputs, beyond = self._allowed.judged(inputs)
            moments = model.gp.moments(inputs, with_std=bool(n_std))
            mean = model.sign * moments.mean + n_std * moments.std
            if classifier:
                edge = classifier.gp.moments(inputs)
                risk = edge.mean + self.tuning.output.trial_failure_n_std * edge.std
                mean += self.tuning.failure_cost * np.tanh(np.maximum(risk, 0) / edge.std)
            return mean + self.tuning.breach_cost * beyond

        return MinimaxProblem(cost, self.definition.solution, self.definition.task)

    def _designs(self, effort: int) -> Array:
        space, inputs = self.definition.solution, self.results.inputs
        recent = inputs[len(inputs) // 2 :, : space.n_features]
        tried = recent[even_rows(len(recent), effort * self.tuning.n_designs // 3)]
        corners = scenarios(space, 16, self.rng)
        drawn = space.draw(effort * self.tuning.n_designs, self.rng)
        return distinct_rows(np.vstack([space.snap(tried), corners, drawn]))

    def _scenarios(self, effort: int) -> Array:
        space = self.definition.task
        recent = self.results.inputs[-8 * effort :, -space.n_features :]
        return distinct_rows(
            np.vstack(
                [space.snap(recent), scenarios(space, effort * self.tuning.n_scenarios, self.rng)]
            )
        )

    def _guided(self, fits: Fits, count: int) -> Array:
        """Half of the trials test the best design by the mean, and half its possible rivals."""
        pending, rng = self.results.pending, self.rng
        candidates, starts, size = (
            self._designs(1),
            self._scenarios(1),
            self.definition.solution.n_ordered,
        )
        best = self._problem(fits, 0).best_designs(candidates, starts, 2)[:1]
        rivals = self._problem(fits, -self.tuning.n_std, pending).best_designs(
            candidates, starts, self.tuning.n_basins
        )
        turns = np.arange(count)
        designs = np.where(
            (turns % 2 == 0)[:, None], best, rivals[turns // 2 % self.tuning.n_basins]
        )
        # A worst case has kinks, and only points to their sides show where they are.
        jitter = np.exp(
            rng.uniform(
                np.log(self.tuning.least_jitter), np.log(self.tuning.most_jitter), (count, 1)
            )
        )
        steps = jitter * rng.standard_normal((count, size)) * (turns > 1)[:, None]
        designs[:, :size] = np.clip(designs[:, :size] + steps, 0, 1)
        designs, found = self._allowed.repaired(self.definition.solution.snap(designs), starts), []
        for wave in np.array_split(designs, self.tuning.waves):
            worst_cases = self._problem(fits, self.tuning.n_std, pending).worst_cases(wave, starts)
            rank = rng.choice(worst_cases.shape[1], len(wave), p=[0.6, 0.3, 0.1])
            found.append(np.hstack([wave, worst_cases[np.arange(len(wave)), rank]]))
            pending = np.vstack([pending, found[-1]])
        return np.vstack(found)
