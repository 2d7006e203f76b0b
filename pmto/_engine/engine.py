"""A study on arrays: the one place where trials are planned, handed out and recorded."""

from __future__ import annotations

import json
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pmto._core import (
    OK,
    PENDING,
    Definition,
    Event,
    History,
    Ids,
    PathLike,
    Plan,
    Trials,
    read_definition,
    warn,
)
from pmto._engine.header import check_same, read_header
from pmto._engine.matching import match_results
from pmto._engine.model_cache import ModelCache
from pmto._model import Predictor
from pmto._storage import Journal, Store, interrupt_held
from pmto.methods._base import Method, Stream, StudySnapshot
from pmto.methods._minimax import RobustMethod
from pmto.methods._registry import MethodLike, describe, meant_by, resolve, revive
from pmto.problems._definition import InputConstraints, Outcomes
from pmto.problems._spaces import Array


class Engine:
    """A definition, a method and a journal, safe to share among threads and processes.

    A point goes through three states::

        fill: planned, in the queue  ->  take: a pending trial  ->  tell: a result

    ``ask`` is ``fill`` and ``take`` in one. Each change is one transaction: it happens whole or
    not at all, and is in the file when the call returns, unless writes are being batched.
    Arguments are trusted to be legal codes; ``Study`` and the table readers check them.
    """

    def __init__(
        self,
        header: dict[str, Any],
        store: Store | None,
        method: Method,
        known: InputConstraints | None = None,
    ) -> None:
        """Use ``start`` or ``open``. ``known`` brings back the functions that a file lacks."""
        stored = read_definition(header)
        self.definition = replace(stored, known=known) if known else stored
        self.method = method
        self.planned_budget: int | None = header["budget"]
        self._journal = Journal(self.definition, store)
        self._said: set[str] = set()
        # A user's own code is not in the cache's key, so what it shaped stays out of the file.
        description = describe(method)
        has_code = description["unsaved"] or (known and None in known.to_json())
        self._models = ModelCache(None if has_code else store, description)
        with self.reading():
            pass  # Damage shows now, not at some later call.

    @classmethod
    def start(
        cls,
        definition: Definition,
        method: MethodLike,
        *,
        budget: int | None = None,
        path: PathLike | None = None,
        seeded: bool = True,
    ) -> Engine:
        """Begin a study, or resume the same one from ``path``.

        Unless the seed is the user's own (``seeded``), that of an existing file stands.
        """
        method = meant_by(method, definition)
        chosen = resolve(method)
        chosen.check(definition, None if definition.prices is not None else budget)
        header = definition.to_json() | {"method": describe(chosen), "budget": budget}
        store = None if path is None else Store(path)
        if not store or not store.holds_study():
            chosen.check_new(definition, budget)
            if store:
                store.create(json.dumps(header).encode(), large=chosen.plans_cheaply)
        if store:
            header = read_header(store)
            check_same(store.name, header, definition, chosen, seeded)
            if isinstance(method, str):
                chosen = revive(header["method"])  # A name leaves the options as they were.
            else:
                chosen.check_new(read_definition(header), header["budget"])
        return cls(header, store, chosen, definition.known)

    @classmethod
    def open(cls, path: PathLike) -> Engine:
        store = Store(path)
        if not store.path.exists():
            raise FileNotFoundError(f"there is no study file {store.name}")
        if not store.holds_study():
            raise ValueError(f"{store.name} is empty, not a pmto study file")
        header = read_header(store)
        return cls(header, store, revive(header["method"]))

    # Reading

    @property
    def path(self) -> Path | None:
        return self._journal.store.path if self._journal.store else None

    @property
    def history(self) -> History:
        """The trials as last seen, for reading only. ``reading`` brings them up to date."""
        return self._journal.history

    def reading(self) -> AbstractContextManager[History]:
        """Catch up with other processes, and keep other threads from writing within the block."""
        return self._journal.reading()

    def frozen(self) -> AbstractContextManager[None]:
        """Let every reading in the block see one moment, while another process goes on."""
        return self._journal.frozen()

    @property
    def n_evaluations(self) -> int:
        with self.reading() as history:
            return history.n_told

    @property
    def n_succeeded(self) -> int:
        with self.reading() as history:
            return history.n_told - history.n_failed

    @property
    def n_queued(self) -> int:
        """How many points are planned and not yet taken."""
        return len(self._journal.queue)

    @property
    def plan_size(self) -> int:
        """How many points the latest plan had, taken ones included."""
        return len(self._journal.plan.points)

    def trials(self, ids: Ids) -> Trials:
        return Trials(self.definition, self.history, ids)

    def task_list(self) -> Array | None:
        """Return the codes (K, T) of the method's fixed tasks, if it has any."""
        return self.method.task_list(self.definition, self.planned_budget)

    def snapshot(self) -> StudySnapshot:
        """Return the study as it stands. Its generator has no effect on the trials to come."""
        return self._snapshot(Stream.MODEL)[0]

    def _snapshot(self, stream: Stream) -> tuple[StudySnapshot, int]:
        """Also return the number of plans so far."""
        journal, definition = self._journal, self.definition
        with journal.reading() as history:
            evaluations = history.evaluations(definition.goal.signs[0], journal.queue)
            state, n_plans = journal.plan.state, journal.cursor.n_plans
        rng = definition.generator(stream, n_plans if stream == Stream.PLAN else len(evaluations))
        budget = self.planned_budget
        return StudySnapshot(definition, budget, evaluations, state, rng, self.say_once), n_plans

    def say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn(message)

    # Asking

    def ask(self, count: int, task: Array | None = None) -> Ids:
        """Return the ids of ``count`` new pending trials, at ``task`` (T,) if one is given.

        There are fewer only if a finite space runs out.
        """
        with self.reading() as history:
            self.method.check(self.definition, history.size + count)
        if task is not None:
            return self._ask_at(task, count)
        while True:  # Another process may take the queue between the two steps.
            exhausted = not self.fill(count)
            ids = self.take(count, at_least=0 if exhausted else count)
            if exhausted or len(ids):
                return ids

    def fill(self, size: int, *, refresh: bool = False) -> bool:
        """Plan until ``size`` points wait in the queue; return False if the space runs out.

        With ``refresh``, plan once, and let that plan replace a queue that is not lasting.
        """
        journal = self._journal
        while True:
            with journal.reading():
                waiting, keep = len(journal.queue), journal.plan.lasting or not refresh
            if waiting >= size:
                return True
            plan, n_plans = self._plan(size - waiting if keep else size)
            if not len(plan.points):
                if not waiting:
                    self.say_once("Every point of the space has been tried.")
                return False
            with journal.writing() as change:
                if journal.cursor.n_plans == n_plans:  # Or else another process was quicker.
                    kept = journal.queue if keep else journal.queue[:0]
                    points = np.vstack([kept, plan.points]) if len(kept) else plan.points
                    change.plan = Plan(points, plan.state, plan.lasting)
            if refresh or (change.plan and len(change.plan.points) >= size):
                return True

    def take(self, count: int, *, at_least: int = 0, total: int | None = None) -> Ids:
        """Turn up to ``count`` queued points into pending trials, within the budget ``total``.

        If that would be fewer than ``at_least``, take none.
        """
        with self._journal.writing() as change:
            points = self._journal.queue[:count]
            if total is not None:
                points = points[: self._journal.history.affordable(points, total)]
            change.take = len(points) if len(points) >= at_least else 0
            ids = self._journal.history.next_ids(change.take)
            if change.take:
                change.events.append(Event(ids, points))
        return ids

    def _ask_at(self, task: Array, count: int) -> Ids:
        journal = self._journal
        while True:
            plan, n_plans = self._plan(count, task)
            if len(plan.points) < count:
                allowed = " that the known constraints allow" if self.definition.known else ""
                self.say_once(f"Every solution{allowed} has been tried for this task.")
            with journal.writing() as change:
                if journal.cursor.n_plans != n_plans:
                    continue
                ids = journal.history.next_ids(len(plan.points))
                change.plan = Plan(journal.queue, plan.state, journal.plan.lasting)
                if len(ids):
                    change.events.append(Event(ids, plan.points))
            return ids

    def _plan(self, count: int, task: Array | None = None) -> tuple[Plan, int]:
        """Run the method. One that may take seconds holds no lock.

        A cheap one changes its state in place, which no one may see or save half done.
        """
        cheap = self.method.plans_cheaply
        with (
            self._journal.lock if cheap else nullcontext(),
            interrupt_held() if cheap else nullcontext(),
        ):
            snapshot, n_plans = self._snapshot(Stream.PLAN)
            return self.method.plan(snapshot, count, task), n_plans

    # Recording

    def tell(self, ids: Ids, outcomes: Outcomes, *, keep_both: bool = False) -> None:
        """Record the results of the trials ``ids`` (n,). The same result again does nothing.

        A second and different one is refused, or with ``keep_both`` joins as a replicate.
        """
        with self._journal.writing() as change:
            history = self._journal.history
            if ids.max() >= history.size:
                raise ValueError(f"there is no trial {ids.max()}; the study has {history.size}")
            fresh = history.status[ids] == PENDING
            if fresh.all():
                change.events.append(Event(ids, None, outcomes))
                return
            same = np.isclose(history.values[ids], outcomes.values, 0, 0, equal_nan=True)
            clash = ~fresh & ~same.all(axis=1)
            if fresh.any():
                change.events.append(Event(ids[fresh], None, outcomes.select(fresh)))
            if clash.any() and not keep_both:
                [told] = self.trials(ids[clash][:1])
                result = f"the value {told.value}" if history.status[told.id] == OK else "failed"
                raise ValueError(
                    f"trial {told.id} already has {result}. Add a second result as a new trial."
                )
            if clash.any():
                replicates = history.next_ids(int(clash.sum())), history.points[ids[clash]]
                change.events.append(Event(*replicates, outcomes.select(clash)))

    def add(self, points: Array, outcomes: Outcomes) -> Ids:
        """Record results at ``points`` (n, W) that were not asked for, and return their ids."""
        with self._journal.writing() as change:
            self._journal.add(change, points, outcomes)
        return change.events[0].ids

    def merge(self, points: Array, outcomes: Outcomes) -> int:
        """Record those results at ``points`` (n, W) that the study lacks; return how many.

        One at the point of a pending trial is that trial's result.
        """
        with self._journal.writing() as change:
            new, answered = match_results(self.history, points, outcomes.values)
            if (told := answered >= 0).any():
                change.events.append(Event(answered[told], None, outcomes.select(told)))
            if (added := new & ~told).any():
                self._journal.add(change, points[added], outcomes.select(added))
        return int(new.sum())

    def batch_writes(self, wanted: bool) -> None:
        """Let changes reach the file together, within ``BATCH_SECONDS``. End with ``flush``."""
        self._journal.batching_writes = wanted

    def flush(self) -> None:
        """Stop batching writes, and save what waits."""
        self._journal.flush()

    def save_note(self, name: str, note: dict[str, Any]) -> None:
        """Keep a record that is no part of the trials, in place of any earlier one of its name."""
        self._journal.save_note(name, json.dumps(note).encode())

    def read_note(self, name: str) -> dict[str, Any]:
        """Return what ``save_note`` kept, or an empty dict."""
        return json.loads(self._journal.read_note(name) or "{}")

    # The task model

    @property
    def has_task_model(self) -> bool:
        return self.definition.has_task_parameters and not isinstance(self.method, RobustMethod)

    def predictor(self) -> Predictor:
        """Return the task model of the results so far, fitting it only if they have changed."""
        definition, snapshot = self.definition, self.snapshot()
        if not definition.has_task_parameters:
            raise ValueError(
                "the tasks of a MultiTask have no parameters, so there is no task model. "
                "Each task's best is in elites(), and in `pmto export --best`"
            )
        if self.history.n_failed == (count := len(snapshot.evaluations)):
            raise ValueError("a task model needs at least one successful evaluation; there is none")
        if (predictor := self._models.get(count)) is None:
            self.method.check(definition, count)
            policy = self.method.fit(snapshot)
            predictor = Predictor.of(
                definition, policy, snapshot.elites, snapshot.evaluations.values
            )
            self._models.put(count, predictor)
        return predictor
