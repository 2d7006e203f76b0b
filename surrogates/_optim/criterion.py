"""What makes a solution good, given the surrogates: one cost to lower, and any number of limits.

A *case* is a row of task features, followed for M > 1 objectives by their weights, ideal costs
and spans, M of each. K is the number of surrogates, and Q = 1 + L counts the cost and the limits.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmto.surrogates._base import Array, Domain, Rows, Score
from pmto.surrogates._optim.composed import CELLS_AT_ONCE, Composed
from pmto.surrogates._optim.quantities import Belief, Computed, Quantity, Sensitive
from pmto.surrogates._optim.sqp import Program
from pmto.surrogates._predict import ModelList

# The Chebyshev scalarisation: how soft its maximum is, and the weight of the plain sum that keeps
# dominated solutions out. Both are in units of the front's span.
SOFTNESS, TIE_BREAK = 0.01, 0.005


@dataclass(frozen=True)
class Limit:
    """``sign · (quantity − level)`` must be at most 0, by ``n_std`` standard deviations.

    One that is not ``on_output`` only keeps solutions from where the simulator fails.
    """

    quantity: Quantity
    sign: float
    level: float
    n_std: float
    on_output: bool = True
    clearance: float = 0.0  # A further margin, in the quantity's unit.
    name: str = ""  # Of the output or entry, for users.


@dataclass(frozen=True)
class Criterion:
    """``objectives`` are costs, taken ``n_std`` standard deviations above what is expected.

    ``known`` are limits on the inputs alone.
    """

    domain: Domain
    models: ModelList
    objectives: Sequence[Quantity]
    limits: Sequence[Limit]
    known: Sequence[Score]
    n_std: float

    @classmethod
    def of(cls, cost: Score, domain: Domain) -> Criterion:
        """Return the criterion that lowers any function."""
        return cls(domain, ModelList(), [Computed(cost)], [], [], 0)

    def with_margins(self, share: float) -> Criterion:
        """Return the criterion with a ``share`` of the margins inside the outputs' limits."""
        limits = [replace(each, n_std=each.n_std * share**each.on_output) for each in self.limits]
        return replace(self, limits=limits)

    @property
    def n_setting(self) -> int:
        return 3 * len(self.objectives) if len(self.objectives) > 1 else 0

    def inputs_of(self, rows: Array) -> Array:
        """Drop the objectives' setting from rows that end in a case."""
        return rows[:, : rows.shape[1] - self.n_setting]

    def belief(self, rows: Array, draws: Rows | None = None, *, certain: bool = False) -> Belief:
        """``rows`` hold solution features and a case."""
        return Belief.at(self.models, self.inputs_of(rows), draws, certain=certain)

    def values(self, rows: Array, draws: Rows | None = None, *, certain: bool = False) -> Array:
        """Return (n, Q) for rows of solution features and a case."""
        parts = [
            self.sensitive(self.belief(rows[part], own, certain=certain), rows[part], 0).value
            for part in self._parts(len(rows))
            for own in [None if draws is None else draws[part]]
        ]
        return np.vstack(parts)

    @cached_property
    def cells(self) -> int:
        """Roughly the size of the largest array that one row needs."""
        quantities = [*self.objectives, *(limit.quantity for limit in self.limits)]
        of_formulas = [each.cells for each in quantities if isinstance(each, Composed)]
        return max([len(quantities) * (len(self.models) + self.domain.n_ordered), *of_formulas, 1])

    def _parts(self, count: int) -> list[slice]:
        step = max(CELLS_AT_ONCE // self.cells, 1)
        return [slice(start, start + step) for start in range(0, max(count, 1), step)]

    def sensitive(self, belief: Belief, rows: Array, n_ordered: int) -> Sensitive:
        """Return the cost, the limits and the known ones, side by side along the second axis."""
        costs = [each.bound(belief, self.n_std, n_ordered, False) for each in self.objectives]
        if len(costs) == 1:
            parts = [Sensitive(*(part / self.objectives[0].scale for part in costs[0]))]
        else:
            parts = [_chebyshev(costs, rows[:, -self.n_setting :])]
        for limit in self.limits:
            n_std, factor = limit.sign * limit.n_std, limit.sign / limit.quantity.scale
            value, *slopes = limit.quantity.bound(belief, n_std, n_ordered, limit.on_output)
            excess = value - limit.level + limit.sign * limit.clearance
            parts.append(Sensitive(*(part * factor for part in (excess, *slopes))))
        parts += [Computed(rule).bound(belief, 0, n_ordered, False) for rule in self.known]
        return Sensitive(*(np.stack(same, axis=1) for same in zip(*parts, strict=True)))

    def program(self, context: Array, draws: Rows | None = None) -> Program:
        """Prepare a search for each row of ``context``: a solution's choices, and a case.

        If the models are draws, ``draws`` (n,) tells which of them each row takes as the truth.
        """
        moments_at = self.models.fix_context(self.inputs_of(context), draws)

        def linearised(x: Array, numbers: Rows) -> tuple[Array, Array]:
            rows, moments = np.hstack([x, context[numbers]]), moments_at(x, numbers)
            belief = Belief(self.models, self.inputs_of(rows), moments.mean.T, moments.std.T)
            values, by_mean, by_std, gradients = self.sensitive(belief, rows, x.shape[1])
            for slopes, by_moment in zip(moments[2:], (by_mean, by_std), strict=True):
                gradients += by_moment @ np.ascontiguousarray(slopes.swapaxes(0, 1))
            return values, gradients

        def program(x: Array, numbers: Rows) -> tuple[Array, Array]:
            parts = [linearised(x[part], numbers[part]) for part in self._parts(len(x))]
            return np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])

        return program


def _chebyshev(costs: Sequence[Sensitive], setting: Array) -> Sensitive:
    """A soft maximum of the weighted costs, which unlike a sum reaches concave fronts."""
    weights, ideal, spans = np.split(setting, 3, axis=1)
    value, *slopes = (np.stack(same, axis=1) for same in zip(*costs, strict=True))
    scaled = (value - ideal) / spans
    terms = np.where(weights > 0, weights * scaled, -np.inf)
    largest = terms.max(axis=1)
    shares = np.exp((terms - largest[:, None]) / SOFTNESS)
    total = shares.sum(axis=1)
    factors = (weights * shares / total[:, None] + TIE_BREAK) / spans
    value = largest + SOFTNESS * np.log(total) + TIE_BREAK * scaled.sum(axis=1)
    return Sensitive(value, *((factors[:, :, None] * slope).sum(axis=1) for slope in slopes))
