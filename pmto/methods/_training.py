"""A study's results as a GP takes them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pmto.methods._base import StudySnapshot
from pmto.methods._plateau import misses, near_misses
from pmto.problems._spaces import Array
from pmto.surrogates._predict import FeasibleRegion, ProbitClassifier, cap_penalties, flat_penalties

# Standard deviations kept from the edge of a failing region. Trials must find the edge.
TRIAL_N_STD, ANSWER_N_STD, CLIFF_N_STD = 0.5, 1.3, 2.0
FLAT = (
    "All results so far are equal, so there is nothing to learn from yet. "
    "The search keeps filling the space."
)


def _classifier(inputs: Array, labels: NDArray[np.bool_]) -> ProbitClassifier | None:
    """Fit to ``inputs`` (n, D) and ``labels`` (n,)."""
    from pmto.surrogates._gp import fit_classifier  # The first design needs no torch.

    return fit_classifier(inputs, labels)


@dataclass(frozen=True)
class TrainingData:
    """``column`` is the result that ``costs`` holds: an objective, or a limited output.

    With ``skips_plateau``, results on a plateau at the worst cost count as failures.
    """

    snapshot: StudySnapshot
    column: int = 0
    skips_plateau: bool = False

    @cached_property
    def _features(self) -> Array:
        return self.snapshot.definition.features(self.snapshot.evaluations.points)

    @cached_property
    def _table(self) -> Array:
        """Every result as a cost, where lower is better or safer."""
        goal = self.snapshot.definition.goal
        signs = [*goal.signs, *(-1 if limit.high is None else 1 for limit in goal.limits)]
        return np.clip(
            self.snapshot.evaluations.values * signs, -1e150, 1e150
        )  # Squares stay finite.

    @cached_property
    def _succeeded(self) -> NDArray[np.bool_]:
        worked = self._valid.copy()
        worked[self._valid] = ~self.missed
        return worked

    @cached_property
    def _in_gp(self) -> NDArray[np.bool_]:
        """The rows that a GP gets."""
        fitted = self._succeeded.copy()
        if self.missed.any():
            fitted[self._valid] |= near_misses(self._features[self._valid], self.missed)
        return fitted

    @cached_property
    def missed(self) -> NDArray[np.bool_]:
        """For each graded row, whether it lies on a plateau."""
        costs = self._table[self._valid, 0]
        return misses(costs) if self.skips_plateau else np.zeros(len(costs), dtype=bool)

    @property
    def hits(self) -> tuple[Array, Array]:
        """The points off the plateau, and how far each is below it."""
        gains = self._table[self._valid, 0].max() - self._table[self._succeeded, 0]
        return self.snapshot.evaluations.points[self._succeeded], gains

    @cached_property
    def _valid(self) -> NDArray[np.bool_]:
        """A flat penalty says no more than a failure does, and is treated as one."""
        worked = self.snapshot.evaluations.ok
        objectives = self._table[worked, : self.snapshot.definition.n_objectives]
        worked[np.flatnonzero(worked)] = ~np.any(list(map(flat_penalties, objectives.T)), axis=0)
        return worked

    @cached_property
    def inputs(self) -> Array:
        return self._features[self._in_gp]

    @cached_property
    def _costs_and_bounds(self) -> tuple[Array, Array]:
        goal, costs = self.snapshot.definition.goal, self._table[self._in_gp, self.column]
        capped = cap_penalties(costs) if len(costs) else costs
        if self.column < len(goal):
            return capped, np.array([-np.inf, np.inf])
        low, high = goal.limits[self.column - len(goal)].bounds
        low, high = (-np.inf, -low) if high == np.inf else (low, high)
        within = (low <= costs) & (costs <= high)
        if within.sum() > 1 and np.ptp(costs[within]) == 0:
            # A flag, or an excess that stops at 0, has no slope across its limit: learn the side.
            return np.where(within, -1.0, 1.0), np.array([-np.inf, 0])
        return capped if capped.max() > high else costs, np.array([low, high])

    @property
    def costs(self) -> Array:
        return self._costs_and_bounds[0]

    @property
    def bounds(self) -> Array:
        """The lowest and highest of ``costs`` that are feasible."""
        return self._costs_and_bounds[1]

    @cached_property
    def classifier(self) -> ProbitClassifier | None:
        """Where a limited output that has no slope holds, once the results show a pattern."""
        is_flag = (
            self.column >= self.snapshot.definition.n_objectives and (abs(self.costs) == 1).all()
        )
        low, high = self.bounds
        return (
            _classifier(self.inputs, (low <= self.costs) & (self.costs <= high))
            if is_flag
            else None
        )

    @property
    def matters(self) -> bool:
        """A limited output does not, if it has always had one and the same feasible value."""
        (low, high), is_objective = self.bounds, self.column < self.snapshot.definition.n_objectives
        return is_objective or bool(np.ptp(self.costs)) or not low <= self.costs[0] <= high

    @cached_property
    def pending(self) -> Array:
        return self.snapshot.definition.features(self.snapshot.evaluations.pending)

    def can_teach(self, least: int) -> bool:
        """Whether there are ``least`` results that are not all alike."""
        if len(self.costs) < max(least, 2):
            return False
        flat = not np.ptp(self._table[self._in_gp], axis=0).any()
        if flat and not self.missed.any():
            self.snapshot.say_once(FLAT)
        return not flat

    @cached_property
    def _success_classifier(self) -> ProbitClassifier | None:
        return _classifier(self._features, self._succeeded)

    def boundary(
        self, n_std: float, shunned: NDArray[np.bool_] | None = None
    ) -> FeasibleRegion | None:
        """``shunned`` (n,) marks the rows of ``inputs`` that are to count as failures."""
        if shunned is None:
            return self._success_classifier.region(n_std) if self._success_classifier else None
        worked = self._succeeded.copy()
        worked[self._in_gp] &= ~shunned
        classifier = _classifier(self._features, worked)
        return classifier.region(n_std) if classifier else None
