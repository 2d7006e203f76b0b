"""MFEA (Gupta et al., 2016) and MFEA-II (Bali et al., 2020), for one objective or several."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.evolution._base import Brood, Search, option
from pmto.evolution._multifactorial import differential, relaxation
from pmto.evolution._multifactorial.mating import Couples, Mating, Odds, paired_off
from pmto.evolution._multifactorial.mixture import learned_rates
from pmto.evolution._multifactorial.population import SEVERAL_OBJECTIVES, Genetic, members
from pmto.evolution._operators import Ints, PolynomialMutation, Tournament, UniformCrossover
from pmto.problems._base import share, switch, whole_number
from pmto.problems._spaces import Array

USUAL_RELAXATION = 0.8  # The rest of the budget refines solutions that are feasible.


def _shuffled(search: Search) -> Ints:
    return paired_off(search.rng.permutation(search.n_tasks * search.state.genes.shape[1]))


def _brood(search: Search, parents: Ints, odds: Odds, mating: Mating) -> Brood:
    """``parents`` (pairs, 2) are positions among all tasks' members."""
    genes, rng = search.state.genes, search.rng
    return mating(Couples.of(parents, genes.shape[1], odds, rng), genes, genes.shape[1], rng)


@dataclass(frozen=True, kw_only=True)
class MFEA(Genetic):
    """Parents of two tasks are crossed with probability ``rmp``, and otherwise only mutated."""

    name = "mfea"
    _summary = "The multifactorial algorithm: tasks interbreed at a fixed rate"

    rmp: float = option(0.3, share)

    def _preset(self) -> Mapping[str, Any]:
        # A parent that is not crossed must always mutate, or its child is a copy.
        always = {"mutation": PolynomialMutation(10, 1.0)} if self.preset == "default" else {}
        return {**super()._preset(), **always}

    def breed(self, search: Search) -> Brood:
        # Only parents that are not crossed mutate, and a lone task has none of those.
        lone = search.n_tasks == 1 and self.preset == "default"
        mating = Mating(self.crossover, self.mutation if lone else None, alone=self.mutation)
        return _brood(search, _shuffled(search), lambda s, t: (self.rmp, 0.5), mating)

    def rates(self, search: Search) -> Array:
        return np.full((search.n_tasks, search.n_tasks), self.rmp)


@dataclass(frozen=True, kw_only=True)
class LearnedRates(Genetic):
    """The rate of each pair of tasks is learned anew every ``learn_every`` generations."""

    learn_every: int = option(1, whole_number)

    def start(self, search: Search) -> None:
        super().start(search)
        search.state.rates = np.eye(search.n_tasks)

    def learn(self, search: Search, populations: Array) -> Odds:
        """``populations`` is (tasks, members, genes)."""
        if (search.state.generation - 1) % self.learn_every == 0:
            search.state.rates = learned_rates(populations, search.sizes, search.rng)
        return lambda s, t: (search.state.rates[s, t], 0.5)


@dataclass(frozen=True, kw_only=True)
class MFEAII(LearnedRates):
    """MFEA with learned rates. Siblings exchange each gene with probability ``gene_swap``."""

    name = "mfea-ii"
    _summary = "MFEA with a transfer rate learned for each pair of tasks"

    gene_swap: float = option(0.5, share)

    def breed(self, search: Search) -> Brood:
        odds = self.learn(search, search.state.genes)
        mating = Mating(self.crossover, self.mutation, then=UniformCrossover(self.gene_swap))
        return _brood(search, _shuffled(search), odds, mating)


@dataclass(frozen=True, kw_only=True)
class MultiObjective(Genetic):
    _multi_objective = True

    def _preset(self) -> Mapping[str, Any]:
        return SEVERAL_OBJECTIVES[self.preset]


@dataclass(frozen=True, kw_only=True)
class MultiObjectiveTransfer(MultiObjective):
    """What the default preset adds to MO-MFEA and MO-MFEA-II."""

    _added_options = {"preset": "paper", "differential": False, "relaxation": 0.0}

    differential: Any = option(None, switch)
    relaxation: Any = option(None, share)

    def _preset(self) -> Mapping[str, Any]:
        ours = self.preset == "default"
        return {**super()._preset(), "differential": ours, "relaxation": USUAL_RELAXATION * ours}

    def start(self, search: Search) -> None:
        super().start(search)
        if self.differential:
            differential.start(search)
        if self.relaxation:
            search.state.first_tolerances = np.zeros(search.n_tasks)

    def founded(self, search: Search) -> None:
        if self.relaxation:
            search.state.first_tolerances = relaxation.first_tolerances(search.state.costs)

    def propose(self, search: Search, count: int) -> Brood:
        brood = super().propose(search, count)
        mixed = self.differential and search.state.generation
        return differential.mix_in(search, brood) if mixed else brood

    def select(self, search: Search, brood: Brood, costs: Array) -> np.ndarray:
        stays = super().select(search, brood, costs)
        if self.differential:
            differential.count(search, brood, stays)
        return stays

    def _survivors(self, search: Search, costs: Array, size: int) -> Ints:
        if self.relaxation and search.constrained:
            return relaxation.best_first(search, costs, self.relaxation)[:, :size]
        return super()._survivors(search, costs, size)


@dataclass(frozen=True, kw_only=True)
class MOMFEA(MultiObjectiveTransfer, MFEA):
    """MFEA for several objectives and constraints (Gupta et al., 2017), ranked as in NSGA-II.

    ``differential`` and ``relaxation`` are as in ``MOMFEAII``.
    """

    name = "mo-mfea"
    _summary = "MFEA for several objectives and for constraints"

    def breed(self, search: Search) -> Brood:
        ranks = np.tile(np.arange(search.state.genes.shape[1], dtype=float), search.n_tasks)
        parents = paired_off(Tournament()(ranks, len(ranks), search.rng))
        mating = Mating(self.crossover, self.mutation, alone=self.mutation)
        return _brood(search, parents, lambda s, t: (self.rmp, 0.5), mating)


@dataclass(frozen=True, kw_only=True)
class MOMFEAII(MultiObjectiveTransfer, LearnedRates):
    """MO-MFEA with rates learned from each generation's parents (Bali et al., 2021).

    The default preset adds two things. With ``differential``, a learned share of the children
    comes from differential evolution. For a share ``relaxation`` of the budget, small violations
    of the constraints are let pass, so that a population can move along a thin feasible set.
    """

    name = "mo-mfea-ii"
    _summary = "MO-MFEA with a transfer rate learned for each pair of tasks"

    def breed(self, search: Search) -> Brood:
        (count, size), rng = search.state.genes.shape[:2], search.rng
        winners = Tournament()(np.arange(size, dtype=float), count * size, rng)
        parents = members(search.state.genes, winners.reshape(count, size))
        couples = Couples.by_quota(count, size, size, self.learn(search, parents), rng)
        return Mating(self.crossover, self.mutation)(couples, parents, size, rng)
