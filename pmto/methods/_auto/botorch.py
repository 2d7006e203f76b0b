"""The default method with a user's own BoTorch model or acquisition."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from botorch.acquisition import AcquisitionFunction, PosteriorMean, UpperConfidenceBound
from botorch.exceptions import ModelFittingError
from botorch.models.model import Model

from pmto._core import Definition
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._auto.single import SingleObjectiveRule
from pmto.problems._spaces import Array
from pmto.surrogates._bo import BoTorchAcquisition, FittedGP, starting_points
from pmto.surrogates._gp import ModelSelector, one_thread, seeded_from, tensor
from pmto.surrogates._optim import AcquisitionOptimizer, in_parts
from pmto.surrogates._policies import SinglePolicy
from pmto.surrogates._predict import FeasibleRegion


def _users_model(options: AutoSettings, inputs: Array, costs: Array) -> Model | None:
    """Call the user's ``model``, if there is one, on ``inputs`` (n, D) and ``costs`` (n,)."""
    if options.model is None:
        return None
    values = (costs.mean() - costs) / (costs.std(ddof=1) if np.ptp(costs) else 1)
    model = options.model(tensor(inputs, options.device), tensor(values[:, None], options.device))
    if not isinstance(model, Model):
        raise ValueError(f"model must return a BoTorch Model, but returned {model!r}")
    return model.eval()


def _acquisition(options: AutoSettings, model: Model) -> AcquisitionFunction:
    return options.acquisition(model) if options.acquisition else UpperConfidenceBound(model, 1.0)


def rehearse(options: AutoSettings, definition: Definition) -> None:
    """Call the user's code on made-up rows, so that a mistake in it costs no evaluation."""
    rng = np.random.default_rng(0)
    inputs = np.hstack([definition.solution.draw(12, rng), definition.task.draw(12, rng)])
    costs, size = np.square(inputs - 0.4).sum(axis=1), definition.solution.n_ordered
    with one_thread(), seeded_from(rng):
        try:
            model = _users_model(options, inputs, costs)
        except ModelFittingError:
            return
        if model is None:
            selector = ModelSelector.fitted(
                inputs, costs, size, rng, device=options.device, tuning=options.tuning.fit
            )
            model = FittedGP(selector.best)
        BoTorchAcquisition(_acquisition(options, model), options.device).values(inputs)


class BoTorchRule(SingleObjectiveRule):
    """Our surrogate still gives the search its starts, and ``estimate`` its values."""

    @cached_property
    def model(self) -> Model:
        try:
            model = _users_model(self.options, self.training.inputs, self.training.costs)
        except ModelFittingError:
            self.training.snapshot.say_once("Your model could not be fitted; a plain GP stands in.")
            model = None
        return FittedGP(self.fit) if model is None else model

    def _best(
        self, acquisition: AcquisitionFunction, tasks: Array, boundary: FeasibleRegion | None
    ) -> Array:
        """Return the solutions (n, S) that maximise ``acquisition`` at ``tasks`` (n, T)."""
        space, found = self.definition.solution, []
        optimizer = AcquisitionOptimizer(
            BoTorchAcquisition(acquisition, self.options.device), space, boundary
        )
        for part in in_parts(tasks, 128):
            candidates = optimizer.select_starts(
                starting_points(self.fit, space, part, 32, self.rng), part, 2
            )
            found.append(optimizer.best_of(optimizer.local_search_each(candidates, part, 15), part))
        return np.vstack(found)

    def propose(self, tasks: Array, pending: Array, boundary: FeasibleRegion | None) -> Array:
        with seeded_from(self.rng):
            return self._best(_acquisition(self.options, self.model), tasks, boundary)

    def policy(self, tasks: Array, boundary: FeasibleRegion | None) -> SinglePolicy:
        if self.options.model is None:
            return super().policy(tasks, boundary)
        # A model file holds no code, so the user's model leaves its answers behind.
        with seeded_from(self.rng):
            x = self._best(PosteriorMean(self.model), tasks, boundary)
        return self._interpolating(tasks, x, boundary)
