"""Task evolution (Algorithm 4 of the PMTO paper): the task that adds most to a pool."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from pmto.evolution._operators import SBX, PolynomialMutation, Tournament
from pmto.problems._spaces import Array

Fitness = Callable[[Array], Array]  # From tasks (n, D) to a score for each, (n,).
JITTER = 1e-8  # It lets the kernel of nearly equal tasks be factorised.


def evolve(
    fitness: Fitness,
    size: int,
    rng: np.random.Generator,
    *,
    population: int = 100,
    generations: int = 50,
) -> Array:
    """Maximise ``fitness`` over rows in the unit cube; return the population, fittest first.

    That is (population, size). The counts and the operators are the paper's.
    """
    crossover, mutation = SBX(), PolynomialMutation()
    members = rng.random((population, size))
    scores = fitness(members)
    for _ in range(generations):
        parents = members[Tournament()(-scores, population // 2 * 2, rng)]
        children = mutation(np.vstack(crossover(parents[::2], parents[1::2], rng)), rng)
        members, scores = (
            np.vstack([members, children]),
            np.concatenate([scores, fitness(children)]),
        )
        survivors = np.argsort(-scores, kind="stable")[:population]
        members, scores = members[survivors], scores[survivors]
    return members


def diversity(pool: Array, rates: Array) -> Fitness:
    """Return ``log Σ_v det Q_v``, where ``Q_v`` is an RBF kernel on the pool and one more task.

    ``pool`` is (n, D), and ``rates`` (V, D) are one over the lengthscales. The determinants
    underflow, so this uses ``det Q_v = det K_v · (1 − k_vᵀ K_v⁻¹ k_v)`` in logarithms, with one
    factor for each ``K_v``.
    """

    def kernel(tasks: Array, rate: Array) -> Array:
        return np.exp(-0.5 * cdist(pool * rate, tasks * rate, "sqeuclidean"))

    factors = [cholesky(kernel(pool, r) + JITTER * np.eye(len(pool)), lower=True) for r in rates]

    def fitness(tasks: Array) -> Array:
        terms = []
        for factor, rate in zip(factors, rates, strict=True):
            known = np.square(solve_triangular(factor, kernel(tasks, rate), lower=True)).sum(axis=0)
            novelty = np.maximum(1 + JITTER - known, JITTER)
            terms.append(2 * np.log(factor.diagonal()).sum() + np.log(novelty))
        return logsumexp(terms, axis=0)

    return fitness
