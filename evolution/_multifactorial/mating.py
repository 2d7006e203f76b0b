"""Assortative mating: parents of two tasks are crossed only at their transfer rate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pmto.evolution._base import Brood
from pmto.evolution._multifactorial.population import varied
from pmto.evolution._operators import Crossover, Ints, Mutation, other_than, rank_within
from pmto.problems._spaces import Array

# From the two parents' tasks to the pair's transfer rate, and the chance that a child of a
# transfer goes to the first task.
Odds = Callable[[Ints, Ints], tuple[Array | float, Array | float]]
NOWHERE = -1


@dataclass(frozen=True)
class Couples:
    """Parents are rows of a pool that holds equally many of each task, task by task.

    Each pair has two children, whose ``tasks`` may be ``NOWHERE``. A pair that is not
    ``crossed`` has a child of each parent alone. ``parents``, their ``homes`` and ``tasks`` are
    (pairs, 2), and the rest (pairs,).
    """

    parents: Ints
    homes: Ints
    crossed: np.ndarray
    tasks: Ints
    rates: Array

    @classmethod
    def of(cls, parents: Ints, size: int, odds: Odds, rng: Generator) -> Couples:
        """``parents`` is (pairs, 2), and ``size`` the pool's rows for each task."""
        homes = parents // size
        (rates, bias), chances = odds(homes[:, 0], homes[:, 1]), rng.random((3, len(homes)))
        crossed = (homes[:, 0] == homes[:, 1]) | (chances[0] < rates)
        inherited = np.where(chances[1:] < bias, homes[:, 0], homes[:, 1]).T
        tasks = np.where(crossed[:, None], inherited, homes)
        return cls(parents, homes, crossed, tasks, np.zeros(len(homes)) + rates)

    @classmethod
    def by_quota(cls, n_tasks: int, size: int, quota: int, odds: Odds, rng: Generator) -> Couples:
        """Draw pairs from the pool until each task has exactly ``quota`` children."""
        room = np.full(n_tasks, quota)
        rounds: list[Couples] = []
        while missing := int(room.sum()):
            wanting = np.flatnonzero(room)
            # Enough to finish in two rounds as a rule, since late pairs often find no room.
            count = 3 * missing + 8 if rounds else missing // 2 + 2 * int(missing**0.5)
            first = wanting[rng.integers(len(wanting), size=count)] * size
            first += rng.integers(size, size=count)
            parents = np.column_stack([first, other_than([first], n_tasks * size, rng)])
            if len(wanting) < n_tasks:  # A pair of two wanting tasks has two ways to be drawn.
                parents = parents[(room[parents[:, 1] // size] == 0) | (rng.random(count) < 0.5)]
            rounds.append(cls.of(parents, size, odds, rng))
            rounds[-1].place(room)
        if len(rounds) == 1:
            return rounds[0]
        return cls(*map(np.concatenate, zip(*(vars(r).values() for r in rounds), strict=True)))

    def place(self, room: Ints) -> None:
        """Fit the children into ``room`` (tasks,). One from a transfer may go to its other task."""
        wanted = self.tasks.copy()
        other = np.where(self.crossed[:, None], self.homes.sum(axis=1)[:, None] - wanted, wanted)
        self.tasks[:] = NOWHERE
        for targets in (np.where(room[wanted] > 0, wanted, other), other):
            slots = np.flatnonzero(self.tasks == NOWHERE)
            targets = targets.take(slots)
            fits = rank_within(targets) < room[targets]
            self.tasks.put(slots[fits], targets[fits])
            room -= np.bincount(targets[fits], minlength=len(room))
            if not room.any():
                break


@dataclass(frozen=True)
class Mating:
    """How couples have children.

    ``across`` takes the place of both operators between tasks. ``then`` crosses mutated siblings.
    A parent that is not crossed with its partner gets a mate of its own task, or with
    ``alone`` is only mutated.
    """

    crossover: Crossover
    mutation: Mutation | None = None
    then: Crossover | None = None
    across: Crossover | None = None
    alone: Mutation | None = None

    def __call__(self, couples: Couples, population: Array, size: int, rng: Generator) -> Brood:
        """The pool is the first ``size`` of each task in ``population`` (tasks, members, genes).

        The brood notes each child's ``parents`` on its own task, and its pair's rate.
        """
        n_members, genes = population.shape[1], population.reshape(-1, population.shape[2])
        homes, born = couples.homes, couples.tasks != NOWHERE
        rows = couples.parents + homes * (n_members - size)
        children = np.empty((len(rows), 2, genes.shape[1]))
        crossed = couples.crossed & born.any(axis=1)
        groups = [(self.crossover, self.mutation, crossed)]
        if self.across:
            mixed = homes[:, 0] != homes[:, 1]
            groups = [
                (self.crossover, self.mutation, crossed & ~mixed),
                (self.across, None, crossed & mixed),
            ]
        for crossover, mutation, chosen in groups:
            first, second = genes.take(rows[chosen].T, axis=0)
            siblings = varied(first, second, crossover, mutation, self.then, rng)
            children[chosen, 0], children[chosen, 1] = siblings
        if (single := born & ~couples.crossed[:, None]).any():
            children[single] = self._within_task(genes, rows[single], n_members, rng)
        partner = homes.sum(axis=1)[:, None] - couples.tasks
        return Brood(
            children[born],
            couples.tasks[born],
            sources=np.where(couples.crossed[:, None], partner, homes)[born],
            parents=np.where(couples.tasks == homes[:, :1], rows[:, :1], rows[:, 1:])[born],
            rates=couples.rates.repeat(2)[born.ravel()],
        )

    def _within_task(self, genes: Array, rows: Ints, n_members: int, rng: Generator) -> Array:
        """Return a child for each of ``rows`` (n,) of ``genes`` (tasks × members, genes)."""
        own = genes.take(rows, axis=0)
        if self.alone:
            return self.alone(own, rng)
        places = rows % n_members
        mates = genes.take(rows - places + other_than([places], n_members, rng), axis=0)
        if self.then:
            return varied(own, mates, self.crossover, self.mutation, self.then, rng)[0]
        child = self.crossover.child(own, mates, rng)
        return self.mutation(child, rng) if self.mutation else child


def paired_off(rows: Ints) -> Ints:
    """Return ``rows`` (n,) as (pairs, 2); an odd one out takes the first row as its mate."""
    return np.append(rows, rows[: len(rows) % 2]).reshape(-1, 2)
