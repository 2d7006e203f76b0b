"""MONET (Hatzky et al., arXiv:2604.21991): tasks learn alone, or from a neighbour."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pmto.evolution._archives import neighbourhoods
from pmto.evolution._archives.archive import ArchiveSolver, insert
from pmto.evolution._base import ASSUMED_BUDGET, Brood, Search, option
from pmto.evolution._operators import (
    SBX,
    GaussianMutation,
    Ints,
    LocalRegression,
    a_mutation,
    a_social_operator,
    positions,
    several,
)
from pmto.problems._base import share, switch
from pmto.problems._spaces import Array

# Selection, neighbourhood, p_individual and fraction.
PRESETS = {
    "default": ("best_fitness", "closest", 0.3, None),
    "paper": ("best_fitness", "closest", 0.3, 0.05),
    "code": ("best_fitness", "closest", 0.5, 0.01),
    "sweep": ("best_fitness", "closest", 0.3, 0.015),
    "arm": ("random", "closest", 0.3, 0.01),
    "arm-text": ("random", "closest", 0.54, 0.001),
    "archery": ("best_fitness", "closest", 0.0, 0.02),
    "archery-text": ("best_fitness", "closest", 0.22, 0.39),
    "cartpole": ("best_fitness", "random", 0.5, 0.01),
    "hexapod": ("best_fitness", "random", 0.0, 0.01),
}
USUAL_FRACTION, USUAL_INITIAL_SHARE = 0.05, 0.1  # The paper's.
USUAL_NEIGHBOURS = 250  # What that gives at the paper's 5000 tasks. More would only cost time.
# The paper's shares suit thousands of tasks. Of 50, they would leave 5 starts and 2 neighbours.
LEAST_NEIGHBOURS, LEAST_SAMPLED, MOST_SAMPLED_SHARE = 10, 200, 0.02
MOST_TABLE_ENTRIES = 2**28  # 1 GB.
MOST_REDRAWS = 20  # Of skipped steps in a batch. So many mean that next to none can be made.


@dataclass(frozen=True, kw_only=True)
class MONET(ArchiveSolver):
    """A task mutates its elite with probability ``p_individual``, or else crosses it with one
    that ``selection`` picks from its ``neighbourhood``.

    A neighbourhood is a ``fraction`` of the tasks: by default 5 %, but from 10 to 250. It leaves
    out tasks whose similarity is below ``threshold``. Random solutions for ``initial_share`` of the
    tasks come first: by default a tenth, or up to 200 if 2 % of the budget pays for them.
    A ``preset`` fills in the options that are ``None``. Given a list of mutations or crossovers,
    each step draws one.
    """

    name = "monet"
    _summary = "For cheap evaluations: thousands of tasks that learn from their neighbours"

    preset: str = option("default", PRESETS)
    selection: Any = option(None, neighbourhoods.SELECTIONS)
    neighbourhood: Any = option(None, ("closest", "distance_proportional", "random"))
    p_individual: Any = option(None, share)
    fraction: float | None = option(None, share)
    threshold: float = option(0.0, share)
    copy_to_empty: bool = option(True, switch)
    initial_share: float | None = option(None, share)
    mutation: Any = option(GaussianMutation(0.05), several(a_mutation))
    crossover: Any = option(SBX(10, 1.0, 1.0), several(a_social_operator))

    def __post_init__(self) -> None:
        super().__post_init__()
        names = ("selection", "neighbourhood", "p_individual", "fraction")
        self._fill_in(**dict(zip(names, PRESETS[self.preset], strict=True)))
        if self.preset != "default":
            self._fill_in(initial_share=USUAL_INITIAL_SHARE)
        if self.threshold and self.neighbourhood == "random":
            raise ValueError("threshold does not apply to neighbourhood='random'")

    def propose(self, search: Search, count: int) -> Brood:
        missing = self._n_initial(search) - search.state.n_sampled
        if missing > 0:
            return self._sampled(search, missing)
        parts: list[tuple[Array, Ints]] = []
        missing = self._batch(search, count)
        while missing:
            # Where every social step is skipped, only learning alone can go on.
            alone = search.n_tasks == 1 or len(parts) >= MOST_REDRAWS
            parts.append(self._steps(search, missing, 1.0 if alone else self.p_individual))
            missing -= len(parts[-1][0])
        genes, tasks = (
            parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        )
        return Brood(genes, tasks, sampled=False)

    def absorb(self, search: Search, brood: Brood, costs: Array) -> None:
        insert(search.state, brood.tasks, brood.genes, costs, ties=not brood.sampled)

    def _steps(self, search: Search, count: int, p_individual: float) -> tuple[Array, Ints]:
        """Return candidates (n, genes) and their tasks. Of ``count`` steps, some may have none."""
        state, rng = search.state, search.rng
        focal = positions(search.n_tasks, count, rng)
        genes, is_empty = state.genes.take(focal, axis=0), state.costs[focal] == np.inf
        kept, fresh, any_empty = ~is_empty, is_empty.copy(), np.count_nonzero(is_empty)
        n_alone = rng.binomial(count, p_individual)  # The tasks are in random order already.
        for mutation, rows in _dealt(self.mutation, 0, n_alone, rng):
            genes[rows] = mutation(genes[rows], rng)
        for operator, rows in _dealt(self.crossover, n_alone, count, rng):
            around = self._neighbours(search, focal[rows])
            mates = neighbourhoods.select(self.selection, around, state.costs, rng)
            has_mate, theirs = state.costs[mates] < np.inf, state.genes.take(mates, axis=0)
            if isinstance(operator, LocalRegression):
                genes[rows], kept[rows] = _regressed(operator, search, focal[rows], around)
            else:
                genes[rows], kept[rows] = operator.child(genes[rows], theirs, rng), has_mate
            if self.copy_to_empty and any_empty:
                copied = is_empty[rows] & has_mate
                genes[rows][copied], fresh[rows][copied] = theirs[copied], False
        if any_empty and fresh.any():
            genes[fresh] = self.sampling(int(fresh.sum()), search.n_genes, rng)
        kept |= is_empty
        return (genes, focal) if np.count_nonzero(kept) == count else (genes[kept], focal[kept])

    def _n_initial(self, search: Search) -> int:
        if self.initial_share is not None:
            return int(self.initial_share * search.n_tasks)
        affordable = int(MOST_SAMPLED_SHARE * (search.budget or ASSUMED_BUDGET))
        return max(int(USUAL_INITIAL_SHARE * search.n_tasks), min(affordable, LEAST_SAMPLED))

    def _size(self, n_tasks: int) -> int:
        usual = min(max(int(USUAL_FRACTION * n_tasks), LEAST_NEIGHBOURS), USUAL_NEIGHBOURS)
        size = usual if self.fraction is None else int(self.fraction * n_tasks + 1e-9)
        return min(max(size, 1), n_tasks - 1)

    def _neighbours(self, search: Search, focal: Ints) -> np.ndarray:
        """Return (n, neighbours) for the tasks ``focal`` (n,)."""
        features, size = search.features, self._size(search.n_tasks)
        assert features is not None
        if self.neighbourhood == "random":
            return neighbourhoods.fresh(features, focal, size, search.rng)
        build = partial(neighbourhoods.table, features, self.neighbourhood, size, self.threshold)
        return search.derived("neighbours", build).take(focal, axis=0)

    def _check(self, search: Search) -> None:
        super()._check(search)
        if search.features is None:
            raise ValueError(
                "monet finds neighbours by the tasks' parameters, and a MultiTask has none. "
                "Use eme-bi, mfea-ii or mt-me"
            )
        if search.n_tasks * self._size(search.n_tasks) > MOST_TABLE_ENTRIES:
            raise ValueError(
                f"monet keeps at most {MOST_TABLE_ENTRIES:,} neighbours over all tasks. "
                "Give a smaller fraction, or fewer tasks"
            )


def _dealt(
    operators: Sequence[Any], start: int, stop: int, rng: np.random.Generator
) -> Iterator[tuple[Any, slice]]:
    """Share a range of rows among operators, as one draw for each row would."""
    for left, operator in zip(range(len(operators), 0, -1), operators, strict=True):
        if size := rng.binomial(stop - start, 1 / left) if left > 1 else stop - start:
            yield operator, slice(start, start := start + size)


def _regressed(
    operator: LocalRegression, search: Search, focal: Ints, around: np.ndarray
) -> tuple[Array, np.ndarray]:
    """Return a solution for each of ``focal`` (n,), and whether two of ``around`` it had elites."""
    assert search.features is not None
    present = search.state.costs[around] < np.inf
    usable, tasks = present.sum(axis=1) >= 2, search.features.take(around, axis=0, mode="clip")
    present[~usable, 0] = True
    x, at = search.state.genes[around], search.features[focal]
    return operator(tasks, x, present, at, search.rng), usable
