"""Disturbances and scatter: the cases over which a solution's cost and limits are taken.

The surrogates are asked at k *nodes* only. Their values at N random *samples* are interpolated
from those, so a share such as 95 % is resolved finely at the price of a few queries.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base import Array, Rows
from pmto.surrogates._optim.quantities import Sensitive

WINDOW = 0.3  # A quantile is the mean of the ranks within this share of its tail, to be smooth.


@dataclass(frozen=True)
class Scenarios:
    """At each node, the ``disturbed`` features take the values ``disturbances`` (k, ·), and the
    ``scattered`` ones move by ``normals`` (k, ·) standard deviations.

    ``spreads`` (·, G) has those deviations at G even places of each feature's range. ``weights``
    (N, k) interpolate the samples. The first ``n_drawn`` are equally likely, and the others are
    extremes, which only a worst case looks at. ``softness`` is the temperature of the soft
    maximum that stands for the worst cost; at 0, the mean cost counts.
    """

    disturbed: Rows
    disturbances: Array
    scattered: Rows
    normals: Array
    spreads: Array
    weights: Array
    n_drawn: int
    reliability: float
    softness: float

    def __len__(self) -> int:
        return len(self.normals)

    def moved(self, inputs: Array) -> tuple[Array, Array]:
        """Return ``inputs`` (n, D) at each node, and each feature's derivative; both (n, k, D)."""
        places = inputs[:, self.scattered].clip(0, 1) * (cells := self.spreads.shape[1] - 1)
        left, each = np.minimum(places.astype(np.intp), cells - 1), np.arange(len(self.scattered))
        rises = self.spreads[each, left + 1] - self.spreads[each, left]
        spreads = self.spreads[each, left] + (places - left) * rises
        points = inputs[:, None].repeat(len(self), axis=1)
        slopes = np.ones_like(points)
        points[..., self.disturbed] = self.disturbances
        points[..., self.scattered] += self.normals * spreads[:, None]
        slopes[..., self.scattered] += self.normals * cells * rises[:, None]
        return points, slopes

    def sampled(self, values: Array, count: int | None = None) -> Array:
        """From ``values`` (n·k, …) at the nodes, to (n, count, …) at the first samples."""
        at_nodes = values.reshape(
            len(values) // len(self), len(self), np.prod(values.shape[1:], dtype=int)
        )
        found = self.weights[:count] @ np.ascontiguousarray(at_nodes)
        return found.reshape(*found.shape[:2], *values.shape[1:])

    def reduced(self, columns: Sensitive, n_costs: int, n_means: int) -> Sensitive:
        """Take each of the costs, means and limits (n·k, C) over the samples.

        The values (n, C) keep a slope for each node: (n·k, C, Z) becomes (n, C, k·Z).
        """
        samples, first = np.ascontiguousarray(self.sampled(columns.value).mT), n_costs + n_means
        shares = np.zeros_like(samples)
        shares[..., : self.n_drawn] = 1 / self.n_drawn
        if self.softness:
            worst = samples[:, :n_costs].max(axis=2, keepdims=True)
            heights = np.exp(((samples[:, :n_costs] - worst) / self.softness).clip(-200))
            shares[:, :n_costs] = heights / heights.sum(axis=2, keepdims=True)
        shares[:, first:] = self._quantile_shares(samples[:, first:])
        values = (shares * samples).sum(axis=2)
        if self.softness:
            values[:, :n_costs] = worst[..., 0] + self.softness * np.log(heights.sum(axis=2))
        joint = self._joint_shares(samples[:, first:], shares[:, first:], values[:, first:])
        values[:, first:] += (joint * samples[:, first:]).sum(axis=(1, 2))[:, None]
        own, common = ((each @ self.weights)[..., None] for each in (shares, joint))

        def mixed(slopes: Array) -> Array:
            by_node = slopes.reshape(len(values), len(self), *slopes.shape[1:]).swapaxes(1, 2)
            found = own * by_node
            found[:, first:] += (common * by_node[:, first:]).sum(axis=1, keepdims=True)
            return found.reshape(*values.shape, len(self) * slopes.shape[2])

        return Sensitive(values, *map(mixed, columns[1:]))

    def _quantile_shares(self, samples: Array) -> Array:
        """Return the weights that give the ``reliability`` quantile along the last axis."""
        count = self.n_drawn if self.reliability < 1 else samples.shape[-1]
        rank = min(int(self.reliability * count), count - 1)
        reach = int(WINDOW * min(rank, count - 1 - rank))
        window = samples[..., :count].argsort(axis=-1)[..., rank - reach : rank + reach + 1]
        shares = np.zeros_like(samples)
        np.put_along_axis(shares, window, 1 / window.shape[-1], axis=-1)
        return shares

    def _joint_shares(self, samples: Array, shares: Array, quantiles: Array) -> Array:
        """All limits must hold together, and the quantile of the worst exceeds each one's own.

        Return the weights (n, L, N) of that excess over the highest. Each limit is raised by it.
        """
        if (count := samples.shape[1]) < 2:
            return 0 * shares
        numbers = np.arange(count)[:, None]
        of_worst = self._quantile_shares(samples.max(axis=1))[:, None]
        is_highest = numbers == quantiles.argmax(axis=1)[:, None, None]
        return of_worst * (numbers == samples.argmax(axis=1)[:, None]) - is_highest * shares
