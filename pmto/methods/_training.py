"""A study's results as the paper's methods, minimax and users' BoTorch models take them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pmto.methods._base import StudySnapshot
from pmto.problems._spaces import Array
from pmto.surrogates._predict import FeasibleRegion, ProbitClassifier, cap_penalties, flat_penalties

# Standard deviations kept from the edge of a failing region. Trials must find the edge.
TRIAL_N_STD, ANSWER_N_STD = 0.5, 1.3
FLAT = (
    "All results so far are equal, so there is nothing to learn from yet. "
    "The search keeps filling the space."
)


@dataclass(frozen=True)
class TrainingData:
    """The results of a study with one objective and no limits."""

    snapshot: StudySnapshot

    @cached_property
    def _features(self) -> Array:
        return self.snapshot.definition.features(self.snapshot.evaluations.points)

    @cached_property
    def _all_costs(self) -> Array:
        values = self.snapshot.evaluations.values[:, 0] * self.snapshot.definition.goal.signs[0]
        return np.clip(values, -1e150, 1e150)  # Squares stay finite.

    @cached_property
    def _valid(self) -> NDArray[np.bool_]:
        """A flat penalty says no more than a failure does, and is treated as one."""
        worked = self.snapshot.evaluations.ok.copy()
        worked[worked] = ~flat_penalties(self._all_costs[worked])
        return worked

    @cached_property
    def inputs(self) -> Array:
        return self._features[self._valid]

    @cached_property
    def costs(self) -> Array:
        costs = self._all_costs[self._valid]
        return cap_penalties(costs) if len(costs) else costs

    @cached_property
    def pending(self) -> Array:
        return self.snapshot.definition.features(self.snapshot.evaluations.pending)

    def can_teach(self, least: int) -> bool:
        """Whether there are ``least`` results that are not all alike."""
        if len(self.costs) < max(least, 2):
            return False
        if flat := not np.ptp(self.costs):
            self.snapshot.say_once(FLAT)
        return not flat

    @cached_property
    def _success_classifier(self) -> ProbitClassifier | None:
        from pmto.surrogates._gp import fit_classifier  # The first design needs no torch.

        return fit_classifier(self._features, self._valid)

    def boundary(self, n_std: float) -> FeasibleRegion | None:
        return self._success_classifier.region(n_std) if self._success_classifier else None
