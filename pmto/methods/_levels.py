"""A study's levels of fidelity, numbered as the surrogates take them: from the truth down."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pmto._core import Arrays
from pmto.methods._base import StudySnapshot
from pmto.surrogates._base import Array, Mask, Rows


@dataclass(frozen=True)
class Levels:
    """Each array has an entry for each level, and only one without fidelities.

    A cost is in units of the truth's, and infinite for a level that cannot be run.
    """

    costs: Array
    agreement: Array  # The learned correlation with the truth, or NaN.
    misleading: Mask  # Such a level is run no more, and its results are left out.

    @classmethod
    def of(cls, snapshot: StudySnapshot) -> Levels:
        declared = [level.cost or np.inf for level in snapshot.definition.fidelities[::-1]] or [1]
        costs, state = np.array(declared) / declared[0], snapshot.state
        if len(state.get("agreement", ())) != len(costs):
            return cls(costs, np.full(len(costs), np.nan), np.zeros(len(costs), dtype=bool))
        return cls(costs, state["agreement"][::-1], state["misleading"][::-1])

    def __len__(self) -> int:
        return len(self.costs)

    @property
    def useful(self) -> Rows:
        return np.flatnonzero(np.isfinite(self.costs) & ~self.misleading)

    def renumbered(self, levels: Rows) -> Rows:
        """From the study's numbers to these, or back."""
        return len(self) - 1 - levels

    def spent(self, levels: Rows) -> Array:
        return np.nan_to_num(self.costs, posinf=0) * np.bincount(levels, minlength=len(self))

    def judged(self, agreement: Array, least: float) -> Levels:
        """A level that was left out keeps its last agreement."""
        agreement = np.where(self.misleading, self.agreement, agreement)
        return replace(
            self, agreement=agreement, misleading=self.misleading | (np.abs(agreement) < least)
        )

    def to_arrays(self) -> Arrays:
        both = {"agreement": self.agreement[::-1], "misleading": self.misleading[::-1]}
        return both if len(self) > 1 else {}
