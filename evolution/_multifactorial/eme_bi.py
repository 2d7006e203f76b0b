"""EME-BI (Binh et al., doi:10.1109/TEVC.2022.3227120).

A generation has two broods: recombination across tasks, and then learning within each.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.evolution._base import ASSUMED_BUDGET, Brood, Search, not_negative, option
from pmto.evolution._multifactorial.eme_bi_learning import OPERATORS, Learning, lehmer_mean
from pmto.evolution._multifactorial.mating import Couples, Mating
from pmto.evolution._multifactorial.population import PopulationSolver, gains
from pmto.evolution._operators import (
    SBX,
    Ints,
    PolynomialMutation,
    a_crossover,
    a_mutation,
    several,
)
from pmto.problems._base import share, switch, whole_number
from pmto.problems._spaces import Array

PAPER: dict[str, Any] = {
    "crossover": SBX.swap(2),
    "transfer_crossover": SBX.plain(2),
    "p_best": 0.10,
    "p_redraw": 0.0,
}
AUTHORS = {"crossover": SBX.swap(2.5), "transfer_crossover": SBX.plain(2.5), "p_best": 0.15}
# The paper's form has no way out of a basin once a population has gathered in it: its only
# mutation is a step of 1 % of the range. Most children stay unmutated, to refine.
OURS = {"crossover": SBX.swap(5), "mutation": PolynomialMutation(10, 0.3), "p_redraw": 0.8}
PRESETS = {"default": PAPER | OURS, "paper": PAPER, "authors": PAPER | AUTHORS}
RATE_NOISE = 0.1  # The paper's standard deviation of a pair's rate.
SHRINKS_BY = 5  # The paper's ratio of the first population to the last.


@dataclass(frozen=True, kw_only=True)
class EMEBI(PopulationSolver):
    """Each task rates what it gains from each other one, and inherits children accordingly.

    Rates start at ``rmp`` and move by ``adaptation`` within ``rmp_bounds``. The population
    shrinks to ``least_population`` (a fifth) as the budget is spent. In the learning phase the
    weaker operator gets a share ``gamma``; DE starts from the best ``p_best`` and remembers
    ``memory`` settings, and the Gaussian step is ``sigma``.

    The default preset adds a ``mutation`` of the children within a task, and a share ``p_redraw``
    of the Gaussian trials draws one gene anew instead. ``preset="paper"`` does neither, and
    ``preset="authors"`` follows the authors' code where it departs from their paper. The
    ablations are ``adapt_rmp``, ``shrink``, ``biased_inheritance`` and ``learning``, which is
    ``"both"``, ``"de"``, ``"gaussian"`` or ``"none"``.
    """

    name = "eme-bi"
    _summary = "For many unlike tasks: adaptive one-way transfer, and a learning phase"
    _least_size = 5
    _added_options = {"mutation": None, "p_redraw": 0.0}

    preset: str = option("default", PRESETS)
    least_population: int | None = option(None, whole_number)
    rmp: float = option(0.3, share)
    adaptation: float = option(0.06, share)
    rmp_bounds: tuple[float, ...] = option((0.1, 1.0), several(share))
    crossover: Any = option(None, a_crossover)
    transfer_crossover: Any = option(None, a_crossover)
    mutation: Any = option(None, a_mutation)
    gamma: float = option(0.3, share)
    p_best: Any = option(None, share)
    memory: int = option(10, whole_number)
    sigma: float = option(0.01, not_negative)
    p_redraw: Any = option(None, share)
    adapt_rmp: bool = option(True, switch)
    shrink: bool = option(True, switch)
    biased_inheritance: bool = option(True, switch)
    learning: str = option("both", (*OPERATORS, "none"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.gamma <= 0.5:
            raise ValueError(f"gamma must be above 0 and at most 0.5, but got {self.gamma}")
        bounds = self.rmp_bounds
        if len(bounds) != 2 or not 0 < bounds[0] <= self.rmp <= bounds[1]:
            raise ValueError(
                f"rmp_bounds must be (low, high) with 0 < low ≤ rmp ≤ high, but got {bounds} "
                f"and rmp={self.rmp}"
            )

    def _preset(self) -> Mapping[str, Any]:
        return PRESETS[self.preset]

    @property
    def _learner(self) -> Learning:
        settings = self.gamma, self.p_best, self.memory, self.sigma, self.p_redraw
        return Learning(self.learning, *settings, as_authors=self.preset == "authors")

    def start(self, search: Search) -> None:
        super().start(search)
        search.state.rates = np.full((search.n_tasks, search.n_tasks), self.rmp)

    def founded(self, search: Search) -> None:
        self._learner.start(search)

    def _is_learning(self, search: Search) -> bool:
        return self.learning != "none" and search.state.generation % 2 == 0

    def breed(self, search: Search) -> Brood:
        if self._is_learning(search):
            return self._learner.trials(search)
        genes, rates, rng = search.state.genes, search.state.rates, search.rng

        def odds(s: Ints, t: Ints) -> tuple[Array, Array | float]:
            mine, yours = rates[s, t], rates[t, s]
            rate = np.maximum(mine, yours) + RATE_NOISE * rng.standard_normal(len(s))
            return rate, mine / (mine + yours) if self.biased_inheritance else 0.5

        size = genes.shape[1]
        couples = Couples.by_quota(search.n_tasks, size // 2, size, odds, rng)
        return Mating(self.crossover, self.mutation, across=self.transfer_crossover)(
            couples, genes, size // 2, rng
        )

    def select(self, search: Search, brood: Brood, costs: Array) -> np.ndarray:
        state = search.state
        if self._is_learning(search):
            return self._learner.accept(search, brood, costs)
        gained = gains(state.costs.take(brood.parents), costs)
        if self.adapt_rmp:
            self._adapt(search, brood, gained)
        pool, size = state.costs.shape[1] // 2, min(self._size_now(search), state.costs.shape[1])
        state.genes, state.costs = state.genes[:, :pool], state.costs[:, :pool]
        self.survive(search, brood, costs, size)
        return gained > 0

    def _adapt(self, search: Search, brood: Brood, gained: Array) -> None:
        """``gained`` (n,) is how much each child improved on its parent."""
        rates, won = search.state.rates, (brood.sources != brood.tasks) & (gained > 0)
        routes = brood.tasks[won] * search.n_tasks + brood.sources[won]
        routes, groups = np.unique(routes, return_inverse=True)
        rise = self.adaptation * lehmer_mean(brood.rates[won], gained[won], groups, len(routes))
        raised = rates.take(routes) + rise
        rates *= 1 - self.adaptation
        rates.put(routes, raised)
        np.clip(rates, *self.rmp_bounds, out=rates)

    def _size_now(self, search: Search) -> int:
        most = self._size(search)
        least = min(self.least_population or max(most // SHRINKS_BY, self._least_size), most)
        done = search.spent / (search.budget or ASSUMED_BUDGET * search.n_tasks)
        return max(least, int(most - (most - least) * done)) if self.shrink else most

    def _check(self, search: Search) -> None:
        super()._check(search)
        least, most = self.least_population, self._size(search)
        if least and not self._least_size <= least <= most:
            raise ValueError(f"least_population must be {self._least_size} to {most}, not {least}")
