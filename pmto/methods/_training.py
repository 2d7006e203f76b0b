"""A request's results as a GP takes them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pmto.methods._base import Request
from pmto.problems._parameters import Array
from pmto.surrogates._boundary import Boundary
from pmto.surrogates._classifier import fit_boundary
from pmto.surrogates._warp import cap_penalties, flat_penalties

# Standard deviations kept from the edge of a failing region. Trials must find the edge.
TRIAL_CAUTION, ANSWER_CAUTION, CLIFF_CAUTION = 0.5, 1.3, 2.0
FLAT = (
    "All results so far are equal, so there is nothing to learn from yet. "
    "The search keeps filling the space."
)


@dataclass(frozen=True)
class Training:
    request: Request

    @cached_property
    def _features(self) -> Array:
        return self.request.definition.features(self.request.evaluations.points)

    @cached_property
    def _all_costs(self) -> Array:
        return np.clip(self.request.evaluations.costs, -1e150, 1e150)  # Squares stay finite.

    @cached_property
    def _worked(self) -> NDArray[np.bool_]:
        """A flat penalty says no more than a failure does, and is treated as one."""
        worked = self.request.evaluations.ok
        worked[np.flatnonzero(worked)] = ~flat_penalties(self._all_costs[worked])
        return worked

    @cached_property
    def inputs(self) -> Array:
        return self._features[self._worked]

    @cached_property
    def costs(self) -> Array:
        costs = self._all_costs[self._worked]
        return cap_penalties(costs) if len(costs) else costs

    @cached_property
    def pending(self) -> Array:
        return self.request.definition.features(self.request.evaluations.pending)

    def can_teach(self, least: int) -> bool:
        """Whether there are ``least`` results that are not all alike."""
        if len(self.costs) < max(least, 2):
            return False
        if flat := np.ptp(self.costs) == 0:
            self.request.say_once(FLAT)
        return not flat

    def boundary(self, caution: float, shunned: NDArray[np.bool_] | None = None) -> Boundary | None:
        """``shunned`` marks rows of ``inputs`` that are to count as failures."""
        worked = self._worked.copy()
        if shunned is not None:
            worked[np.flatnonzero(worked)] = ~shunned
        return fit_boundary(self._features, worked, caution)
