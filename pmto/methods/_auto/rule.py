"""What a step asks of an acquisition rule."""

from __future__ import annotations

from typing import Protocol

from pmto._core import Arrays
from pmto.surrogates._base import Array, Rows
from pmto.surrogates._policies import Policy


class AcquisitionRule(Protocol):
    """Surrogates that are up to date, and how they choose solutions, for one batch."""

    def n_tasks(self, count: int) -> int:
        """Return from how many tasks it would like to choose ``count`` trials."""

    def propose(self, tasks: Array, count: int, pending: Array) -> tuple[Array, Rows]:
        """Return solutions (count, S), and for each its row of ``tasks`` (n, T).

        ``pending`` (q, D) are the trials that are under way.
        """

    def policy(self, tasks: Array) -> Policy:
        """Return the policy, with its searches starting from the answers to ``tasks`` (n, T)."""

    def to_arrays(self) -> Arrays:
        """Return the fits, for the next batch to start from."""
