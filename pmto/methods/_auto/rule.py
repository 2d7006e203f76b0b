"""What a step asks of an acquisition rule."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

from pmto._core import Arrays
from pmto.surrogates._base import Array
from pmto.surrogates._policies import Policy
from pmto.surrogates._predict import FeasibleRegion

if TYPE_CHECKING:
    from pmto.methods._output_model import OutputModel


class AcquisitionRule(Protocol):
    """The models of the outputs, and how they choose solutions, for one batch."""

    @property
    def objective_model(self) -> OutputModel:
        """The model of the first objective."""

    def update(self, least_new_rows: int) -> None:
        """Refit each model that has so many new rows. It is called first, and once."""

    def to_arrays(self) -> Arrays:
        """Return the fits, for the next batch to start from."""

    def propose(self, tasks: Array, pending: Array, boundary: FeasibleRegion | None) -> Array:
        """Return solutions (n, S) to try at ``tasks`` (n, T), while ``pending`` (q, D) run."""

    def policy(self, tasks: Array, boundary: FeasibleRegion | None) -> Policy:
        """Return the policy, with warm starts at ``tasks`` (n, T)."""
