"""MFEA (Gupta et al., 2016) and MFEA-II (Bali et al., 2020), for one objective or several."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.evolution._base import Brood, Search, option
from pmto.evolution._multifactorial.mating import Couples, Mating, Odds, paired_off
from pmto.evolution._multifactorial.mixture import learned_rates
from pmto.evolution._multifactorial.population import Genetic, members
from pmto.evolution._operators import (
    SBX,
    Crossover,
    Ints,
    Mutation,
    PolynomialMutation,
    Tournament,
    UniformCrossover,
    a_crossover,
    a_mutation,
)
from pmto.problems._base import share, whole_number
from pmto.problems._spaces import Array


def _shuffled(search: Search) -> Ints:
    return paired_off(search.rng.permutation(search.n_tasks * search.state.genes.shape[1]))


def _brood(search: Search, parents: Ints, odds: Odds, mating: Mating) -> Brood:
    genes, rng = search.state.genes, search.rng
    return mating(Couples.of(parents, genes.shape[1], odds, rng), genes, genes.shape[1], rng)


@dataclass(frozen=True, kw_only=True)
class MFEA(Genetic):
    """Parents of two tasks are crossed with probability ``rmp``, and otherwise only mutated."""

    name = "mfea"
    _summary = "The multifactorial algorithm: tasks interbreed at a fixed rate"

    rmp: float = option(0.3, share)

    def breed(self, search: Search) -> Brood:
        mating = Mating(self.crossover, alone=self.mutation)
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
    """The operators of the MO-MFEA-II study, whose model needs children near their parents."""

    _multi_objective = True

    crossover: Crossover = option(SBX.plain(10), a_crossover)
    mutation: Mutation = option(PolynomialMutation(10, 1.0), a_mutation)


@dataclass(frozen=True, kw_only=True)
class MOMFEA(MultiObjective, MFEA):
    """MFEA for several objectives and constraints (Gupta et al., 2017), ranked as in NSGA-II."""

    name = "mo-mfea"
    _summary = "MFEA for several objectives and for constraints"

    def breed(self, search: Search) -> Brood:
        ranks = np.tile(np.arange(search.state.genes.shape[1], dtype=float), search.n_tasks)
        parents = paired_off(Tournament()(ranks, len(ranks), search.rng))
        mating = Mating(self.crossover, self.mutation, alone=self.mutation)
        return _brood(search, parents, lambda s, t: (self.rmp, 0.5), mating)


@dataclass(frozen=True, kw_only=True)
class MOMFEAII(MultiObjective, LearnedRates):
    """MO-MFEA with rates learned from each generation's parents (Bali et al., 2021)."""

    name = "mo-mfea-ii"
    _summary = "MO-MFEA with a transfer rate learned for each pair of tasks"

    def breed(self, search: Search) -> Brood:
        (count, size), rng = search.state.genes.shape[:2], search.rng
        winners = Tournament()(np.arange(size, dtype=float), count * size, rng)
        parents = members(search.state.genes, winners.reshape(count, size))
        couples = Couples.by_quota(count, size, size, self.learn(search, parents), rng)
        return Mating(self.crossover, self.mutation)(couples, parents, size, rng)
