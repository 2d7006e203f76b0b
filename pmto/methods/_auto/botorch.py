"""The default method with a user's own BoTorch model or acquisition."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from botorch.acquisition import PosteriorMean, UpperConfidenceBound
from botorch.exceptions import ModelFittingError
from botorch.models.model import Model

from pmto._core import Definition
from pmto.methods._auto.single import Guide
from pmto.problems._spaces import Array
from pmto.surrogates._bo.botorch import Acquired, AlignedGP
from pmto.surrogates._bo.propose import starts
from pmto.surrogates._gp.selection import Committee
from pmto.surrogates._gp.torch_utils import one_thread, seeded_from, tensor
from pmto.surrogates._optim.multistart import Seeker, in_parts
from pmto.surrogates._policies.single import Answers
from pmto.surrogates._predict.feasibility import Boundary

if TYPE_CHECKING:
    from pmto.methods._auto.options import Auto


def _users_model(options: Auto, inputs: Array, costs: Array) -> Model | None:
    if options.model is None:
        return None
    values = (costs.mean() - costs) / (costs.std(ddof=1) if np.ptp(costs) else 1)
    model = options.model(tensor(inputs, options.device), tensor(values[:, None], options.device))
    if not isinstance(model, Model):
        raise ValueError(f"model must return a BoTorch Model, but returned {model!r}")
    return model.eval()


def _acquisition(options: Auto, model: Model) -> Any:
    return options.acquisition(model) if options.acquisition else UpperConfidenceBound(model, 1.0)


def rehearse(options: Auto, definition: Definition) -> None:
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
            committee = Committee.fitted(inputs, costs, size, rng, device=options.device)
            model = AlignedGP._of(committee.leader)
        Acquired(_acquisition(options, model), options.device).values(inputs)


class CustomGuide(Guide):
    """Our surrogate still gives the search its starts, and ``estimate`` its values."""

    @cached_property
    def model(self) -> Model:
        try:
            model = _users_model(self.options, self.training.inputs, self.training.costs)
        except ModelFittingError:
            self.training.request.say_once("Your model could not be fitted; a plain GP stands in.")
            model = None
        return AlignedGP._of(self.fit) if model is None else model

    def _best(self, acquisition: Any, tasks: Array, boundary: Boundary | None) -> Array:
        space, found = self.definition.solution, []
        seeker = Seeker(Acquired(acquisition, self.options.device), space, boundary)
        for part in in_parts(tasks, 128):
            candidates = seeker.leading(starts(self.fit, space, part, 32, self.rng), part, 2)
            found.append(seeker.best_of(seeker.polish_each(candidates, part, 15), part))
        return np.vstack(found)

    def propose(self, tasks: Array, pending: Array, boundary: Boundary | None) -> Array:
        with seeded_from(self.rng):
            return self._best(_acquisition(self.options, self.model), tasks, boundary)

    def answers(self, tasks: Array, boundary: Boundary | None) -> Answers:
        if self.options.model is None:
            return super().answers(tasks, boundary)
        # A model file holds no code, so the user's model leaves its answers behind.
        with seeded_from(self.rng):
            x = self._best(PosteriorMean(self.model), tasks, boundary)
        return self._interpolating(tasks, x, boundary)
