"""What a method returns when it is asked for trials."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmto._core.history import Ids
from pmto.problems._spaces import Array


@dataclass(frozen=True)
class Plan:
    """``points`` (n, width) to hand out, and what the method wants back when it plans again.

    A ``lasting`` plan is seen through; any other gives way to a newer one. ``levels`` (n,) are
    places among the fidelities; ``None`` is the true one for all.
    """

    points: Array
    state: Mapping[str, Any] = field(default_factory=dict)
    lasting: bool = False
    levels: Ids | None = None

    def part(self, rows: slice | Ids) -> Plan:
        levels = None if self.levels is None else self.levels[rows]
        return Plan(self.points[rows], self.state, self.lasting, levels)

    def after(self, earlier: Plan, true_level: int) -> Plan:
        """Return this plan, with the points of an ``earlier`` one before its own."""
        if not len(earlier.points):
            return self
        levels = [
            np.full(len(plan.points), true_level) if plan.levels is None else plan.levels
            for plan in (earlier, self)
        ]
        points = np.vstack([earlier.points, self.points])
        return Plan(
            points, self.state, self.lasting, np.concatenate(levels) if true_level else None
        )
