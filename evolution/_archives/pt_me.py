"""Parametric-Task MAP-Elites (Anne and Mouret, arXiv:2402.01275): each task is a new one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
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
    nearness,
    positions,
    several,
    tournament_shape,
)
from pmto.problems._base import share, whole_number
from pmto.problems._families import centroids
from pmto.problems._spaces import Array

USUAL_CELLS = 200  # The paper's.
MOST_CELLS = 100_000  # Its finest grid.
MOST_DELAUNAY_SIZE = 4  # With more parameters, a triangulation joins nearly all cells, slowly.
NEAREST_CELLS = 16  # These then stand in: enough to fit a slope, and still near.
GRID_BOXES = 2**14  # Of a table from tasks to cells, which then takes milliseconds to fill.
LEAST_BOXES_ACROSS = 4  # A cell. With fewer, too many tasks would get the wrong one.
MOST_COMPARISONS = 2**18  # Of tasks with cells. For fewer, one product is faster than the tree.


@dataclass(frozen=True)
class Cells:
    """``around`` (cells, most) has each cell and its neighbours, padded with the cell count."""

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

    @cached_property
    def _nearness(self) -> Array:
        return nearness(self.tree.data)

    def holding(self, tasks: Array) -> Ints:
        """Return the cell of each of ``tasks`` (n, parameters)."""
        if len(tasks) * len(self.around) > MOST_COMPARISONS:
            return self.tree.query(tasks)[1]
        padded = np.ones((len(tasks), tasks.shape[1] + 1))
        padded[:, :-1] = tasks
        return (padded @ self._nearness).argmax(axis=1)

    @cached_property
    def _grid(self) -> tuple[int, Array, Ints] | None:
        """Its boxes along a side, their strides, and the cell at each one's middle."""
        size = self.tree.m
        side = int(GRID_BOXES ** (1 / size))
        if side < LEAST_BOXES_ACROSS * len(self.around) ** (1 / size):
            return None
        middles = (np.indices((side,) * size).reshape(size, -1).T + 0.5) / side
        return side, side ** np.arange(size - 1.0, -1, -1), self.tree.query(middles)[1]

    def roughly_holding(self, tasks: Array) -> Ints:
        """As ``holding`` for tasks below 1, but one near an edge may get the adjoining cell."""
        if self._grid is None:
            return self.holding(tasks)
        side, strides, cells = self._grid
        return cells.take((np.floor(tasks * side) @ strides).astype(np.intp))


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
        return self.cells or min(max((search.budget or ASSUMED_BUDGET) // 10, 2), USUAL_CELLS)

    def _cells(self, search: Search) -> Cells:
        size = search.n_task_parameters
        return search.derived("cells", lambda rng: Cells.of(self._n_elites(search), size, rng))

    def start(self, search: Search) -> None:
        super().start(search)
        search.state.pulls, search.state.rewards = np.zeros((2, len(self.sizes)))
        # An elite carries the task that it was evaluated on.
        search.state.tasks = np.pad(self._cells(search).tree.data, ((0, 1), (0, 0)))

    def propose(self, search: Search, count: int) -> Brood:
        state, rng, cells = search.state, search.rng, self._cells(search)
        count, filled = self._batch(search, count), (state.costs < np.inf).nonzero()[0]
        if not state.n_sampled or not len(filled):
            tasks = rng.random((count, cells.tree.m)) if state.n_sampled else cells.tree.data
            return Brood(self._sampled(search, len(tasks)).genes, tasks, arm=0, n_crossed=0)
        arm = UCB1()(state.pulls, state.rewards, rng) if np.count_nonzero(state.pulls) else 0
        n_crossed = count - rng.binomial(count, self.p_regression)
        genes, tasks = np.empty((count, search.n_genes)), rng.random((count, cells.tree.m))
        if n_crossed:
            parents = filled[positions(len(filled), (2, n_crossed), rng)]
            pairs = state.genes.take(parents, axis=0)
            genes[:n_crossed] = self.crossover.child(pairs[0], pairs[1], rng)
            if self.sizes[arm] > 1:
                tasks[:n_crossed] = self._tasks_near(search, parents[0], self.sizes[arm])
        if n_crossed < count:
            genes[n_crossed:] = self._regressed(search, tasks[n_crossed:], filled)
        return Brood(genes, tasks, arm=arm, n_crossed=n_crossed)

    def _tasks_near(self, search: Search, parents: Ints, size: int) -> Array:
        """For each of ``parents`` (n,), return the task among ``size`` whose elite is nearest."""
        homes, shape = search.state.tasks, tournament_shape(len(parents), size)
        entrants = search.rng.random((shape[0] * size, homes.shape[1]))
        cells = self._cells(search).roughly_holding(entrants)
        elites = homes.take(cells.reshape(shape), axis=0)
        return entrants.take(nearest_entrant(homes.take(parents, axis=0), elites), axis=0)

    def _regressed(self, search: Search, tasks: Array, filled: Ints) -> Array:
        """Return (n, genes) for ``tasks`` (n, parameters). ``filled`` has the cells with elites."""
        state, cells = search.state, self._cells(search)
        used = cells.roughly_holding(tasks)
        groups: Ints | slice = slice(None)
        if len(used) > len(cells.around):  # Many tasks then share a cell's sums.
            used, groups = np.unique(used, return_inverse=True)
        around = cells.around.take(used, axis=0)
        if len(filled) < len(cells.around):
            lonely = (state.costs[around] == np.inf).all(axis=1)
            around[lonely] = search.rng.choice(filled, (lonely.sum(), around.shape[1]))
        known = state.tasks.take(around, axis=0), state.genes.take(around, axis=0)
        return self.regression(*known, state.costs[around] < np.inf, tasks, search.rng, groups)

    def absorb(self, search: Search, brood: Brood, costs: Array) -> None:
        inserted = self._store(search, brood, costs)
        search.state.pulls[brood.arm] += np.count_nonzero(brood.told[: brood.n_crossed])
        search.state.rewards[brood.arm] += np.count_nonzero(inserted < brood.n_crossed)

    def admit(self, search: Search, brood: Brood, costs: Array) -> None:
        self._store(search, brood, costs)

    def _store(self, search: Search, brood: Brood, costs: Array) -> Ints:
        """Return the rows that became an elite, given their ``costs`` (n,)."""
        cells = self._cells(search).holding(brood.tasks)
        inserted, kept = insert(search.state, cells, brood.genes, costs, ties=True)
        search.state.tasks[cells[kept]] = brood.tasks.take(kept, axis=0)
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
