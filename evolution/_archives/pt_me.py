"""Parametric-Task MAP-Elites (Anne and Mouret, arXiv:2402.01275): each task is a new one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from pmto.evolution._archives.archive import ArchiveSolver, insert
from pmto.evolution._archives.mt_me import tournament_size
from pmto.evolution._base import ASSUMED_BUDGET, Brood, Search, option
from pmto.evolution._operators import (
    SBX,
    UCB1,
    Crossover,
    Ints,
    LocalRegression,
    a_crossover,
    a_regression,
    nearest_entrant,
    several,
    tournament_shape,
)
from pmto.problems._base import share, whole_number
from pmto.problems._families import centroids
from pmto.problems._spaces import Array

USUAL_CELLS, MOST_CELLS = 200, 100_000
MOST_DELAUNAY_SIZE, NEAREST_CELLS = 4, 16


@dataclass(frozen=True)
class Cells:
    """``around`` has each cell and its neighbours, padded with the number of cells."""

    tree: Any
    around: Ints

    @classmethod
    def of(cls, count: int, size: int, rng: Generator) -> Cells:
        from scipy.spatial import Delaunay, KDTree

        centres = centroids(count, size, rng)
        tree, cells = KDTree(centres), np.arange(count)
        if not 1 < size <= MOST_DELAUNAY_SIZE or count <= size + 2:
            nearest = min(3 if size == 1 else max(NEAREST_CELLS, size + 4), count)
            return cls(tree, tree.query(centres, range(1, nearest + 1))[1])
        starts, others = Delaunay(centres, qhull_options="QJ").vertex_neighbor_vertices
        degrees = np.diff(starts)
        around = np.full((count, degrees.max()), count)
        around[np.arange(degrees.max()) < degrees[:, None]] = others
        return cls(tree, np.column_stack([cells, around]))

    def holding(self, tasks: Array) -> Ints:
        return self.tree.query(tasks)[1]


@dataclass(frozen=True, kw_only=True)
class PTME(ArchiveSolver):
    """A candidate comes from ``regression`` on nearby elites with probability ``p_regression``,
    and otherwise from ``crossover`` and a tournament among new tasks, as in MT-ME.

    ``cells`` steer the search: 200, or a tenth of a small budget. The task model is a network
    fitted to the best result in each of ``resolution`` cells: by default one for 38 results.
    """

    name = "pt-me"
    _summary = "For cheap evaluations: MAP-Elites on ever new tasks, distilled into a network"
    _draws_tasks = True

    cells: int | None = option(None, whole_number)
    p_regression: float = option(0.5, share)
    regression: LocalRegression = option(LocalRegression(1.0), a_regression)
    crossover: Crossover = option(SBX(10, 1.0, 1.0), a_crossover)
    sizes: tuple[int, ...] = option((1, 5, 10, 50, 100, 500), several(tournament_size))
    resolution: int | None = option(None, whole_number)

    def _n_elites(self, search: Search) -> int:
        return self.cells or int(np.clip((search.budget or ASSUMED_BUDGET) // 10, 2, USUAL_CELLS))

    def _cells(self, search: Search) -> Cells:
        build = partial(Cells.of, self._n_elites(search), search.n_task_parameters)
        return search.derived("cells", build)

    def start(self, search: Search) -> None:
        super().start(search)
        search.state.pulls, search.state.rewards = np.zeros((2, len(self.sizes)))
        # An elite carries the task that it was evaluated on.
        search.state.tasks = np.pad(self._cells(search).tree.data, ((0, 1), (0, 0)))

    def propose(self, search: Search, count: int) -> Brood:
        state, rng, cells = search.state, search.rng, self._cells(search)
        count, filled = self._batch(search, count), np.flatnonzero(state.costs < np.inf)
        if not state.n_sampled or not len(filled):
            tasks = rng.random((count, cells.tree.m)) if state.n_sampled else cells.tree.data
            return Brood(self._sampled(search, len(tasks)).genes, tasks, arm=0, n_crossed=0)
        arm = UCB1()(state.pulls, state.rewards, rng) if state.pulls.any() else 0
        n_crossed = count - rng.binomial(count, self.p_regression)
        genes, tasks = np.empty((count, search.n_genes)), rng.random((count, cells.tree.m))
        if n_crossed:
            parents = filled[rng.integers(len(filled), size=(2, n_crossed))]
            first, second = state.genes[parents]
            entrants = rng.random((*tournament_shape(n_crossed, self.sizes[arm]), cells.tree.m))
            winners = nearest_entrant(state.tasks[parents[0]], state.tasks[cells.holding(entrants)])
            genes[:n_crossed] = self.crossover.child(first, second, rng)
            tasks[:n_crossed] = entrants.reshape(-1, cells.tree.m)[winners]
        if n_crossed < count:
            genes[n_crossed:] = self._regressed(search, tasks[n_crossed:], filled)
        return Brood(genes, tasks, arm=arm, n_crossed=n_crossed)

    def _regressed(self, search: Search, tasks: Array, filled: Ints) -> Array:
        state, cells = search.state, self._cells(search)
        used, groups = np.unique(cells.holding(tasks), return_inverse=True)
        around = cells.around[used]
        if (lonely := (state.costs[around] == np.inf).all(axis=1)).any():
            around[lonely] = search.rng.choice(filled, (lonely.sum(), around.shape[1]))
        known = state.tasks[around], state.genes[around], state.costs[around] < np.inf
        return self.regression(*known, tasks, search.rng, groups)

    def absorb(self, search: Search, brood: Brood, costs: Array) -> None:
        inserted = self._store(search, brood, costs)
        search.state.pulls[brood.arm] += np.count_nonzero(brood.told[: brood.n_crossed])
        search.state.rewards[brood.arm] += np.count_nonzero(inserted < brood.n_crossed)

    def admit(self, search: Search, brood: Brood, costs: Array) -> None:
        self._store(search, brood, costs)

    def _store(self, search: Search, brood: Brood, costs: Array) -> Ints:
        cells = self._cells(search).holding(brood.tasks)
        inserted, kept = insert(search.state, cells, brood.genes, costs, ties=True)
        search.state.tasks[cells[kept]] = brood.tasks[kept]
        return inserted

    def _check(self, search: Search) -> None:
        super()._check(search)
        if not search.n_task_parameters:
            raise ValueError(
                "pt-me draws tasks from their parameters' ranges, and a MultiTask has none. "
                "Use eme-bi, mfea-ii or mt-me"
            )
        if max(self.cells or 0, self.resolution or 0) > MOST_CELLS:
            raise ValueError(f"cells and resolution can be at most {MOST_CELLS:,}")
