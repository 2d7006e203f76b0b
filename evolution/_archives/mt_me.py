"""Multi-Task MAP-Elites (Mouret and Maguire, arXiv:2003.04407)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.evolution._archives.archive import USUAL_BATCH, ArchiveSolver, insert
from pmto.evolution._base import Brood, Search, option
from pmto.evolution._operators import (
    UCB1,
    Crossover,
    IsoLine,
    a_crossover,
    nearest_entrant,
    positions,
    several,
    tournament_shape,
)
from pmto.problems._base import whole_number
from pmto.problems._spaces import Array

LEAST_SAMPLED = 10  # Iso+line steps between elites, so a few tasks need several starts.
MOST_SAMPLED_AT_ONCE = 2**16  # A huge `initial` must not fill the memory.
LARGEST_TOURNAMENT = 100_000  # A batch's distances to so many take 400 MB.


def tournament_size(name: str, size: int) -> int:
    if (size := whole_number(name, size)) > LARGEST_TOURNAMENT:
        raise ValueError(f"{name} can be at most {LARGEST_TOURNAMENT:,}, but got {size:,}")
    return size


@dataclass(frozen=True, kw_only=True)
class MTME(ArchiveSolver):
    """Two random elites are crossed, and a tournament picks a task near the first one's.

    A bandit picks the tournament's size among ``sizes``; unlike tasks are drawn uniformly.
    ``initial`` random solutions come first: by default a tenth of the tasks, and at least 10.
    """

    name = "mt-me"
    _summary = "For cheap evaluations: MAP-Elites with one elite for each of many tasks"

    crossover: Crossover = option(IsoLine(0.01, 0.2), a_crossover)
    sizes: tuple[int, ...] = option((1, 10, 50, 100, 500), several(tournament_size))
    initial: int | None = option(None, whole_number)

    def start(self, search: Search) -> None:
        super().start(search)
        search.state.pulls, search.state.rewards = np.zeros((2, len(self.sizes)))

    def propose(self, search: Search, count: int) -> Brood:
        state, rng, count = search.state, search.rng, self._batch(search, count)
        missing = (self.initial or max(search.n_tasks // 10, LEAST_SAMPLED)) - state.n_sampled
        filled = (state.costs < np.inf).nonzero()[0]
        if missing > 0 or not len(filled):
            return self._sampled(
                search, min(missing, MOST_SAMPLED_AT_ONCE) if missing > 0 else count
            )
        parents = filled[positions(len(filled), (2, count), rng)]
        genes = state.genes.take(parents, axis=0)
        arm, features = UCB1()(state.pulls, state.rewards, rng), search.features
        if features is None or self.sizes[arm] == 1:
            tasks = positions(search.n_tasks, count, rng)
        else:
            entrants = positions(search.n_tasks, tournament_shape(count, self.sizes[arm]), rng)
            homes = features.take(parents[0], axis=0)
            tasks = entrants.take(nearest_entrant(homes, features.take(entrants, axis=0)))
        return Brood(self.crossover.child(genes[0], genes[1], rng), tasks, sampled=False, arm=arm)

    def absorb(self, search: Search, brood: Brood, costs: Array) -> None:
        inserted, _ = insert(search.state, brood.tasks, brood.genes, costs, ties=False)
        if not brood.sampled and (n_told := np.count_nonzero(brood.told)):
            # The paper's reward counts insertions, so batches of any size are put on one scale.
            search.state.pulls[brood.arm] += 1
            search.state.rewards[brood.arm] += len(inserted) * (self.batch or USUAL_BATCH) / n_told
