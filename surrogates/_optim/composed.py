"""Quantities that are a user's formula of the simulator's outputs.

Their distribution comes from passing a few fixed draws of the outputs through the formula.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, reduce
from statistics import NormalDist
from typing import ClassVar, Protocol

import numpy as np

from pmto.surrogates._base import Array
from pmto.surrogates._optim.quantities import Belief, Sensitive
from pmto.surrogates._predict import RawOutput

LEAST_SIGNS, QUANTILE_DRAWS, CELLS_AT_ONCE = 4, 101, 2**19


class Evaluated(Protocol):
    @property
    def value(self) -> Array:
        """Shape (draws, n), with one more axis for a list."""

    def gradient(self, seed: Array) -> tuple[Mapping[str, Array], Array]:
        """Return that of ``seed · value`` by each output, and by the ordered features.

        All have the leading shape (draws, n).
        """


class Composer(Protocol):
    """The user's formulas, which this package cannot parse."""

    def __call__(self, name: str, outputs: Mapping[str, Array], inputs: Array) -> Evaluated:
        """``outputs`` have the leading shape (draws, n), and ``inputs`` is (n, D)."""


@dataclass(frozen=True)
class Composed:
    """``sign`` times the formula ``name``, which needs ``outputs``. A raw output is its own."""

    SAVED_KIND: ClassVar = "composed"

    name: str
    sign: float
    outputs: Sequence[RawOutput]
    scale: float
    composer: Composer = field(metadata={"saved": False})

    @property
    def key(self) -> str:
        return self.name

    @property
    def model_numbers(self) -> list[int]:
        return [k for output in self.outputs for k in output.models]

    @property
    def cells(self) -> int:
        """The size of the draws of one row."""
        return len(_signs(len(self.model_numbers))) * self._longest

    @property
    def _longest(self) -> int:
        return max((output.centre.size for output in self.outputs), default=1)

    def bound(self, belief: Belief, n_std: float, n_ordered: int, noisy: bool) -> Sensitive:
        """The draws lie at least ``n_std`` out, where the formula may bend or change its branch."""
        reach = max(abs(n_std), 1)
        count = len(self.model_numbers)
        uncertain = count and (belief.std.any() or (noisy and n_std))
        normals = reach * _signs(count) if uncertain else np.zeros((1, count))
        drawn = _Drawn(self.outputs, belief, normals, noisy)
        evaluated = self.composer(self.name, drawn.values, belief.inputs)
        values = self.sign * evaluated.value
        mean = sum(values) / len(values)
        spread = np.sqrt(sum(np.square(values - mean)) / len(values))
        seed = 1 + n_std / reach * (values - mean) / np.maximum(spread, 1e-100)
        by_outputs, by_x = evaluated.gradient(self.sign * seed / len(values))
        by_mean, by_std = drawn.by_moments(by_outputs)
        return Sensitive(
            mean + n_std / reach * spread, by_mean, by_std, reduce(np.add, by_x)[:, :n_ordered]
        )

    def samples(self, belief: Belief) -> Array:
        """Return (draws, n), or (draws, n, length): what one more result may be."""
        normals = _normals(len(self.model_numbers))
        drawn = _Drawn(self.outputs, belief, normals, True)
        return self.sign * self.composer(self.name, drawn.values, belief.inputs).value

    def quantiles(self, belief: Belief, n_std: Array) -> Array:
        levels = [NormalDist().cdf(each) for each in n_std]
        step = max(CELLS_AT_ONCE // (QUANTILE_DRAWS * self._longest), 1)
        parts = (belief[start : start + step] for start in range(0, len(belief.inputs) or 1, step))
        found = [np.quantile(self.samples(part), levels, axis=0) for part in parts]
        return np.moveaxis(np.concatenate(found, axis=1), 0, -1)


class _Drawn:
    """The outputs, ``normals`` (draws, parts) standard deviations from the surrogates' means."""

    def __init__(
        self, outputs: Sequence[RawOutput], belief: Belief, normals: Array, noisy: bool
    ) -> None:
        self.outputs, self.belief = outputs, belief
        self.values: dict[str, Array] = {}
        self._by_sum: dict[str, Array | float] = {}
        self._by_moments: dict[int, tuple[Array, Array]] = {}
        columns = iter(normals.T[:, :, None])
        for output in outputs:
            parts = np.empty((len(normals), len(belief.inputs), len(output.models)))
            for part, k in enumerate(output.models):
                parts[..., part] = self._part(k, next(columns), noisy)
            found = output.of_parts(parts)
            self.values[output.name], self._by_sum[output.name] = found

    def _part(self, k: int, normals: Array, noisy: bool) -> Array:
        model, std = self.belief.models[k], self.belief.std[:, k]
        spread = np.sqrt(std**2 + model.gp.noise) if noisy else std
        values, slope = model.unwarped(self.belief.mean[:, k] + model.inflation * normals * spread)
        if model.rests.any():
            seen = model.as_seen(values)
            values, slope = seen, slope * (seen == values)
        self._by_moments[k] = slope, model.inflation * normals * (std / spread if noisy else 1)
        return values

    def by_moments(self, by_outputs: Mapping[str, Array]) -> tuple[Array, Array]:
        """Turn gradients by the drawn outputs into ones (n, K) by the means and the deviations."""
        by_mean, by_std = np.zeros((2, *self.belief.mean.shape))
        for output in self.outputs:
            by_parts = output.by_parts(by_outputs[output.name] * self._by_sum[output.name])
            for part, k in enumerate(output.models):
                slope, stretch = self._by_moments[k]
                by_latent = by_parts[..., part] * slope
                # Draw by draw: NumPy's own sum would round one row differently from many.
                by_mean[:, k], by_std[:, k] = sum(by_latent), sum(by_latent * stretch)
        return by_mean, by_std


@cache
def _signs(count: int) -> Array:
    """Return (draws, count): Hadamard columns, whose mean is 0 and whose covariance is I."""
    signs = np.ones((1, 1))
    while len(signs) < max(count + 1, LEAST_SIGNS):
        signs = np.block([[signs, signs], [signs, -signs]])
    # Columns with an odd number of bits come first. Among them, no product of two is a third.
    order = sorted(range(1, len(signs)), key=lambda column: column.bit_count() % 2 == 0)
    return signs[:, order[:count]]


@cache
def _normals(count: int) -> Array:
    """Return (draws, count): a Latin hypercube of normal values, the same on every machine."""
    levels = [NormalDist().inv_cdf((i + 0.5) / QUANTILE_DRAWS) for i in range(QUANTILE_DRAWS)]
    orders = np.arange(1, QUANTILE_DRAWS + 1)[:, None] ** 2 * np.arange(1, count + 1) * 7919 % 10007
    return np.array(levels)[orders.argsort(axis=0, kind="stable")]
