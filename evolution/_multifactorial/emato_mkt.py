"""EMaTO-MKT (Liang et al., 2022): a stalling task samples from clusters of its nearest tasks.

Individuals are the samples of the distance between tasks, and many tasks use random Fourier
features for it; both are our definitions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pmto.evolution._base import Brood, Search, option
from pmto.evolution._multifactorial.population import Genetic, each_task, gains, own_tasks
from pmto.evolution._operators import Ints, clipped, roulette
from pmto.problems._base import positive_number, share, switch, whole_number
from pmto.problems._spaces import Array

MOST_EXACT_TASKS = 100  # The exact distances take time as the square of all tasks' members.
N_WAVES = 128  # Only the order of the nearest tasks matters, so a rough kernel will do.
MOST_ROUNDS = 30  # Of k-medians, as in the public implementation.


@dataclass(frozen=True, kw_only=True)
class EMaTOMKT(Genetic):
    """Pairs breed with a probability that starts at ``p_mating`` and follows recent progress.

    The others draw from one of ``clusters`` over the task and its ``sources`` nearest tasks, by
    maximum mean discrepancy with kernel ``width``. That is ``exact`` up to 100 tasks by default.
    """

    name = "emato-mkt"
    _summary = "Many-task GA that samples from clusters over the nearest tasks"

    p_mating: float = option(0.9, share)
    sources: int = option(5, whole_number)
    clusters: int = option(10, whole_number)
    width: float = option(1.0, positive_number)
    exact: bool | None = option(None, switch)

    def start(self, search: Search) -> None:
        super().start(search)
        search.state.rates = np.zeros((search.n_tasks, search.n_tasks))
        search.state.bests = np.full((3, search.n_tasks), np.inf)

    def breed(self, search: Search) -> Brood:
        state, rng, size = search.state, search.rng, search.state.genes.shape[1]
        pairs, sources = self.pairs(search), own_tasks(search)
        children = self.offspring(search, pairs)
        if search.n_tasks == 1:
            return each_task(children)
        p_model, nearest = 1 - self._p_mating(search), self._nearest(search)
        state.rates[:] = 0
        np.put_along_axis(state.rates, nearest, p_model[:, None] / nearest.shape[1], axis=1)
        sampled = np.tile(rng.random(pairs[0].shape) < p_model[:, None], 2)[:, :size]
        for task in np.flatnonzero(sampled.any(axis=1)):
            group, slots = np.append(task, nearest[task]), np.flatnonzero(sampled[task])
            parents = pairs[0, task, slots % pairs.shape[2]]
            pool = state.genes[group].reshape(-1, search.n_genes)
            children[task, slots], peers = self._sample(pool, parents, rng)
            sources[task, slots] = group[peers // size]
        return each_task(children, sources)

    def _p_mating(self, search: Search) -> Array:
        state = search.state
        state.bests = np.vstack([state.bests[1:], state.costs[:, 0]])
        earlier, latest = gains(state.bests[:-1], state.bests[1:])
        known = (earlier + latest > 0) & (state.generation > 2)
        usual = np.full(search.n_tasks, self.p_mating)
        return np.divide(latest, earlier + latest, out=usual, where=known)

    def _nearest(self, search: Search) -> Ints:
        genes = search.state.genes / self.width
        if search.n_tasks <= MOST_EXACT_TASKS if self.exact is None else self.exact:
            overlaps = mean_kernels(genes)
        else:
            waves = search.derived("waves", lambda rng: rng.normal(size=(genes.shape[2], N_WAVES)))
            overlaps = approximate_mean_kernels(genes, waves)
        gaps = overlaps.diagonal() - 2 * overlaps  # A row's own term changes no order.
        np.fill_diagonal(gaps, np.inf)
        return gaps.argsort(axis=1)[:, : min(self.sources, search.n_tasks - 1)]

    def _sample(self, pool: Array, parents: Ints, rng: Generator) -> tuple[Array, Ints]:
        """Draw from the cluster of each of ``parents`` (n,), which are rows of ``pool`` (m, genes).

        Return the children (n, genes), and as each one's source a random row of its cluster.
        """
        labels = k_medians(pool, min(self.clusters, len(pool)), rng)
        used, which = np.unique(labels[parents], return_inverse=True)
        inside = labels == used[:, None]
        counts = inside.sum(axis=1, keepdims=True)
        means = inside @ pool / counts
        squares = np.array(
            [np.square(pool[rows] - m).sum(0) for rows, m in zip(inside, means, strict=True)]
        )
        drawn = rng.normal(means[which], np.sqrt(squares / np.maximum(counts - 1, 1))[which])
        return clipped(drawn), roulette(inside[which], rng)


def mean_kernels(populations: Array) -> Array:
    """Return (tasks, tasks): the mean ``exp(−distance²/2)``, from (tasks, members, genes)."""
    count, size, n_genes = populations.shape
    rows = populations.reshape(-1, n_genes)
    halves, means = np.square(rows).sum(axis=1) / 2, np.zeros((count, count))
    for task, start in enumerate(range(0, len(rows), size)):
        logs = rows[start:] @ populations[task].T - halves[start:, None]
        logs -= halves[start : start + size]
        means[task, task:] = means[task:, task] = np.exp(logs).reshape(count - task, -1).mean(1)
    return means


def approximate_mean_kernels(populations: Array, waves: Array) -> Array:
    """As ``mean_kernels``, from a cosine and a sine for each of normal ``waves`` (genes, n)."""
    turns = (population @ waves for population in populations)
    features = np.array([np.append(np.cos(t).mean(axis=0), np.sin(t).mean(axis=0)) for t in turns])
    return features @ features.T / waves.shape[1]


def k_medians(points: Array, count: int, rng: Generator) -> Ints:
    """Label ``points`` (n, genes) by city-block distance, from a k-means++ start."""
    from scipy.spatial.distance import cdist

    from pmto.evolution._multifactorial.k_medians import settle

    centres, gaps = np.empty((count, points.shape[1])), np.full(len(points), 1e9)
    for index in range(count):
        centres[index] = points[roulette(gaps[None], rng)[0]]
        gaps = np.minimum(gaps, cdist(centres[index : index + 1], points, "cityblock")[0])
    columns = np.ascontiguousarray(points.T)
    return settle(columns, columns.argsort(axis=1), centres, MOST_ROUNDS)
