"""The default method with a user's own BoTorch model or acquisition."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from botorch.acquisition import AcquisitionFunction, PosteriorMean, UpperConfidenceBound
from botorch.exceptions import ModelFittingError
from botorch.models.model import Model

from pmto._core import Arrays, Definition
from pmto.methods._auto.interpolation import interpolating_policy
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._base import StudySnapshot
from pmto.methods._output_model import OutputModel
from pmto.methods._training import ANSWER_N_STD, TRIAL_N_STD, TrainingData
from pmto.surrogates._base import DEFAULT_FIT, Array, Rows, prefixed
from pmto.surrogates._bo import BoTorchAcquisition, FittedGP, Spending, Trials, starting_points
from pmto.surrogates._gp import ModelSelector, one_thread, seeded_from, tensor
from pmto.surrogates._optim import AcquisitionOptimizer, in_parts
from pmto.surrogates._policies import Policy

TASKS_PER_TRIAL = 3  # With task_choice="uncertainty", the least certain of so many is tried.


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
            selector = ModelSelector.fitted(inputs, costs, size, rng, device=options.device)
            model = FittedGP(selector.best)
        BoTorchAcquisition(_acquisition(options, model), options.device).values(inputs)


class BoTorchRule:
    """An ``AcquisitionRule`` that makes one trial at each task.

    The aligned GP still gives the search its starts, and stands in where the user has no model.
    """

    def __init__(self, options: AutoSettings, snapshot: StudySnapshot, least_new_rows: int) -> None:
        self.options, self.definition, self.rng = options, snapshot.definition, snapshot.rng
        self.training = TrainingData(snapshot)
        self.own = OutputModel(
            self.training, DEFAULT_FIT, aligned=options.model is None, device=options.device
        )
        self.own.update(least_new_rows)

    @cached_property
    def model(self) -> Model:
        try:
            model = _users_model(self.options, self.training.inputs, self.training.costs)
        except ModelFittingError:
            self.training.snapshot.say_once("Your model could not be fitted; a plain GP stands in.")
            model = None
        return FittedGP(self.own.fit) if model is None else model

    def n_tasks(self, count: int) -> int:
        return count * (1 if self.options.task_choice == "sobol" else TASKS_PER_TRIAL)

    def to_arrays(self) -> Arrays:
        return prefixed("fitted", self.own.to_arrays())

    def propose(
        self, tasks: Array, count: int, pending: Trials, spending: Spending
    ) -> tuple[Array, Rows, Rows]:
        with seeded_from(self.rng):
            x = self._best(_acquisition(self.options, self.model), tasks, TRIAL_N_STD)
        rows = np.arange(count)
        if len(tasks) > count:
            posterior = self.own.fit.posterior
            variance = posterior.variance(posterior.mean.linearise(np.hstack([x, tasks]))[1])
            rows = np.argsort(-variance)[:count]
        return x[rows], rows, 0 * rows

    def agreement(self) -> Array:
        return np.ones(1)

    def policy(self, tasks: Array) -> Policy:
        # A model file holds no code, so the user's model leaves its answers behind.
        with seeded_from(self.rng):
            x = self._best(PosteriorMean(self.model), tasks, ANSWER_N_STD)
        return interpolating_policy(self.own, tasks, x, self.options.device)

    def _best(self, acquisition: AcquisitionFunction, tasks: Array, failure_n_std: float) -> Array:
        """Return the solutions (n, S) that maximise ``acquisition`` at ``tasks`` (n, T)."""
        space, found = self.definition.solution, []
        optimizer = AcquisitionOptimizer(
            BoTorchAcquisition(acquisition, self.options.device),
            space,
            self.training.boundary(failure_n_std),
        )
        for part in in_parts(tasks, 128):
            starts = starting_points(self.own.fit, space, part, 32, self.rng)
            candidates = optimizer.select_starts(starts, part, 2)
            found.append(optimizer.best_of(optimizer.local_search_each(candidates, part, 15), part))
        return np.vstack(found)
