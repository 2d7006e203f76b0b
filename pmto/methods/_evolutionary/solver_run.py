"""A solver's run within a study: broods go out as points, and results find their way back."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from pmto._core import MIXER, Evaluations, Ids, Keys, Lookup, Plan, row_keys
from pmto.evolution._base import Brood
from pmto.evolution._operators import rank_within
from pmto.methods._base import StudySnapshot
from pmto.methods._designs import Untried
from pmto.methods._evolutionary.filler_trials import filler_trials
from pmto.problems._spaces import Array
from pmto.surrogates._base import prefixed, under

if TYPE_CHECKING:
    from pmto.methods._evolutionary.method import Evolutionary

# Raise this when a solver's state changes shape: a saved one then restarts from its results.
STATE_VERSION = 1
LARGEST_COST = 1e150  # Sums of squares stay finite.


class SolverRun(Mapping[str, Any]):
    """This is its own plan's state: it stays alive between plans, and is arrays only on saving.

    The brood's rows were handed out in ``order`` as ``points``. The solver knows the first
    ``n_seen`` results. A state saved under other options gives way to a fresh one, which then
    takes in every result.
    """

    def __init__(
        self, method: Evolutionary, snapshot: StudySnapshot, *, whatever_options: bool = False
    ) -> None:
        self.method, self.solver, self.definition = method, method.solver, snapshot.definition
        self.tasks = method.task_list(snapshot.definition, snapshot.budget)
        self.search = method.search(snapshot.definition, snapshot.budget, self.tasks)
        self.key = np.array(
            [STATE_VERSION, zlib.crc32(json.dumps(method.saved_options()).encode())]
        )
        self.brood: Brood | None = None
        saved = dict(snapshot.state)
        same = self.key == saved.get("key", -1)
        if same[0]:
            self.search.state = SimpleNamespace(**_copied(under("solver", saved)))
            self.search.budget = int(saved.get("budget", 0)) or self.search.budget
        if same[0] and (same[1] or whatever_options):
            self.brood = Brood(**notes) if (notes := _copied(under("brood", saved))) else None
            self.points, self.order = saved["points"], saved["order"]
            self.n_seen = int(saved["n_seen"])
        else:
            self.method.hooks.restart(self.search)
            self.points, self.order, self.n_seen = np.empty((0, 0)), np.empty(0, dtype=np.intp), 0

    @classmethod
    def of(cls, method: Evolutionary, snapshot: StudySnapshot) -> SolverRun:
        return snapshot.state if isinstance(snapshot.state, cls) else cls(method, snapshot)

    def _arrays(self) -> dict[str, Any]:
        own = {"key": self.key, "points": self.points, "order": self.order, "n_seen": self.n_seen}
        brood = prefixed("brood", vars(self.brood)) if self.brood else {}
        own["budget"] = self.search.budget or 0
        return own | brood | prefixed("solver", vars(self.search.state))

    def __getitem__(self, name: str) -> Any:
        return self._arrays()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays())

    def __len__(self) -> int:
        return len(self._arrays())

    def plan(self, snapshot: StudySnapshot, count: int, task: Array | None) -> Plan:
        self.search.rng = snapshot.rng
        if task is not None or not self.catch_up(snapshot.evaluations):
            return Plan(filler_trials(snapshot, self.tasks, count, task), self, lasting=True)
        self._propose(count)
        if self.definition.known:  # The genes stay as they are, and stand for their repair.
            points, allowed = self.definition.repaired(self.points)
            self.points, self.order = points[allowed], self.order[allowed]
            if not allowed.any():
                return Plan(Untried(snapshot).remaining(count, self.tasks), self, lasting=True)
        return Plan(self.points, self, lasting=True)

    def _propose(self, count: int) -> None:
        self.method.hooks.keep_up(self.search)
        brood = self._checked(self.solver.propose(self.search, count))
        genes, tasks, order = brood.genes, brood.tasks, np.arange(len(brood.genes))
        if self.solver.in_generations:  # Tasks take turns, so that a budget cuts them evenly.
            order = rank_within(tasks).argsort(kind="stable")
            genes, tasks = genes.take(order, axis=0), tasks[order]
        if self.method.hooks.draws_tasks:
            codes = self._legal(tasks)
            brood.tasks = self.definition.task.to_unit(codes)
        else:
            codes = self.tasks.take(tasks, axis=0)  # type: ignore[union-attr]
        self.brood, self.order = brood, order
        self.points = self.definition.from_genes(genes, codes)

    def _checked(self, brood: Brood) -> Brood:
        if type(self.solver).propose.__module__.startswith("pmto."):
            return brood
        genes, tasks = np.asarray(brood.genes, dtype=np.float64), np.asarray(brood.tasks)
        if not (
            genes.shape == (tasks.size, self.search.n_genes)
            and tasks.ndim == 1
            and tasks.dtype.kind in "iu"
            and ((tasks >= 0) & (tasks < self.search.n_tasks)).all()
            and ((genes >= 0) & (genes <= 1)).all()
            and len(genes)
        ):
            raise ValueError(
                f"{self.method.name}.propose must return rows of {self.search.n_genes} genes "
                f"from 0 to 1, each with a task from 0 to {self.search.n_tasks - 1}"
            )
        brood.genes, brood.tasks = genes, tasks.astype(np.intp)
        return brood

    def _legal(self, unit: Array) -> Array:
        if self.tasks is None:
            return self.definition.task.from_unit(unit)
        from scipy.spatial import KDTree

        listed = self.tasks
        tree = self.search.derived("tasks", lambda _: KDTree(self.definition.task.to_unit(listed)))
        return listed[tree.query(unit)[1]]

    def catch_up(self, evaluations: Evaluations, *, wait: bool = True) -> bool:
        """Give the solver the new results, unless it should ``wait`` for most of a generation."""
        new, brood = evaluations.part(self.n_seen), self.brood
        others = new
        if brood is not None:
            rows, slots = self._matched(new)
            unfinished = 2 * len(slots) < len(self.order) and len(evaluations.pending)
            if wait and unfinished and self.solver.in_generations:
                return False
            costs = self._costs(new.points, new.values)[rows]
            told = np.zeros(len(brood.genes), dtype=bool)
            ordered = np.full((len(told), *costs.shape[1:]), np.inf)
            told[slots], ordered[slots] = True, costs
            brood.told, self.brood, self.search.spent = told, None, len(evaluations)
            if len(slots):
                self.solver.absorb(self.search, brood, ordered)
            others = new.without(rows)
        self.n_seen = self.search.spent = len(evaluations)
        for block in others.blocks():
            self._admit(block)
        return True

    def is_whole_brood(self, points: Array) -> bool:
        """Whether ``points`` (n, W) are all of the brood's, in the order that they went out."""
        whole = self.brood is not None and len(points) == len(self.brood.genes)
        return whole and np.array_equal(points, self.points)

    def advance(self, values: Array, rng: np.random.Generator) -> Array:
        """Take in the whole brood's ``values`` (n, R), and return the next one's points."""
        brood, costs, self.search.rng = self.brood, self._costs(self.points, values), rng
        assert brood is not None
        if self.solver.in_generations:
            costs[self.order] = costs.copy()
        brood.told, self.brood = np.ones(len(costs), dtype=bool), None
        self.n_seen = self.search.spent = self.n_seen + len(costs)
        self.solver.absorb(self.search, brood, costs)
        self._propose(1)
        return self.points

    def _matched(self, new: Evaluations) -> tuple[Ids | slice, Ids]:
        """Return the new results that belong to the brood, and their rows in it."""
        if np.array_equal(new.points, self.points):
            return slice(None), self.order
        if not len(self.points):
            return self.order, self.order
        places = Lookup(_numbered(self.points))(_numbered(new.points))
        return np.flatnonzero(places >= 0), self.order[places[places >= 0]]

    def _costs(self, points: Array, values: Array) -> Array:
        """Return (n,) or (n, M + 1), for ``points`` (n, W) and their ``values`` (n, R)."""
        if self.method.hooks.multi_objective:
            costs = self.definition.scores(points, values)
        elif self.definition.has_task_parameters:
            costs = values[:, 0] * self.definition.goal.signs[0]
        else:
            costs = self.definition.scores(points, values)[:, 0]
        if np.abs(costs).max(initial=0) <= LARGEST_COST:  # Not so with a failure.
            return costs
        return np.where(costs < np.inf, costs.clip(-LARGEST_COST, LARGEST_COST), np.inf)

    @cached_property
    def _positions(self) -> Lookup:
        assert self.tasks is not None
        return Lookup(row_keys(self.tasks))

    def _admit(self, results: Evaluations) -> None:
        """Results at tasks that the solver does not have serve the task model alone."""
        codes, usable = self.definition.split(results.points)[1], results.ok
        if self.method.hooks.draws_tasks:
            tasks: Any = self.definition.task.to_unit(codes)
        else:
            tasks = self._positions(row_keys(codes))
            usable &= tasks >= 0
        if usable.any():
            brood = Brood(self.definition.to_genes(results.points[usable]), tasks[usable])
            self.solver.admit(
                self.search, brood, self._costs(results.points, results.values)[usable]
            )


def _numbered(points: Array) -> Keys:
    """Return keys that tell a row's repeats apart."""
    keys = row_keys(points)
    return keys + rank_within(keys).astype(np.uint64) * MIXER


def _copied(arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name: np.array(a) if np.ndim(a) else np.array(a).item() for name, a in arrays.items()}
