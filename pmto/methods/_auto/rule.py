"""What a step asks of an acquisition rule."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

from pmto._core import Arrays
from pmto.surrogates._base import Array, Rows
from pmto.surrogates._policies import Policy

if TYPE_CHECKING:
    from pmto.surrogates._bo import Spending, Trials


class AcquisitionRule(Protocol):
    """Surrogates that are up to date, and how they choose solutions, for one batch."""

    def n_tasks(self, count: int) -> int:
        """Return from how many tasks it would like to choose ``count`` trials."""

    def propose(
        self, tasks: Array, count: int, pending: Trials, spending: Spending
    ) -> tuple[Array, Rows, Rows]:
        """Return up to ``count`` solutions, with each one's row of ``tasks`` (n, T) and level."""

    def agreement(self) -> Array:
        """Return each level's correlation with the truth."""

    def policy(self, tasks: Array) -> Policy:
        """Return the policy, with its searches starting from the answers to ``tasks`` (n, T)."""

    def to_arrays(self) -> Arrays:
        """Return the fits, for the next batch to start from."""
