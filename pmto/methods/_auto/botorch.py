"""The default method with a user's own BoTorch model or acquisition."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from botorch.acquisition import AcquisitionFunction, PosteriorMean, UpperConfidenceBound
from botorch.exceptions import ModelFittingError
from botorch.models.model import Model

from pmto._core import Definition
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._auto.starts import starting_points
from pmto.methods._fitting import COST, Fits, avoiding_failures
from pmto.methods._labels import Labelled
from pmto.surrogates._base import Array, Rows
from pmto.surrogates._bo import Spending, Trials
from pmto.surrogates._botorch import Acquired, as_botorch_model, fitted_cost
from pmto.surrogates._gp import one_thread, seeded_from, tensor
from pmto.surrogates._optim import Search

STARTS, STEPS = (7, 5, 32), 15


def _called(options: AutoSettings, inputs: Array, costs: Array) -> Model | None:
    """Call the user's ``model``, if there is one, on ``inputs`` (n, D) and ``costs`` (n,)."""
    if options.model is None:
        return None
    values = (costs.mean() - costs) / (costs.std(ddof=1) if np.ptp(costs) else 1)
    model = options.model(tensor(inputs, options.device), tensor(values[:, None], options.device))
    if not isinstance(model, Model):
        raise ValueError(f"model must return a BoTorch Model, but returned {model!r}")
    return model.eval()


def users_model(options: AutoSettings, results: Labelled) -> Model | None:
    try:
        with seeded_from(results.snapshot.rng):
            return _called(options, results.inputs, results.costs)
    except ModelFittingError:
        results.snapshot.say_once("Your model could not be fitted; a plain GP stands in.")
        return None


def _acquisition(options: AutoSettings, model: Model) -> AcquisitionFunction:
    return options.acquisition(model) if options.acquisition else UpperConfidenceBound(model, 1.0)


def rehearse(options: AutoSettings, definition: Definition) -> None:
    """Call the user's code on made-up rows, so that a mistake in it costs no evaluation."""
    rng, device = np.random.default_rng(0), options.device
    inputs = np.hstack([definition.solution.draw(12, rng), definition.task.draw(12, rng)])
    costs, size = np.square(inputs - 0.4).sum(axis=1), definition.solution.n_ordered
    with one_thread(), seeded_from(rng):
        try:
            model = _called(options, inputs, costs)
        except ModelFittingError:
            return
        if model is None:
            model = as_botorch_model(fitted_cost(inputs, costs, size, rng, device), device)
        Acquired(_acquisition(options, model), device=device).linearised(inputs, 0)


@dataclass(frozen=True)
class BoTorchRule:
    """An ``AcquisitionRule`` that makes one trial at each task.

    Our surrogate gives the search its starts, and is the model unless the user has one.
    """

    options: AutoSettings
    results: Labelled
    fits: Fits
    model: Model | None

    def n_tasks(self, count: int) -> int:
        wider = self.options.tuning.proposal.wider_choice
        return count * (1 if self.options.task_choice == "sobol" else wider)

    def propose(
        self, tasks: Array, count: int, pending: Trials, spending: Spending, *, disturb: bool
    ) -> tuple[Trials, Rows]:
        tuning = self.options.tuning
        cost = self.fits[COST].surrogate.believing(pending.inputs[-tuning.proposal.most_pending :])
        model = as_botorch_model(cost, self.options.device) if self.model is None else self.model
        with seeded_from(self.results.snapshot.rng):
            x = self._best(
                _acquisition(self.options, model), tasks, tuning.output.trial_failure_n_std
            )
        rows = np.arange(count)
        if len(tasks) > count:
            rows = np.argsort(-cost.gp.moments(np.hstack([x, tasks])).std)[:count]
        return Trials(np.hstack([x, tasks])[rows], 0 * rows), rows

    def answers(self, tasks: Array) -> Array:
        """Return the solutions (n, S) that the model expects to be best at ``tasks`` (n, T)."""
        own = as_botorch_model(self.fits[COST].surrogate, self.options.device)
        with seeded_from(self.results.snapshot.rng):
            mean = PosteriorMean(own if self.model is None else self.model)
            return self._best(mean, tasks, self.options.tuning.output.failure_n_std)

    def _best(self, acquisition: AcquisitionFunction, tasks: Array, failure_n_std: float) -> Array:
        results, cost = self.results, self.fits[COST].surrogate
        criterion = avoiding_failures(results, cost, 0, self.fits, failure_n_std)
        objective = Acquired(acquisition, device=self.options.device)
        search = Search(replace(criterion, objectives=[objective]), STEPS)
        starts = starting_points(results, cost, tasks, STARTS, results.snapshot.rng)
        return search.best(starts, tasks, 2).x
