"""What makes a solution good, given the surrogates: one cost to lower, and any number of limits.

A *case* is a row of task features, followed for M > 1 objectives by their weights, ideal costs
and spans, M of each. K is the number of surrogates, and Q = 1 + L counts the cost and the limits.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from pmto.surrogates._base import Array, Domain, Rows, Score
from pmto.surrogates._optim.sqp import Program
from pmto.surrogates._predict import MomentsAt, Surrogate

# The Chebyshev scalarisation: how soft its maximum is, and the weight of the plain sum that keeps
# dominated solutions out. Both are in units of the front's span.
SOFTNESS, TIE_BREAK = 0.01, 0.005
DIFFERENCE = 1e-6


@dataclass(frozen=True)
class Belief:
    """The K surrogates' means and standard deviations (n, K), at ``inputs`` (n, S + T)."""

    models: Sequence[Surrogate]
    inputs: Array
    mean: Array
    std: Array

    @classmethod
    def at(cls, models: Sequence[Surrogate], inputs: Array, *, certain: bool = False) -> Belief:
        """``certain`` takes the variances as 0, which is quicker."""
        mean, std = np.zeros((2, len(inputs), len(models)))
        for k, model in enumerate(models):
            if certain:
                mean[:, k] = model.gp.mean(inputs)
            else:
                mean[:, k], std[:, k] = model.gp.predict(inputs)
        return cls(models, inputs, mean, std)

    def __getitem__(self, rows: slice) -> Belief:
        return Belief(self.models, self.inputs[rows], self.mean[rows], self.std[rows])


class Sensitive(NamedTuple):
    """A value (n, ...), with its derivatives by the means (n, ..., K), the standard deviations,
    and the ordered features (n, ..., V) other than through those."""

    value: Array
    by_mean: Array
    by_std: Array
    by_x: Array


class Quantity(Protocol):
    """A number that depends on the outputs."""

    @property
    def scale(self) -> float:
        """Roughly how much it varies."""

    @property
    def key(self) -> int | str:
        """What tells it from other quantities."""

    @property
    def model_numbers(self) -> list[int]:
        """The surrogates that it depends on."""

    def bound(self, belief: Belief, n_std: float, n_ordered: int, noisy: bool) -> Sensitive:
        """Return a value that lies ``n_std`` standard deviations above the expected one.

        With ``noisy`` these are of one more result, and otherwise of the mean of many.
        """

    def quantiles(self, belief: Belief, n_std: Array) -> Array:
        """Return (n, ..., len(n_std)): what one more result would show, so many deviations up."""


@dataclass(frozen=True)
class Modelled:
    """The output of surrogate number ``index``."""

    SAVED_KIND: ClassVar = "modelled"

    index: int
    scale: float

    @property
    def key(self) -> int:
        return self.index

    @property
    def model_numbers(self) -> list[int]:
        return [self.index]

    def bound(self, belief: Belief, n_std: float, n_ordered: int, noisy: bool) -> Sensitive:
        model, std = belief.models[self.index], belief.std[:, self.index]
        spread = np.sqrt(std**2 + model.gp.noise) if noisy else std
        reach = n_std * model.sign * model.inflation
        value, slope = model.unwarped(belief.mean[:, self.index] + reach * spread)
        by_mean, by_std = np.zeros((2, *belief.mean.shape))
        by_mean[:, self.index] = slope
        by_std[:, self.index] = slope * reach * (std / spread if noisy else 1)
        return Sensitive(value, by_mean, by_std, np.zeros((len(std), n_ordered)))

    def quantiles(self, belief: Belief, n_std: Array) -> Array:
        values = np.column_stack([self.bound(belief, each, 0, True).value for each in n_std])
        return belief.models[self.index].as_seen(values)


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


@dataclass(frozen=True)
class Criterion:
    """``objectives`` are costs, taken ``n_std`` standard deviations above what is expected.

    ``known`` are limits on the inputs alone.
    """

    domain: Domain
    models: Sequence[Surrogate]
    objectives: Sequence[Quantity]
    limits: Sequence[Limit]
    known: Sequence[Score]
    n_std: float

    @property
    def n_setting(self) -> int:
        return 3 * len(self.objectives) if len(self.objectives) > 1 else 0

    def inputs_of(self, rows: Array) -> Array:
        """Drop the objectives' setting from rows that end in a case."""
        return rows[:, : rows.shape[1] - self.n_setting]

    def belief(self, rows: Array, *, certain: bool = False) -> Belief:
        """``rows`` hold solution features and a case."""
        return Belief.at(self.models, self.inputs_of(rows), certain=certain)

    def values(self, rows: Array, *, certain: bool = False) -> Array:
        """Return (n, Q) for rows of solution features and a case."""
        modelled = self.sensitive(self.belief(rows, certain=certain), rows).value
        return np.column_stack([modelled, *(rule(self.inputs_of(rows)) for rule in self.known)])

    def sensitive(self, belief: Belief, rows: Array) -> Sensitive:
        """Return the cost and the limits on outputs, side by side along the second axis."""
        size = self.domain.n_ordered
        costs = [each.bound(belief, self.n_std, size, False) for each in self.objectives]
        if len(costs) == 1:
            parts = [Sensitive(*(part / self.objectives[0].scale for part in costs[0]))]
        else:
            parts = [_chebyshev(costs, rows[:, -self.n_setting :])]
        for limit in self.limits:
            value, *slopes = limit.quantity.bound(
                belief, limit.sign * limit.n_std, size, limit.on_output
            )
            factor = limit.sign / limit.quantity.scale
            parts.append(
                Sensitive(
                    *(
                        part * factor
                        for part in (value - limit.level + limit.sign * limit.clearance, *slopes)
                    )
                )
            )
        return Sensitive(*(np.stack(same, axis=1) for same in zip(*parts, strict=True)))

    def program(self, context: Array, sources: Sequence[MomentsAt] | None = None) -> Program:
        """Prepare a search for each row of ``context``: a solution's choices, and a case.

        ``sources`` stand in for the surrogates' own moments, one for each.
        """
        if sources is None:
            sources = [model.gp.fix_context(self.inputs_of(context)) for model in self.models]

        def program(x: Array, numbers: Rows) -> tuple[Array, Array]:
            rows, moments = np.hstack([x, context[numbers]]), [at(x, numbers) for at in sources]
            mean, std = (np.column_stack([each[i] for each in moments]) for i in (0, 1))
            inputs = self.inputs_of(rows)
            values, by_mean, by_std, gradients = self.sensitive(
                Belief(self.models, inputs, mean, std), rows
            )
            for k, each in enumerate(moments):
                gradients += by_mean[:, :, k, None] * each.mean_gradient[:, None]
                gradients += by_std[:, :, k, None] * each.std_gradient[:, None]
            for rule in self.known:
                value, gradient = _differenced(rule, inputs, x.shape[1])
                values = np.column_stack([values, value])
                gradients = np.concatenate([gradients, gradient[:, None]], axis=1)
            return values, gradients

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


def _differenced(rule: Score, inputs: Array, size: int) -> tuple[Array, Array]:
    steps = np.where(inputs[:, :size] < 0.5, DIFFERENCE, -DIFFERENCE)
    moved = np.repeat(inputs[:, None], size + 1, axis=1)
    moved[:, np.arange(size), np.arange(size)] += steps
    values = rule(moved.reshape(-1, inputs.shape[1])).reshape(len(inputs), size + 1)
    return values[:, -1], (values[:, :-1] - values[:, -1:]) / steps
