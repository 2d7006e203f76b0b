"""The design whose worst case on a surrogate is best. Rows are (design, disturbance) features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base import Array, Domain, Score, lowest, paired, scored
from pmto.surrogates._optim.criterion import Criterion
from pmto.surrogates._optim.search import Search

WORST_STARTS = 3  # Local worst cases of a design: at the best design, several tie.
WORST_STEPS = 6  # BFGS steps toward each.
DESIGN_STEPS = 10  # BFGS steps of a design against fixed disturbances.
KEPT_SCENARIOS = 10  # The worst starts, which join those disturbances.
SOFTNESSES = (0.02, 0.002)  # Temperatures of the soft maximum: smooth first, then sharp.
APART = 0.15  # In the unit cube. Closer starts are taken to share a basin.


def scenarios(domain: Domain, count: int, rng: np.random.Generator) -> Array:
    """Disturbances to start from. Half are corners, where worst cases often lie."""
    drawn = domain.draw(count, rng)
    drawn[::2, : domain.n_ordered] = drawn[::2, : domain.n_ordered].round()
    return np.unique(domain.snap(drawn), axis=0)


def _best_of_basins(candidates: Array, scores: Array, count: int) -> Array:
    """Return the best (n, count, d) of ``candidates`` (n, k, d), ``APART`` where possible."""
    chosen = []
    for _ in range(count):
        chosen.append(lowest(candidates, scores))
        scores = scores + 1e6 * (np.abs(candidates - chosen[-1][:, None]).max(axis=2) < APART)
    return np.stack(chosen, axis=1)


@dataclass(frozen=True)
class MinimaxProblem:
    """``cost`` takes rows of S design features and T disturbance features."""

    cost: Score
    designs: Domain
    disturbances: Domain

    def _gain(self, rows: Array) -> Array:
        """What an adversary lowers, on rows that have the disturbance first."""
        return -self.cost(np.roll(rows, -self.disturbances.n_features, axis=1))

    def costs(self, designs: Array, disturbances: Array) -> Array:
        """Return costs (n, k): ``designs`` (n, S) under ``disturbances``, (n, k, T) or (k, T)."""
        shape = (len(designs), *disturbances.shape[-2:])
        return -scored(self._gain, np.broadcast_to(disturbances, shape), designs)

    def worst_cases(self, designs: Array, starts: Array) -> Array:
        """Return local worst cases (n, WORST_STARTS, T) of ``designs`` (n, S), the worst first.

        ``starts`` is (n, k, T) or (k, T).
        """
        starts = np.broadcast_to(starts, (len(designs), *starts.shape[-2:]))
        selected = _best_of_basins(starts, -self.costs(designs, starts), WORST_STARTS)
        rows = np.hsplit(paired(selected, designs), [self.disturbances.n_features])
        found = Search(Criterion.of(self._gain, self.disturbances), WORST_STEPS).descend(*rows).x
        found = found.reshape(selected.shape)
        order = (-self.costs(designs, found)).argsort(axis=1)
        return np.take_along_axis(found, order[..., None], axis=1)

    def best_designs(self, candidates: Array, starts: Array, count: int) -> Array:
        """Return the best designs of ``count`` basins, the best first.

        Each is improved against its own worst disturbances, which are then searched anew.

        ``candidates`` is (n, S), the disturbances ``starts`` are (k, T), and the result is (count,
        S).
        """
        worst = self.costs(candidates, starts).max(axis=1)
        designs = chosen = _best_of_basins(candidates[None], worst[None], count)[0]
        own = np.broadcast_to(starts, (count, *starts.shape))
        for softness in SOFTNESSES:
            own = np.concatenate([self.worst_cases(designs, own), own], axis=1)
            rows = (-self.costs(designs, own)).argsort(axis=1)[:, :KEPT_SCENARIOS]
            kept = np.concatenate(
                [own[:, :WORST_STARTS], np.take_along_axis(own, rows[..., None], axis=1)], axis=1
            )
            designs = self._improved(designs, kept, softness)
        options = np.vstack([designs, chosen])
        worst_cases = self.worst_cases(options, np.tile(own, (2, 1, 1)))
        worst = self.costs(options, worst_cases[:, :1]).reshape(2, count)
        return np.where((worst[0] <= worst[1])[:, None], designs, chosen)[
            worst.min(axis=0).argsort()
        ]

    def _improved(self, designs: Array, against: Array, softness: float) -> Array:
        """Lower the soft maximum of each of ``designs`` (n, S) over its ``against`` (n, k, T)."""
        size = self.designs.n_features

        def soft_worst(rows: Array) -> Array:
            each = paired(against[rows[:, size].astype(np.intp)], rows[:, :size])
            costs = self.cost(np.roll(each, size, axis=1)).reshape(len(rows), -1)
            return softness * np.logaddexp.reduce(costs / softness, axis=1)

        numbers = np.arange(len(designs), dtype=np.float64)[:, None]
        search = Search(Criterion.of(soft_worst, self.designs), DESIGN_STEPS)
        return search.descend(designs, numbers).x
