"""NSGA-II and SPEA2 for each task, with pymoo's own selection and survival.

pymoo's objects are rebuilt from arrays at each step, so that a study file can resume them.
"""

from __future__ import annotations

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.evolution._base import Brood, Search
from pmto.evolution._multifactorial.mfea import MultiObjective
from pmto.evolution._multifactorial.population import Genetic, each_task
from pmto.evolution._operators import Ints, unit_cube
from pmto.problems._spaces import Array

# What each survival leaves on an individual for the next selection.
MARKS = {"nsga-ii": ("rank", "crowding"), "spea2": ("SPEA_F",)}
FAILED_VIOLATION = 1e300  # Worse than any real one, and finite for pymoo's arithmetic.


@dataclass(frozen=True)
class _Run:
    """One task's pymoo algorithm."""

    search: Search
    task: int
    kind: str

    @property
    def _size(self) -> int:
        return int(self.search.objectives[self.task])

    def _tools(self) -> tuple[Any, Any]:
        def build(_: object) -> tuple[Any, Any]:
            from pymoo.algorithms.moo.nsga2 import NSGA2
            from pymoo.algorithms.moo.spea2 import SPEA2, SPEA2Survival

            # The default survival is one object, shared by every SPEA2 in the process.
            made = NSGA2() if self.kind == "nsga-ii" else SPEA2(survival=SPEA2Survival(True))
            return made, unit_cube(1, n_obj=self._size, n_ieq_constr=1)

        algorithm, problem = self.search.derived(f"{self.kind} {self._size}", build)
        algorithm.random_state = self.search.rng
        return algorithm, problem

    def _population(self, scores: Array) -> Any:
        """``scores`` is (members, objectives + 1), here and below."""
        from pymoo.core.population import Population

        violations = np.minimum(scores[:, -1:], FAILED_VIOLATION)
        costs = np.nan_to_num(scores[:, : self._size], posinf=0)
        return Population.new(F=costs, G=violations, CV=violations, row=np.arange(len(scores)))

    def pairs(self, count: int) -> Ints:
        (algorithm, problem), state = self._tools(), self.search.state
        population = self._population(state.costs[self.task])
        population.set(**dict(zip(MARKS[self.kind], state.marks[self.task].T, strict=False)))
        return algorithm.mating.selection.do(
            problem, population, count, 2, False, algorithm=algorithm, random_state=self.search.rng
        ).T

    def survivors(self, scores: Array, count: int) -> Ints:
        (algorithm, problem), state = self._tools(), self.search.state
        population = self._population(scores[~np.isnan(scores[:, -1])])
        if self.kind == "spea2":
            algorithm.survival.norm = self._scale()
        # SPEA2's scaling divides by zero on a flat objective, and resets the warning filters.
        with warnings.catch_warnings(action="ignore"):
            kept = algorithm.survival.do(
                problem, population, n_survive=count, random_state=self.search.rng
            )
        for column, name in enumerate(MARKS[self.kind]):
            state.marks[self.task, :, column] = np.array(kept.get(name), dtype=np.float64)
        if self.kind == "spea2" and (scale := algorithm.survival.norm).extreme_points is not None:
            seen = np.vstack([scale.ideal_point, scale.worst_point, scale.extreme_points])
            state.scales[self.task, : len(seen), : self._size] = seen
        return kept.get("row")

    def _scale(self) -> Any:
        from pymoo.algorithms.moo.nsga3 import HyperplaneNormalization

        scale = HyperplaneNormalization(self._size)
        seen = self.search.state.scales[self.task, : self._size + 2, : self._size].copy()
        if not np.isnan(seen).any():
            scale.ideal_point, scale.worst_point, scale.extreme_points = seen[0], seen[1], seen[2:]
        return scale


@dataclass(frozen=True, kw_only=True)
class PerTask(Genetic):
    _multi_objective = True

    @abstractmethod
    def _kind(self, task: int) -> str: ...

    def start(self, search: Search) -> None:
        super().start(search)
        size = int(search.objectives.max())
        search.state.marks = np.zeros((*search.state.genes.shape[:2], 2))
        search.state.scales = np.full((search.n_tasks, size + 2, size), np.nan)

    def _grow(self, search: Search, count: int) -> None:
        super()._grow(search, count)
        search.state.marks = np.pad(search.state.marks, ((0, 0), (0, count), (0, 0)))

    def _runs(self, search: Search) -> list[_Run]:
        return [_Run(search, task, self._kind(task)) for task in range(search.n_tasks)]

    def pairs(self, search: Search) -> Ints:
        count = -(-search.state.genes.shape[1] // 2)
        return np.stack([run.pairs(count) for run in self._runs(search)], axis=1)

    def _survivors(self, search: Search, costs: Array, size: int) -> Ints:
        return np.array([run.survivors(costs[run.task], size) for run in self._runs(search)])

    def breed(self, search: Search) -> Brood:
        return each_task(self.offspring(search, self.pairs(search)))


@dataclass(frozen=True, kw_only=True)
class NSGAII(MultiObjective, PerTask):
    """NSGA-II (Deb et al., 2002) for each task, with nothing shared."""

    name = "nsga-ii"
    _summary = "pymoo's NSGA-II for each task, with no transfer"
    _transfers = False

    def _kind(self, task: int) -> str:
        return "nsga-ii"


@dataclass(frozen=True, kw_only=True)
class SPEA2(MultiObjective, PerTask):
    """SPEA2 (Zitzler et al., 2001) for each task, with nothing shared."""

    name = "spea2"
    _summary = "pymoo's SPEA2 for each task, with no transfer"
    _transfers = False

    def _kind(self, task: int) -> str:
        return "spea2"
