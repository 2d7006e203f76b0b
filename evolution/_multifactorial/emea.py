"""EMEA (Feng et al., 2019): each task has its own solver, and linear maps carry solutions over.

Keeping a random ten of more imports, and the option ``intercept``, are our definitions.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmto.evolution._base import Brood, Search, not_negative, option
from pmto.evolution._multifactorial.per_task import PerTask
from pmto.evolution._multifactorial.population import (
    ONE_OBJECTIVE,
    SEVERAL_OBJECTIVES,
    Genetic,
    best_first,
    each_task,
    members,
    own_tasks,
)
from pmto.evolution._operators import Ints, binomial, clipped, other_than
from pmto.problems._base import share, switch, whole_number
from pmto.problems._spaces import Array

RIDGE = 1e-5  # As published. It keeps the map finite with fewer members than genes.


@dataclass(frozen=True, kw_only=True)
class EMEA(PerTask):
    """Every ``interval`` generations, each task gets ``imports`` mapped solutions from the others.

    Tasks alternate between a GA and DE/rand/1/bin (``scale``, ``crossing``), or with several
    objectives or constraints, between NSGA-II and SPEA2. ``intercept`` applies the constant
    term of the maps, which the published form fits but leaves out.
    """

    name = "emea"
    _summary = "A solver for each task, with solutions mapped between them; any objectives"

    interval: int = option(10, whole_number)
    imports: int = option(10, whole_number)
    intercept: bool = option(False, switch)
    scale: float = option(0.5, not_negative)
    crossing: float = option(0.6, share)

    def _preset(self) -> Mapping[str, Any]:
        return {}  # They depend on the study's objectives, so `breed` fills them in.

    def _kind(self, task: int) -> str:
        return "spea2" if task % 2 else "nsga-ii"

    def _survivors(self, search: Search, costs: Array, size: int) -> Ints:
        base = Genetic if search.has_one_cost else PerTask
        return base._survivors(self, search, costs, size)  # noqa: SLF001

    def founded(self, search: Search) -> None:
        search.state.founders = _ranked(search)

    def breed(self, search: Search) -> Brood:
        usual = (ONE_OBJECTIVE if search.has_one_cost else SEVERAL_OBJECTIVES)[self.preset]
        operators = {name: getattr(self, name) or usual[name] for name in usual}
        pairs = (Genetic if search.has_one_cost else PerTask).pairs(self, search)
        children = replace(self, **operators).offspring(search, pairs)
        sources = own_tasks(search)
        if search.has_one_cost and search.n_tasks > 1:
            children[1::2] = self._differential(search.state.genes[1::2], search.rng)
        if search.n_tasks > 1 and search.state.generation % self.interval == 0:
            self._transfer(search, children, sources)
        return each_task(children, sources)

    def _differential(self, genes: Array, rng: np.random.Generator) -> Array:
        """Return a DE/rand/1/bin child for each of ``genes`` (tasks, members, genes)."""
        count, size, n_genes = genes.shape
        chosen = [np.tile(np.arange(size), (count, 1))]
        for _ in range(3):
            chosen.append(other_than(chosen, size, rng))
        x, base, high, low = (members(genes, rows).reshape(-1, n_genes) for rows in chosen)
        donors = clipped(base + self.scale * (high - low))
        return binomial(x, donors, self.crossing, rng).reshape(genes.shape)

    def _n_imports(self, search: Search) -> tuple[int, int]:
        """Return how many solutions each source offers, and how many a task takes."""
        size, n_others = search.state.genes.shape[1], max(search.n_tasks - 1, 1)
        wanted = min(self.imports, size // 2)
        offered = max(1, int(wanted / n_others + 0.5))
        return offered, min(wanted, offered * n_others)

    def _transfer(self, search: Search, children: Array, sources: Ints) -> None:
        """Put imports into ``children`` (tasks, members, genes), and note their ``sources``."""
        rng, founders = search.rng, search.state.founders
        offered, taken = self._n_imports(search)
        blends = as_blends(founders, _ranked(search)[:, :offered], self.intercept)
        for task, size in enumerate(search.sizes):
            others, ranks = np.divmod(
                rng.choice((len(blends) - 1) * offered, taken, False), offered
            )
            others += others >= task
            slots = rng.choice(children.shape[1], taken, replace=False)
            children[task, slots, :size] = clipped(blends[others, ranks] @ founders[task, :, :size])
            sources[task, slots] = others

    def rates(self, search: Search) -> Array:
        children = self.interval * search.state.genes.shape[1] * max(search.n_tasks - 1, 1)
        return np.full((search.n_tasks, search.n_tasks), self._n_imports(search)[1] / children)


def _ranked(search: Search) -> Array:
    """Return the populations best first, with 0 for the genes that a task does not read."""
    genes = members(search.state.genes, best_first(search, search.state.costs))
    return genes * (np.arange(search.n_genes) < search.sizes[:, None])[:, None]


def as_blends(founders: Array, solutions: Array, intercept: bool) -> Array:
    """Return each solution as weights on its task's founders: ``Xᵀ (X Xᵀ + Λ)⁻¹ (u, 0 or 1)``.

    The same weights on another task's founders give its image there, so no pair needs a map.
    From ``founders`` (tasks, members, genes) and ``solutions`` (tasks, n, genes), the weights
    are (tasks, n, members).
    """
    x = np.pad(founders, ((0, 0), (0, 0), (0, 1)), constant_values=1)
    u = np.pad(solutions, ((0, 0), (0, 0), (0, 1)), constant_values=float(intercept))
    ridge = np.diag(np.append(np.full(founders.shape[2], RIDGE), 0))
    return (x @ np.linalg.solve(x.swapaxes(1, 2) @ x + ridge, u.swapaxes(1, 2))).swapaxes(1, 2)
