"""What MONET, MT-ME and PT-ME share: one elite for each task or cell."""

# Annotations are not postponed here, since a subclass's __init__ could not resolve them.
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.evolution._base import Brood, Search, Solver, option
from pmto.evolution._operators import Ints, Sampling, UniformSampling, a_sampling
from pmto.problems._base import whole_number
from pmto.problems._spaces import Array

USUAL_BATCH = 64  # MT-ME's own.
LARGEST_BATCH = 512  # By then, the fixed cost of a batch is a small part of its time.
MOST_GENES = 2**27  # 1 GB.
MOST_DEFAULT_TASKS = 5000  # As in the papers' runs of a million evaluations.


def insert(state: Any, cells: Ints, genes: Array, costs: Array, *, ties: bool) -> tuple[Ints, Ints]:
    """Update ``state.genes`` and ``state.costs`` as if the rows came one at a time.

    ``cells`` and ``costs`` are (n,), and ``genes`` (n, genes). Return the rows that became an
    elite, if only for a moment, and those that still are.
    """
    old = state.costs[cells]
    kept = rows = ((costs <= old) & (costs < np.inf) if ties else costs < old).nonzero()[0]
    at = cells[rows]
    if len(set(at.tolist())) < len(at):
        rows = rows[at.argsort(kind="stable")]
        at = cells[rows]
        places = np.arange(len(rows))
        ranks = np.empty_like(places)
        ranks[np.lexsort((-places if ties else places, costs[rows]))] = places
        # Each cell's keys lie below those of the cells before it, so the minimum starts afresh.
        keys = ranks - at * len(rows)
        rows = rows[keys == np.minimum.accumulate(keys)]
        at = cells[rows]
        kept = rows[np.concatenate([at[1:] != at[:-1], [True]])]
        at = cells[kept]
    state.genes[at], state.costs[at] = genes.take(kept, axis=0), costs[kept]
    return rows, kept


@dataclass(frozen=True, kw_only=True)
class ArchiveSolver(Solver):
    """``batch`` candidates are made from the archive as it stands.

    By default that is a tenth of the elites up to 64, and later a hundredth of the evaluations
    so far up to 512: large batches are faster, and cost only early progress.
    """

    in_generations = False

    batch: int | None = option(None, whole_number)
    sampling: Sampling = option(UniformSampling(), a_sampling)

    def _n_elites(self, search: Search) -> int:
        return search.n_tasks

    def start(self, search: Search) -> None:
        # One more entry, which stays empty, pads the tables of neighbours.
        count = self._n_elites(search) + 1
        search.state.genes = np.zeros((count, search.n_genes))
        search.state.costs = np.full(count, np.inf)
        search.state.n_sampled = 0

    def admit(self, search: Search, brood: Brood, costs: Array) -> None:
        insert(search.state, brood.tasks, brood.genes, costs, ties=False)

    def _batch(self, search: Search, count: int) -> int:
        if self.batch:
            return max(count, self.batch)
        early = min(self._n_elites(search) // 10, USUAL_BATCH)
        return max(count, min(max(early, search.spent // 100), LARGEST_BATCH))

    def _sampled(self, search: Search, count: int) -> Brood:
        """Return fresh solutions on uniformly drawn tasks."""
        search.state.n_sampled += count
        genes = self.sampling(count, search.n_genes, search.rng)
        return Brood(genes, search.rng.integers(search.n_tasks, size=count), sampled=True)

    def _default_tasks(self, budget: int) -> int:
        """Neighbours share their work, so a task needs fewer evaluations than a population's."""
        return int(np.clip(round(budget ** (2 / 3) / 2), 1, MOST_DEFAULT_TASKS))

    def _check(self, search: Search) -> None:
        if max(self._n_elites(search), self.batch or 0) * search.n_genes > MOST_GENES:
            raise ValueError(f"{self.name} holds at most {MOST_GENES:,} variables over all tasks")
