"""SBGA (Liaw and Ting, 2019) and EBSGA (Liaw and Ting, 2017): tasks borrow each other's children.

SBGA's random choice among equal rates, and the GA around EBSGA's exchange rule, are our
definitions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.evolution._base import Brood, Search, option
from pmto.evolution._multifactorial.population import Genetic, each_task, members, own_tasks
from pmto.problems._base import share
from pmto.problems._spaces import Array

FIRST_COUNT = 3.0  # Of good and of other ranks, so that every rate starts at a half.
ALTERNATING_GENERATIONS = 10  # EBSGA tries each mode five times before it judges them.


@dataclass(frozen=True, kw_only=True)
class SBGA(Genetic):
    """A task borrows from the one whose children have most often ranked well for it.

    A rank is good within the best ``benefit`` of a brood, and bad beyond the best ``harm``.
    """

    name = "sbga"
    _summary = "Many-task GA that borrows children from its best symbiont"

    benefit: float = option(0.25, share)
    harm: float = option(0.5, share)

    def start(self, search: Search) -> None:
        super().start(search)
        shape = (2, search.n_tasks, search.n_tasks)
        search.state.helpful, search.state.unhelpful = np.full(shape, FIRST_COUNT)

    def rates(self, search: Search) -> Array:
        state = search.state
        return state.helpful / (state.helpful + state.unhelpful) * (1 - np.eye(search.n_tasks))

    def breed(self, search: Search) -> Brood:
        rng, rates, own = search.rng, self.rates(search), own_tasks(search)
        children, best = self.offspring(search, self.pairs(search)), rates.max(axis=1)[:, None]
        lenders = ((rates == best) * (1 + rng.random(rates.shape))).argmax(axis=1)
        counts = np.floor(own.shape[1] * best) * (rng.random(best.shape) < best)
        slots, picks = rng.random((2, *own.shape)).argsort(axis=2)
        borrowed = slots < counts
        children[borrowed] = members(children[lenders], picks)[borrowed]
        return each_task(children, np.where(borrowed, lenders[:, None], own))

    def select(self, search: Search, brood: Brood, costs: Array) -> np.ndarray:
        state, size = search.state, search.state.costs.shape[1]
        new = costs.reshape(-1, size).argsort(axis=1, kind="stable").argsort(axis=1).ravel() + 1
        old = np.tile(np.arange(size) + 1, search.n_tasks)
        # 0 is good, 1 neutral and 2 bad.
        now, before = (1 - (r < self.benefit * size) + (r > self.harm * size) for r in (new, old))
        borrowed = (brood.sources != brood.tasks) & brood.told
        for counts, rows in (
            (state.helpful, borrowed & (now == 0)),
            (state.unhelpful, borrowed & (now > 0) & (before >= now)),
        ):
            np.add.at(counts, (brood.tasks[rows], brood.sources[rows]), 1)
        return self.survive(search, brood, costs)


@dataclass(frozen=True, kw_only=True)
class EBSGA(Genetic):
    """A task evaluates its own children or a sample of everyone's, as each has paid so far."""

    name = "ebsga"
    _summary = "Many-task GA that draws from a common pool of children when that pays"

    def start(self, search: Search) -> None:
        super().start(search)
        # A row for a task's own children, and one for the common pool.
        search.state.improvements, search.state.turns = np.zeros((2, 2, search.n_tasks))

    def _p_sharing(self, search: Search) -> Array:
        own, shared = search.state.improvements / np.maximum(search.state.turns, 1)
        return np.divide(shared, own + shared, out=np.zeros(len(own)), where=own + shared > 0)

    def breed(self, search: Search) -> Brood:
        rng, generation, sources = search.rng, search.state.generation, own_tasks(search)
        children, size = self.offspring(search, self.pairs(search)), sources.shape[1]
        alternating = generation <= ALTERNATING_GENERATIONS
        chance = float(generation % 2 == 0) if alternating else self._p_sharing(search)
        sharing = rng.random(search.n_tasks) < chance * (search.n_tasks > 1)
        pool = children.reshape(sources.size, -1).copy()
        for task in np.flatnonzero(sharing):
            rows = rng.choice(len(pool), size, replace=False)
            children[task], sources[task] = pool[rows], rows // size
        return each_task(children, sources, sharing=sharing)

    def select(self, search: Search, brood: Brood, costs: Array) -> np.ndarray:
        state, modes = search.state, (brood.sharing.astype(np.intp), np.arange(search.n_tasks))
        bests, stays = state.costs[:, 0], self.survive(search, brood, costs)
        state.turns[modes] += 1
        state.improvements[modes] += state.costs[:, 0] < bests
        return stays

    def rates(self, search: Search) -> Array:
        return np.repeat(self._p_sharing(search)[:, None], search.n_tasks, axis=1)
