"""What follows a policy's or a table's answer: the known constraints, and then the fallback."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto._deploy.compact import SWEEPS, Answers, balanced, rounded, solution_scales
from pmto._deploy.inputs import NONE, Records
from pmto._deploy.rules import Rules
from pmto._deploy.table import Deployed
from pmto.problems._definition import InputConstraints, Mask
from pmto.problems._spaces import Array

SHARES = 0.5 ** np.arange(10, -1, -1)  # Of the way to an anchor, in the order of trying.


@dataclass(frozen=True, eq=False)
class Repair:
    """Moves an answer that breaks the ``rules`` towards one of the ``anchors`` (K, S).

    It first only meets the equalities. Then it tries each share of the way with each anchor, and
    stops as soon as the rules hold.
    """

    rules: Rules
    scales: Records  # (S,)
    anchors: Array

    @classmethod
    def of(cls, known: InputConstraints, anchors: Array) -> Repair:
        return cls(Rules.of(known), solution_scales(known.solution)[0], anchors)

    @property
    def sweeps(self) -> int:
        return SWEEPS if len(self.rules.rows) > 1 else len(self.rules.rows)

    @property
    def tries(self) -> tuple[Array, Array]:
        """The shares (C,) and the anchors (C, S) of all tries."""
        anchors = np.vstack([self.scales["low"], np.tile(self.anchors, (len(SHARES), 1))])
        return np.append(0, SHARES.repeat(len(self.anchors))), anchors

    def allows(self, x: Array, tasks: Array) -> Mask:
        return self.rules([self.rules.holds], x, tasks)[:, 0] > 0

    def __call__(self, x: Array, tasks: Array) -> tuple[Array, Mask]:
        """Return the solutions (n, S), and which still break a rule. Those stay as they were."""
        x, broken = x.copy(), ~self.allows(x, tasks)
        for share, anchor in zip(*self.tries, strict=True):
            if not len(rows := np.flatnonzero(broken)):
                break
            tried = self._moved(x[rows], tasks[rows], share, anchor)
            holds = self.allows(tried, tasks[rows])
            x[rows[holds]], broken[rows[holds]] = tried[holds], False
        return x, broken

    def _moved(self, x: Array, tasks: Array, share: float, anchor: Array) -> Array:
        shares = np.where(self.scales["first_position"] == NONE, share, np.floor(share))
        x = rounded(x + shares * (anchor - x), self.scales)
        if not self.rules.rows:
            return x
        rows = self.rules(self.rules.entries, x, tasks).reshape(len(x), len(self.rules.rows), -1)
        with np.errstate(all="ignore"):
            return balanced(x, tasks[:, :0], self.scales, rows.swapaxes(0, 1), self.sweeps)


@dataclass(frozen=True, eq=False)
class Guard:
    """``fallback`` (S,) answers a task that holds a NaN, or has no solution."""

    repair: Repair | None = None
    fallback: Array | None = None

    @property
    def arrays(self) -> dict[str, Any]:
        """What a file holds of it, besides the rules."""
        repair = self.repair
        arrays = {"scales": repair.scales, "anchors": repair.anchors} if repair else {}
        return arrays | ({} if self.fallback is None else {"fallback": self.fallback})

    def answers(self, deployed: Deployed, codes: Array) -> Answers:
        """Answer tasks (n, T). Any numbers will do, and no row affects another."""
        (x, outside, no_solution), ranges = deployed(codes), deployed.ranges
        if self.repair:
            # The rules are to hold for the task as it is, also beyond the range.
            tasks = np.where(np.isnan(codes), ranges["middle"], codes)
            positions = np.rint(np.clip(tasks, ranges["low"], ranges["high"]))
            x, broken = self.repair(x, np.where(ranges["first_place"] == NONE, tasks, positions))
            no_solution = no_solution | broken
        if self.fallback is not None:
            x = np.where((no_solution | np.isnan(codes).any(axis=1))[:, None], self.fallback, x)
        return Answers(x, outside, no_solution)
