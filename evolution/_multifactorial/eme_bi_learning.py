"""EME-BI's learning phase: one trial for each member, by DE or by a small Gaussian step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.evolution._base import Brood, Search
from pmto.evolution._multifactorial.population import each_task, gains, members
from pmto.evolution._operators import Elitist, GaussianMutation, Ints, binomial, other_than
from pmto.problems._spaces import Array

OPERATORS = ("both", "de", "gaussian")
LEAST_ELITE = 5  # As in the authors' code.
SETTING_SPREAD = 0.1  # Of F and CR around a remembered pair, as in the paper and in L-SHADE.


def lehmer_mean(values: Array, weights: Array, groups: Ints, count: int) -> Array:
    """Return (count,): ``Σ w v² / Σ w v`` for each group, or 0. The three arrays are (n,)."""
    above, below = (np.bincount(groups, weights * v, count) for v in (values * values, values))
    return np.divide(above, below, out=np.zeros(count), where=below != 0)


def _finite(costs: Array) -> Array:
    """Return ``costs`` (tasks, members) with each failure as bad as its task's worst result."""
    worst = np.where(costs < np.inf, costs, -np.inf).max(axis=1, keepdims=True)
    return np.minimum(costs, np.where(worst > -np.inf, worst, 0))


@dataclass(frozen=True)
class Learning:
    operators: str
    gamma: float
    p_best: float
    memory: int
    sigma: float
    p_redraw: float
    as_authors: bool

    def start(self, search: Search) -> None:
        state, count = search.state, search.n_tasks
        state.scales, state.crossings = np.full((2, count, self.memory), 0.5)
        state.slot, state.de_leads = np.zeros(count, dtype=np.intp), np.zeros(count, dtype=bool)
        state.best_genes, state.best_costs = state.genes[:, 0].copy(), state.costs[:, 0].copy()
        state.first_diversity = self._diversity(search)

    def _diversity(self, search: Search) -> Array:
        state = search.state
        costs, genes = _finite(state.costs), state.genes
        costs = costs - np.minimum(costs[:, :1], 0)
        gaps = genes - (state.best_genes[:, None] if self.as_authors else genes[:, :1])
        distances = np.sqrt(np.einsum("kng,kng->kn", gaps, gaps))
        if self.as_authors:  # Their code has this floor under the costs.
            weights = 1 / np.maximum(costs, 1e-6)
            spans = np.maximum(np.ptp(genes, axis=(1, 2)), 1e-300)
            return (weights * distances).sum(axis=1) / weights.sum(axis=1) / spans
        totals = costs.sum(axis=1, keepdims=True)
        return ((1 - costs / np.where(totals > 0, totals, 1)) * distances).sum(axis=1)

    def trials(self, search: Search) -> Brood:
        state, rng = search.state, search.rng
        improved = state.costs[:, 0] < state.best_costs
        state.best_genes[improved] = state.genes[improved, 0]
        state.best_costs[improved] = state.costs[improved, 0]
        by_de = (rng.random(state.costs.shape) < self.gamma) ^ state.de_leads[:, None]
        if self.operators != "both":
            by_de[:] = self.operators == "de"
        old = state.genes.reshape(-1, search.n_genes)
        trials, rows, others = old.copy(), np.flatnonzero(by_de), np.flatnonzero(~by_de)
        step = GaussianMutation(self.sigma, 1 / search.n_genes)
        if self.p_redraw:
            anew = rng.random(len(others)) < self.p_redraw
            genes = rng.integers(search.sizes[others[anew] // by_de.shape[1]])
            trials[others[anew], genes], others = rng.random(len(genes)), others[~anew]
        trials[others] += step.noise((len(others), search.n_genes), rng)
        scales, crossings = self._settings(search, rows // by_de.shape[1])
        trials[rows] = self._differential(search, rows, scales, crossings)
        beyond = np.flatnonzero((trials < 0) | (trials > 1))
        trials.put(beyond, (old.take(beyond) + (trials.take(beyond) > 1)) / 2)
        trials = trials.reshape(state.genes.shape)
        return each_task(trials, by_de=by_de, scales=scales, crossings=crossings)

    def _settings(self, search: Search, tasks: Ints) -> tuple[Array, Array]:
        """Draw DE's F and CR around a remembered pair, for each of ``tasks`` (n,)."""
        state, rng = search.state, search.rng
        slots = rng.integers(self.memory, size=len(tasks))
        crossings = state.crossings[tasks, slots] + SETTING_SPREAD * rng.standard_normal(len(tasks))
        centres = state.scales[tasks, slots]
        # The inverse of Cauchy's distribution function, from where F turns positive.
        lowest = -np.pi / 2 if self.as_authors else np.arctan(-centres / SETTING_SPREAD)
        angles = lowest + (np.pi / 2 - lowest) * rng.random(len(tasks))
        scales = centres + SETTING_SPREAD * np.tan(angles)
        if self.as_authors:
            return scales, crossings
        return np.minimum(scales, 1), np.clip(crossings, 0, 1)

    def _differential(self, search: Search, rows: Ints, scales: Array, crossings: Array) -> Array:
        """DE/pbest/1/bin with four distinct members, for ``rows`` (n,) among all tasks' members."""
        rng, size = search.rng, search.state.genes.shape[1]
        own, n_elite = rows % size, max(LEAST_ELITE, int(self.p_best * size))
        elite = rng.integers(n_elite - (own < n_elite))
        elite += elite >= own
        plus = other_than([own, elite], size, rng)
        minus = other_than([own, elite, plus], size, rng)
        chosen = np.array([own, elite, plus, minus]) + (rows - own)
        x, base, high, low = search.state.genes.reshape(-1, search.n_genes).take(chosen, axis=0)
        return binomial(x, base + scales[:, None] * (high - low), crossings, rng)

    def accept(self, search: Search, brood: Brood, costs: Array) -> np.ndarray:
        """Take better trials, and worse ones by Boltzmann's rule as diversity fades.

        ``costs`` is (tasks × members,), and so is the returned mark of the better ones.
        """
        state, rng = search.state, search.rng
        old, new, first = state.costs, costs.reshape(state.costs.shape), state.first_diversity
        left = np.divide(self._diversity(search), first, out=np.ones(len(first)), where=first > 0)
        losses, spans = gains(new, old), np.ptp(_finite(old), axis=1)[:, None] + 1e-99
        chances = np.clip(1 - left, 0, 1)[:, None] * np.exp(-np.minimum(losses / spans, 700))
        taken = (new < np.inf) & ((new <= old) | (rng.random(old.shape) < chances))
        gained = gains(old, new)
        state.genes[taken] = brood.genes[taken.ravel()]
        merged = np.where(taken, new, old)
        order = Elitist()(merged)
        state.genes, state.costs = members(state.genes, order), members(merged, order)
        self._choose_leaders(search, brood.by_de, gained)
        if not self.as_authors:
            self._remember(search, brood, gained[brood.by_de])
        return gained.ravel() > 0

    @staticmethod
    def _choose_leaders(search: Search, by_de: np.ndarray, gained: Array) -> None:
        """Both arrays are (tasks, members)."""
        de, gaussian = ((gained * by).sum(axis=1) / (1 + by.sum(axis=1)) for by in (by_de, ~by_de))
        search.state.de_leads = np.where(
            de == gaussian, search.rng.random(len(de)) < 0.5, de > gaussian
        )

    def _remember(self, search: Search, brood: Brood, gained: Array) -> None:
        """``gained`` has an entry for each of DE's trials."""
        state, groups = search.state, np.nonzero(brood.by_de)[0]
        tasks = np.flatnonzero(np.bincount(groups, gained))
        for memory, used in ((state.scales, brood.scales), (state.crossings, brood.crossings)):
            means = lehmer_mean(used, gained, groups, search.n_tasks)
            memory[tasks, state.slot[tasks]] = means[tasks]
        state.slot[tasks] = (state.slot[tasks] + 1) % self.memory
