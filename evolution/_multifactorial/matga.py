"""MaTGA (Chen et al., 2020): a task now and then copies from one that has helped and is alike.

Only the DE form is public. Breeding by a GA in its place is our definition.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.evolution._base import Brood, Search, option
from pmto.evolution._multifactorial.population import Genetic, each_task, own_tasks
from pmto.evolution._operators import Ints, binomial, roulette
from pmto.problems._base import positive_number, share, whole_number
from pmto.problems._spaces import Array

CROSSINGS = (0.1, 0.9)  # The range of a transfer's crossover rate, as published.
REWARD_BOUNDS = (1e-100, 1e100)  # Rewards change by a factor each time, and must stay finite.


@dataclass(frozen=True, kw_only=True)
class MaTGA(Genetic):
    """A task transfers in a share ``transfer_rate`` of generations.

    A source's reward is divided by ``reward_factor`` when it helps, and multiplied otherwise.
    Scores fade by ``decay``. Likeness is judged on archives of ``archive_size`` populations,
    which each member enters at ``archive_rate``.
    """

    name = "matga"
    _summary = "Many-task GA that picks a source by likeness and past help"

    transfer_rate: float = option(0.1, share)
    reward_factor: float = option(0.8, positive_number)
    decay: float = option(0.8, share)
    archive_size: int = option(3, whole_number)
    archive_rate: float = option(0.2, share)

    def start(self, search: Search) -> None:
        super().start(search)
        search.state.rewards = 1 - np.eye(search.n_tasks)
        search.state.scores = np.zeros((search.n_tasks, search.n_tasks))

    def founded(self, search: Search) -> None:
        state = search.state
        state.archives = np.tile(state.genes, (1, self.archive_size, 1))
        state.n_archived = np.full(search.n_tasks, state.genes.shape[1])

    def breed(self, search: Search) -> Brood:
        state, rng = search.state, search.rng
        children, sources = self.offspring(search, self.pairs(search)), own_tasks(search)
        takers = np.flatnonzero(
            rng.random(search.n_tasks) < self.transfer_rate * (len(sources) > 1)
        )
        if len(takers):
            gaps = divergences(state.archives, state.n_archived, search.sizes, takers)
            state.scores[takers] *= self.decay
            state.scores[takers] += state.rewards[takers] / (1 + np.log1p(gaps))
            sources[takers] = roulette(state.scores[takers], rng)[:, None]
            picks = rng.integers(sources.shape[1], size=sources[takers].shape)
            own, donors = state.genes[takers], state.genes[sources[takers], picks]
            rows = (genes.reshape(picks.size, -1) for genes in (own, donors))
            mixed = binomial(next(rows), next(rows), rng.uniform(*CROSSINGS, picks.size), rng)
            children[takers] = mixed.reshape(own.shape)
        return each_task(children, sources, takers=takers)

    def select(self, search: Search, brood: Brood, costs: Array) -> np.ndarray:
        state, takers = search.state, brood.takers
        bests, is_trial = state.costs[takers, 0], brood.sources != brood.tasks
        replaces = is_trial & (costs <= state.costs.ravel()) & (costs < np.inf)
        places = replaces.reshape(state.costs.shape)
        state.genes[places], state.costs[places] = brood.genes[replaces], costs[replaces]
        stays = self.survive(search, brood, np.where(is_trial, np.nan, costs))
        route = takers, brood.sources.reshape(places.shape)[takers, 0]
        factors = self.reward_factor ** np.where(state.costs[takers, 0] < bests, -1, 1)
        state.rewards[route] = np.clip(state.rewards[route] * factors, *REWARD_BOUNDS)
        self._archive(search)
        return stays | replaces

    def _archive(self, search: Search) -> None:
        state, capacity = search.state, search.state.archives.shape[1]
        enters = search.rng.random(state.costs.shape) < self.archive_rate
        slots = (state.n_archived[:, None] + enters.cumsum(axis=1) - 1)[enters]
        slots = np.where(slots < capacity, slots, search.rng.integers(capacity, size=len(slots)))
        state.archives[np.nonzero(enters)[0], slots] = state.genes[enters]
        state.n_archived = np.minimum(state.n_archived + enters.sum(axis=1), capacity)

    def rates(self, search: Search) -> Array:
        totals = search.state.scores.sum(axis=1, keepdims=True)
        return self.transfer_rate * search.state.scores / np.where(totals > 0, totals, 1)


def divergences(archives: Array, counts: Ints, sizes: Ints, takers: Ints) -> Array:
    """Return the symmetrised KL divergence of each taker's normal model from every task's.

    ``archives`` is (tasks, capacity, genes), ``counts`` and ``sizes`` are (tasks,), and the
    result is (takers, tasks).
    """
    held = (np.arange(archives.shape[1]) < counts[:, None])[..., None]
    means = (archives * held).sum(axis=1) / counts[:, None]
    centred = (archives - means[:, None]) * held
    covariances = centred.swapaxes(1, 2) @ centred / (counts - 1)[:, None, None]
    shared = np.minimum(sizes[takers, None], sizes)
    result = np.zeros(shared.shape)
    for size in np.unique(shared):
        spreads = covariances[:, :size, :size]
        inverses = np.linalg.pinv(spreads, hermitian=True)
        flat, flat_inverses = spreads.reshape(len(sizes), -1), inverses.reshape(len(sizes), -1)
        gaps = means[takers, None, :size] - means[:, :size]
        across = gaps.swapaxes(0, 1)
        there = flat[takers] @ flat_inverses.T + (across @ inverses * across).sum(axis=2).T
        back = flat_inverses[takers] @ flat.T + (gaps @ inverses[takers] * gaps).sum(axis=2)
        result = np.where(shared == size, (np.abs(there - size) + np.abs(back - size)) / 4, result)
    return result
