"""The numbers that a criterion is made of, as functions of K surrogates' values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from pmto.surrogates._base import Array, Domain, Rows, Score
from pmto.surrogates._predict import ModelList, Surrogate

DIFFERENCE = 1e-6


@dataclass(frozen=True)
class Belief:
    """The K surrogates' means and standard deviations (n, K), at ``inputs`` (n, S + T)."""

    models: Sequence[Surrogate]
    inputs: Array
    mean: Array
    std: Array

    @classmethod
    def at(
        cls, models: ModelList, inputs: Array, draws: Rows | None = None, *, certain: bool = False
    ) -> Belief:
        """``certain`` takes the variances as 0, which is quicker."""
        moments = models.moments(inputs, draws, with_std=not certain)
        return cls(models, inputs, moments.mean.T, moments.std.T)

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
class Computed:
    """A ``function`` of the inputs that needs no surrogate, with its gradient by differences."""

    function: Score
    scale: float = 1.0

    @property
    def key(self) -> int:
        return id(self.function)

    @property
    def model_numbers(self) -> list[int]:
        return []

    def linearised(self, inputs: Array, n_ordered: int) -> tuple[Array, Array]:
        """Return the values (n,) at ``inputs`` (n, D), and their gradients (n, V)."""
        steps = np.where(inputs[:, :n_ordered] < 0.5, DIFFERENCE, -DIFFERENCE)
        moved = np.repeat(inputs[:, None], n_ordered + 1, axis=1)
        moved[:, np.arange(n_ordered), np.arange(n_ordered)] += steps
        values = self.function(moved.reshape(-1, inputs.shape[1])).reshape(moved.shape[:2])
        return values[:, -1], (values[:, :-1] - values[:, -1:]) / steps

    def bound(self, belief: Belief, n_std: float, n_ordered: int, noisy: bool) -> Sensitive:
        value, gradient = self.linearised(belief.inputs, n_ordered)
        return Sensitive(value, 0 * belief.mean, 0 * belief.mean, gradient)

    def quantiles(self, belief: Belief, n_std: Array) -> Array:
        return self.function(belief.inputs)[:, None] + 0 * n_std


@dataclass(frozen=True)
class Highest:
    """The highest of some ``members``, taken to err together. It is only forecast."""

    SAVED_KIND: ClassVar = "highest"

    members: Sequence[Quantity]

    @property
    def key(self) -> str:
        return ""

    def quantiles(self, belief: Belief, n_std: Array) -> Array:
        return np.max([member.quantiles(belief, n_std) for member in self.members], axis=0)


def interpolated(rule: Score, domain: Domain) -> Score:
    """Continue a rule linearly between whole numbers, so that a search can slide along its edge."""
    return rule if domain.real_features.all() else partial(_between, rule, domain)


def _between(rule: Score, domain: Domain, inputs: Array) -> Array:
    x, tasks = np.hsplit(inputs, [domain.n_features])
    legal = domain.snap(x)
    values = base = rule(inputs)
    for neighbour in domain.neighbours(legal) if (x != legal).any() else ():
        step = neighbour - legal
        shares = np.vecdot(x - legal, step) / np.maximum(np.vecdot(step, step), 1e-300)
        if (shares > 0).any():
            beside = np.hstack([np.where(step != 0, neighbour, x), tasks])
            values = values + shares.clip(0, 1) * (rule(beside) - base)
    return values
