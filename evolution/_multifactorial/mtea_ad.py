"""MTEA-AD (Wang et al., doi:10.1109/TEVC.2021.3068157): import what looks least anomalous.

Importing the single likeliest candidate when the share is 0 is our definition.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.evolution._base import Brood, Search, option
from pmto.evolution._multifactorial.population import Genetic, each_task
from pmto.evolution._operators import Ints, UniformCrossover
from pmto.problems._base import share, whole_number
from pmto.problems._spaces import Array

# Uniform points and a ridge keep the model's covariance invertible, as in the public program.
NOISE_SHARE, RIDGE = 0.01, 1e-5


@dataclass(frozen=True, kw_only=True)
class MTEAAD(Genetic):
    """In a share ``transfer_rate`` of generations, a task imports from ``sources`` random others.

    It takes the candidates that are likeliest under a normal model of its own children: as large
    a share as survived last time.
    """

    name = "mtea-ad"
    _summary = "Many-task GA that imports the solutions that look least anomalous"

    transfer_rate: float = option(0.1, share)
    sources: int = option(10, whole_number)

    def start(self, search: Search) -> None:
        super().start(search)
        search.state.shares = np.zeros(search.n_tasks)

    def breed(self, search: Search) -> Brood:
        children = self.offspring(search, self.pairs(search), then=UniformCrossover())
        own = each_task(children)
        parts = [(own.genes, own.tasks, own.sources)]
        imports = search.rng.random(search.n_tasks) < self.transfer_rate * (search.n_tasks > 1)
        for task in np.flatnonzero(imports):
            genes, sources = self._imports(search, task, children[task])
            parts.append((genes, np.full(len(genes), task), sources))
        genes, tasks, sources = map(np.concatenate, zip(*parts, strict=True))
        return Brood(genes, tasks, sources=sources)

    def _imports(self, search: Search, task: np.intp, children: Array) -> tuple[Array, Ints]:
        """Return imports (n, genes) and their tasks, given ``children`` (members, genes)."""
        rng, (size, n_genes) = search.rng, children.shape
        others = rng.permutation(np.delete(np.arange(search.n_tasks), task))[: self.sources]
        candidates = search.state.genes[others].reshape(-1, n_genes)
        distinct = np.unique(candidates.view(f"V{8 * n_genes}"), return_index=True)[1]
        sample = np.vstack([children, rng.random((int(NOISE_SHARE * size), n_genes))])
        precision = np.linalg.inv(np.cov(sample.T) + RIDGE * np.eye(n_genes))
        gaps = candidates[distinct] - sample.mean(axis=0)
        count = max(1, int(np.ceil(search.state.shares[task] * len(distinct))))
        chosen = distinct[(gaps @ precision * gaps).sum(axis=1).argsort()[:count]]
        return candidates[chosen], others[chosen // size]

    def select(self, search: Search, brood: Brood, costs: Array) -> np.ndarray:
        stays, imported = self.survive(search, brood, costs), brood.sources != brood.tasks
        counts = np.bincount(brood.tasks[imported], minlength=search.n_tasks)
        survivors = np.bincount(brood.tasks[imported & stays], minlength=search.n_tasks)
        np.divide(survivors, counts, out=search.state.shares, where=counts > 0)
        return stays

    def rates(self, search: Search) -> Array:
        return np.repeat(search.state.shares[:, None], search.n_tasks, axis=1)
