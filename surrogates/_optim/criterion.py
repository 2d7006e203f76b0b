"""What makes a solution good, given the surrogates: one cost to lower, and any number of limits.

A *case* is a row of task features, followed for M > 1 objectives by their weights, ideal costs
and spans, M of each. K is the number of surrogates, and Q = 1 + L counts the cost and the limits.
With scenarios, each row is asked at k nodes, and has a slope for each.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmto.surrogates._base import Array, Domain, Rows, Score
from pmto.surrogates._optim.composed import CELLS_AT_ONCE, Composed
from pmto.surrogates._optim.narrowing import Narrowing
from pmto.surrogates._optim.quantities import Belief, Computed, Quantity, Sensitive
from pmto.surrogates._optim.scenarios import Scenarios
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
    price: float = 0.0  # Of a limit on a mean over the tasks: its multiplier.

    def excess(self, belief: Belief, n_ordered: int, noisy: bool) -> Sensitive:
        """Return how far beyond its margin the quantity lies, in its scale."""
        value, *slopes = self.quantity.bound(belief, self.sign * self.n_std, n_ordered, noisy)
        excess, factor = (
            value - self.level + self.sign * self.clearance,
            self.sign / self.quantity.scale,
        )
        return Sensitive(*(part * factor for part in (excess, *slopes)))


@dataclass(frozen=True)
class Criterion:
    """``objectives`` are costs, taken ``n_std`` standard deviations above what is expected.

    ``known`` are limits on the inputs alone. The ``means`` are limited over all tasks, so each
    task only pays their prices. With a ``narrowing``, ``domain`` and the rows lack some features.
    """

    domain: Domain
    models: ModelList
    objectives: Sequence[Quantity]
    limits: Sequence[Limit]
    known: Sequence[Score]
    n_std: float
    means: Sequence[Limit] = ()
    scenarios: Scenarios | None = None
    narrowing: Narrowing | None = None

    @classmethod
    def of(cls, cost: Score, domain: Domain) -> Criterion:
        """Return the criterion that lowers any function."""
        return cls(domain, ModelList(), [Computed(cost)], [], [], 0)

    def with_margins(self, share: float) -> Criterion:
        """Return the criterion with a ``share`` of the margins inside the outputs' limits."""
        limits = [replace(each, n_std=each.n_std * share**each.on_output) for each in self.limits]
        return replace(self, limits=limits)

    @property
    def expected(self) -> Criterion:
        """The criterion with no caution and no margins."""
        limits, means = (
            [replace(each, n_std=0) for each in own] for own in (self.limits, self.means)
        )
        return replace(self, limits=limits, means=means, n_std=0)

    @property
    def n_setting(self) -> int:
        return 3 * len(self.objectives) if len(self.objectives) > 1 else 0

    def inputs_of(self, rows: Array) -> Array:
        """Drop the objectives' setting from rows that end in a case."""
        return rows[:, : rows.shape[1] - self.n_setting]

    @property
    def n_nodes(self) -> int:
        return len(self.scenarios) if self.scenarios else 1

    @property
    def prices(self) -> Array:
        return np.array([mean.price for mean in self.means])

    def at_nodes(self, rows: Array) -> tuple[Array, Array | None]:
        """Return the surrogates' inputs (n·k, D), and how each feature follows that of its row."""
        inputs = self.inputs_of(rows)
        inputs = self.narrowing.widened(inputs) if self.narrowing else inputs
        if not self.scenarios:
            return inputs, None
        points, slopes = (
            each.reshape(-1, inputs.shape[1]) for each in self.scenarios.moved(inputs)
        )
        return points, slopes

    def belief(self, rows: Array, draws: Rows | None = None, *, certain: bool = False) -> Belief:
        """``rows`` hold solution features and a case."""
        return Belief.at(self.models, self.at_nodes(rows)[0], self._each(draws), certain=certain)

    def values(self, rows: Array, draws: Rows | None = None, *, certain: bool = False) -> Array:
        """Return (n, Q) for rows of solution features and a case."""
        parts = [
            self.sensitive(self.belief(rows[part], own, certain=certain), rows[part]).value
            for part in self._parts(len(rows))
            for own in [None if draws is None else draws[part]]
        ]
        return np.column_stack(
            [np.vstack(parts), *(rule(self.inputs_of(rows)) for rule in self.known)]
        )

    def costs(self, rows: Array, n_std: float) -> Array:
        """Return (n, M): each objective alone and in its own unit, so many deviations up."""
        alone = replace(self, limits=[], means=[], n_std=n_std)
        parts = [alone.columns(alone.belief(rows[part])).value for part in self._parts(len(rows))]
        return np.vstack(parts) * [objective.scale for objective in self.objectives]

    def columns(self, belief: Belief) -> Sensitive:
        """Return the costs, the means and the limits side by side, each in its scale."""
        return self._over_nodes(self._at_each_node(belief, 0))

    def sensitive(self, belief: Belief, rows: Array) -> Sensitive:
        """Return the one cost and the limits side by side, without the known ones."""
        return self._with_one_cost(self.columns(belief), rows)

    def program(self, context: Array, draws: Rows | None = None) -> Program:
        """Prepare a search for each row of ``context``: a solution's choices, and a case.

        If the models are draws, ``draws`` (n,) tells which of them each row takes as the truth.
        """
        own, k = self.domain.n_ordered, self.n_nodes
        size = self.narrowing.domain.n_ordered if self.narrowing else own
        contexts = self.at_nodes(np.pad(context, ((0, 0), (own, 0))))[0][:, size:]
        moments_at = self.models.fix_context(contexts, self._each(draws))

        def linearised(x: Array, numbers: Rows) -> tuple[Array, Array]:
            inputs, follows = self.at_nodes(rows := np.hstack([x, context[numbers]]))
            moments = moments_at(inputs[:, :size], (k * numbers[:, None] + np.arange(k)).ravel())
            belief = Belief(self.models, inputs, moments.mean.T, moments.std.T)
            values, by_mean, by_std, gradients = self._at_each_node(belief, size)
            for slopes, by_moment in zip(moments[2:], (by_mean, by_std), strict=True):
                gradients += by_moment @ np.ascontiguousarray(slopes.swapaxes(0, 1))
            gradients = gradients if follows is None else gradients * follows[:, None, :size]
            columns = Sensitive(values, by_mean[..., :0], by_std[..., :0], gradients)
            values, _, _, gradients = self._with_one_cost(self._over_nodes(columns), rows)
            gradients = gradients.reshape(*values.shape, k, size).sum(axis=2)
            if self.narrowing:
                gradients = self.narrowing.solution.narrowed(gradients, 0.0)[..., :own]
            known = [Computed(rule).linearised(self.inputs_of(rows), own) for rule in self.known]
            values = np.column_stack([values, *(value for value, _ in known)])
            return values, np.hstack([gradients, *(slope[:, None] for _, slope in known)])

        def program(x: Array, numbers: Rows) -> tuple[Array, Array]:
            parts = [linearised(x[part], numbers[part]) for part in self._parts(len(x))]
            return np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])

        return program

    @cached_property
    def cells(self) -> int:
        """Roughly the size of the largest array that one row needs."""
        quantities = [*self.objectives, *(each.quantity for each in (*self.means, *self.limits))]
        of_formulas = [each.cells for each in quantities if isinstance(each, Composed)]
        size = max([len(quantities) * (len(self.models) + self.domain.n_ordered), *of_formulas, 1])
        n_samples = len(self.scenarios.weights) if self.scenarios else 0
        return max(size * self.n_nodes, len(quantities) * n_samples)

    def _parts(self, count: int) -> list[slice]:
        step = max(CELLS_AT_ONCE // self.cells, 1)
        return [slice(start, start + step) for start in range(0, max(count, 1), step)]

    def _each(self, draws: Rows | None) -> Rows | None:
        return None if draws is None else draws.repeat(self.n_nodes)

    def _at_each_node(self, belief: Belief, n_ordered: int) -> Sensitive:
        parts = [
            Sensitive(
                *(part / cost.scale for part in cost.bound(belief, self.n_std, n_ordered, False))
            )
            for cost in self.objectives
        ]
        parts += [mean.excess(belief, n_ordered, False) for mean in self.means]
        parts += [limit.excess(belief, n_ordered, limit.on_output) for limit in self.limits]
        return Sensitive(*(np.stack(same, axis=1) for same in zip(*parts, strict=True)))

    def _over_nodes(self, columns: Sensitive) -> Sensitive:
        counts = len(self.objectives), len(self.means)
        return self.scenarios.reduced(columns, *counts) if self.scenarios else columns

    def _with_one_cost(self, columns: Sensitive, rows: Array) -> Sensitive:
        if (count := len(self.objectives) + len(self.means)) == 1:
            return columns
        value, *slopes = (part[:, :count] for part in columns)
        if self.n_setting:
            scales = np.array([objective.scale for objective in self.objectives])
            cost, factors = _chebyshev(value * scales, rows[:, -self.n_setting :])
            factors = factors * scales
        else:
            factors = np.append(1, self.prices)[None]
            cost = (factors * value).sum(axis=1)
        joined = cost, *((factors[..., None] * slope).sum(axis=1) for slope in slopes)
        pairs = zip(joined, columns, strict=True)
        return Sensitive(*(np.hstack([first[:, None], rest[:, count:]]) for first, rest in pairs))


def _chebyshev(value: Array, setting: Array) -> tuple[Array, Array]:
    """Return a soft maximum (n,) of the weighted costs (n, M), and its derivatives by them.

    Unlike a sum, it reaches concave fronts.
    """
    weights, ideal, spans = np.split(setting, 3, axis=1)
    scaled = (value - ideal) / spans
    terms = np.where(weights > 0, weights * scaled, -np.inf)
    largest = terms.max(axis=1)
    shares = np.exp((terms - largest[:, None]) / SOFTNESS)
    total = shares.sum(axis=1)
    factors = (weights * shares / total[:, None] + TIE_BREAK) / spans
    return largest + SOFTNESS * np.log(total) + TIE_BREAK * scaled.sum(axis=1), factors
