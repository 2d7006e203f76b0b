"""EME-BI (Binh et al., doi:10.1109/TEVC.2022.3227120).

A generation has two broods: recombination across tasks, and then learning within each.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.evolution._base import ASSUMED_BUDGET, Brood, Search, not_negative, option
from pmto.evolution._multifactorial.eme_bi_learning import OPERATORS, Learning, lehmer_mean
from pmto.evolution._multifactorial.mating import Couples, Mating
from pmto.evolution._multifactorial.population import PopulationSolver, gains
from pmto.evolution._operators import SBX, Ints, a_crossover, several
from pmto.problems._base import share, switch, whole_number
from pmto.problems._spaces import Array

# The crossover's index, and DE's elite share.
PRESETS = {"paper": (2.0, 0.10), "authors": (2.5, 0.15)}
RATE_NOISE, SHRINKS_BY = 0.1, 5


@dataclass(frozen=True, kw_only=True)
class EMEBI(PopulationSolver):
    """Each task rates what it gains from each other one, and inherits children accordingly.

    Rates start at ``rmp`` and move by ``adaptation`` within ``rmp_bounds``. The population
    shrinks to ``least_population`` (a fifth) as the budget is spent. In the learning phase the
    weaker operator gets a share ``gamma``; DE starts from the best ``p_best`` and remembers
    ``memory`` settings, and the Gaussian step is ``sigma``.

    ``preset="authors"`` follows the authors' code where it departs from their paper. The
    ablations are ``adapt_rmp``, ``shrink``, ``biased_inheritance`` and ``learning``, which is
    ``"both"``, ``"de"``, ``"gaussian"`` or ``"none"``.
    """

    name = "eme-bi"
    _summary = "For many unlike tasks: adaptive one-way transfer, and a learning phase"
    _least_size = 5

    preset: str = option("paper", PRESETS)
    least_population: int | None = option(None, whole_number)
    rmp: float = option(0.3, share)
    adaptation: float = option(0.06, share)
    rmp_bounds: tuple[float, ...] = option((0.1, 1.0), several(share))
    crossover: Any = option(None, a_crossover)
    transfer_crossover: Any = option(None, a_crossover)
    gamma: float = option(0.3, share)
    p_best: Any = option(None, share)
    memory: int = option(10, whole_number)
    sigma: float = option(0.01, not_negative)
    adapt_rmp: bool = option(True, switch)
    shrink: bool = option(True, switch)
    biased_inheritance: bool = option(True, switch)
    learning: str = option("both", (*OPERATORS, "none"))

    def __post_init__(self) -> None:
        super().__post_init__()
        eta, p_best = PRESETS[self.preset]
        self._fill_in(crossover=SBX.swap(eta), transfer_crossover=SBX.plain(eta), p_best=p_best)
        if not 0 < self.gamma <= 0.5:
            raise ValueError(f"gamma must be above 0 and at most 0.5, but got {self.gamma}")
        bounds = self.rmp_bounds
        if len(bounds) != 2 or not 0 < bounds[0] <= self.rmp <= bounds[1]:
            raise ValueError(
                f"rmp_bounds must be (low, high) with 0 < low ≤ rmp ≤ high, but got {bounds} "
                f"and rmp={self.rmp}"
            )

    @property
    def _learner(self) -> Learning:
        authors = self.preset == "authors"
        return Learning(self.learning, self.gamma, self.p_best, self.memory, self.sigma, authors)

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
        return Mating(self.crossover, across=self.transfer_crossover)(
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
