"""Priors, which stand in a model for the hyperparameters that are still to be fitted."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from pmto.surrogates._base import Array, ArrayOrTensor, leaves, namespace, tree_map

Model = TypeVar("Model")
REACH = 4.0  # Standard deviations from the mean, within which a fit stays unless told otherwise.


def positive(raw: ArrayOrTensor) -> ArrayOrTensor:
    return namespace(raw).exp(raw)


@dataclass(frozen=True, eq=False, match_args=False)
class Prior:
    """A hyperparameter is ``scale · link(raw)``, and ``raw`` is normal: by default its logarithm.

    The numbers broadcast to ``shape``. ``start``, ``low``, ``high`` and ``step``, which is Adam's
    rate, are those of ``raw``. A prior that stands in two places makes them one hyperparameter.
    """

    mean: Any
    std: Any
    shape: tuple[int, ...] = (1, 1)
    link: Callable[[ArrayOrTensor], ArrayOrTensor] | None = positive
    scale: Any = 1.0
    start: Any = None
    low: Any = None
    high: Any = None
    step: Any = 1.0

    def table(self) -> Array:
        """Return (7, size): the mean, std, scale, start, low, high and step of each entry."""
        start = self.mean if self.start is None else self.start
        low = self.mean - REACH * self.std if self.low is None else self.low
        high = self.mean + REACH * self.std if self.high is None else self.high
        table = np.empty((7, *self.shape))
        for row, values in enumerate(
            (self.mean, self.std, self.scale, start, low, high, self.step)
        ):
            table[row] = values
        return table.reshape(7, math.prod(self.shape))


class Hyperparameters:
    """Lays out the raw values of a model's priors as one vector, ``theta`` (p,)."""

    def __init__(self, model: Any) -> None:
        self.priors = list(dict.fromkeys(x for x in leaves(model) if isinstance(x, Prior)))
        self.sizes = [math.prod(prior.shape) for prior in self.priors]
        table = np.hstack([prior.table() for prior in self.priors])
        self.mean, self.std, self.scale, self.start, self.low, self.high, self.step = table

    def part(self, theta: Array, prior: Prior) -> Array:
        """Return a writable view of one prior's raw values."""
        start = sum(self.sizes[: (number := self.priors.index(prior))])
        return theta[start : start + self.sizes[number]].reshape(prior.shape)

    def neg_log_prior(self, theta: Array) -> float:
        """Return it, up to a constant."""
        return 0.5 * float(np.square((theta - self.mean) / self.std).sum())

    def jittered(self, theta: Array, share: float, rng: np.random.Generator) -> Array:
        """Move those that may have either sign by a ``share`` of their std: 0 is a saddle point."""
        signed = np.repeat([prior.link is None for prior in self.priors], self.sizes)
        moves = (signed & (self.mean == 0)) * share * self.std * rng.standard_normal(len(theta))
        return np.clip(theta + moves, self.low, self.high)

    def bind(self, model: Model, theta: Array) -> Model:
        """Return the model with values in place of its priors."""
        parts = np.split(np.stack([theta, self.scale]), np.cumsum(self.sizes)[:-1], axis=1)
        values = [
            (scale * (prior.link(raw) if prior.link else raw)).reshape(prior.shape)
            for prior, (raw, scale) in zip(self.priors, parts, strict=True)
        ]
        known = dict(zip(self.priors, values, strict=True))
        return tree_map(lambda leaf: known[leaf] if isinstance(leaf, Prior) else leaf, model)
