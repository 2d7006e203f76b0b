"""The GP of one output, carried from one plan to the next. Importing it loads torch."""

from __future__ import annotations

from functools import cached_property

from pmto._core import Arrays
from pmto.methods._training import TrainingData
from pmto.surrogates._base import FitTuning, under
from pmto.surrogates._gp import AlignedFit, ModelSelector


class OutputModel:
    """``place`` is where the study's state holds its last fit. Call ``update`` before use."""

    selector: ModelSelector

    def __init__(
        self,
        training: TrainingData,
        tuning: FitTuning,
        *,
        place: str = "fitted",
        aligned: bool = True,
        device: str = "cpu",
    ) -> None:
        self.training = training
        self._tuning = tuning
        self._place = place
        self._aligned = aligned
        self._device = device

    def update(self, least_new_rows: int) -> None:
        """Refit if there are so many new rows. Fewer only condition the model as it is."""
        snapshot, inputs, costs = self.training.snapshot, self.training.inputs, self.training.costs
        stored = under(self._place, snapshot.state)
        selector = ModelSelector.from_arrays(stored, inputs, costs, self._device, self._tuning)
        if selector is None:
            selector = ModelSelector.fitted(
                inputs,
                costs,
                snapshot.definition.solution.n_ordered,
                snapshot.rng,
                aligned=self._aligned,
                device=self._device,
                tuning=self._tuning,
            )
        elif len(costs) - selector.n_rows >= least_new_rows:
            selector = selector.updated(inputs, costs, snapshot.rng)
        self.selector = selector

    def to_arrays(self) -> Arrays:
        return self.selector.to_arrays()

    @cached_property
    def fit(self) -> AlignedFit:
        """The best candidate, conditioned on all results."""
        fit, training = self.selector.best, self.training
        current = len(fit.costs) == len(training.costs)
        return fit if current else fit.append_data(training.inputs, training.costs)
