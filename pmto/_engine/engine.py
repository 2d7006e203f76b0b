"""A study on arrays: the one place where trials are planned, handed out and recorded."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pmto._core import (
    DROPPED,
    NO_IDS,
    OK,
    PENDING,
    Action,
    Definition,
    Event,
    History,
    Ids,
    Plan,
    Record,
    Trials,
    in_earlier_units,
    warn,
)
from pmto._engine.amendment import amendment, idle_errors
from pmto._engine.model_cache import ModelCache
from pmto._engine.recording import (
    admitted,
    check_ids,
    corrected,
    merged,
    new_trials,
    retryable,
    told,
)
from pmto._engine.rounds import Rounds
from pmto._engine.streams import plan_generators
from pmto._model import Predictor
from pmto._storage import Change, Journal, TrialLocks, interrupt_held
from pmto.methods._base import Method, Stream, StudySnapshot
from pmto.methods._minimax import RobustMethod
from pmto.methods._registry import describe, learns_outputs, revive
from pmto.problems._definition import InputConstraints, Mark, Mask, Outcomes
from pmto.problems._spaces import Array


class Engine:
    """A definition, a method and a journal, safe to share among threads and processes.

    A point goes through three states::

        fill: planned, in the queue  ->  take: a pending trial  ->  tell: a result

    ``correct``, ``drop``, ``restore``, ``retry`` and ``amend`` change what is there already.
    ``ask`` is ``fill`` and ``take`` in one. Each change is one transaction: it happens whole or
    not at all, and is in the file when the call returns, unless writes are being batched.
    Arguments are trusted to be legal codes; ``Study`` and the table readers check them.
    """

    def __init__(
        self, journal: Journal, method: Method | None = None, known: InputConstraints | None = None
    ) -> None:
        """``method`` and ``known`` bring the options and the functions that a file lacks."""
        self._journal = journal
        self._said: set[str] = set()
        with journal.reading():  # Damage shows now, not at some later call.
            self._adopt(method, known)

    # Asking

    def ask(self, count: int, task: Array | None = None) -> Ids:
        """Return the ids of ``count`` pending trials, at ``task`` (T,) if one is given.

        Trials that are to be retried come first. There are fewer only if a finite space runs out.
        """
        while True:  # Planning holds no lock, so another process may come between the two steps.
            with self.reading() as history:
                self.method.check(self.definition, history.n_counted + count)
                definition, again = self.definition, self._due_at(task)[:count]
            n_new, plan = count - len(again), None
            if task is None:
                exhausted = not self.fill(n_new)
            elif n_new:
                plan, n_plans = self._plan(n_new, task)
            with self.transaction(definition):
                if not np.array_equal(again, self._due_at(task)[:count]):
                    continue
                if plan is not None and self._journal.cursor.n_plans == n_plans:
                    return np.append(self.reissue(again), self._take_plan(plan, n_new))
                if not n_new or (task is None and (exhausted or self.n_queued >= n_new)):
                    return np.append(self.reissue(again), self.take(n_new))

    def fill(self, size: int, *, refresh: bool = False) -> bool:
        """Plan until ``size`` points wait in the queue; return False if the space runs out.

        With ``refresh``, plan once, and let that plan replace a queue that is not lasting.
        """
        journal = self._journal
        while True:
            with self.reading():
                waiting, keep = len(journal.queue), journal.plan.lasting or not refresh
            if waiting >= size:
                return True
            plan, n_plans = self._plan(size - waiting if keep else size)
            if not len(plan.points):
                if not waiting:
                    self.say_once("Every point of the space has been tried.")
                return False
            with self._writing() as change:
                if journal.cursor.n_plans == n_plans:  # Or else another process was quicker.
                    truth = journal.history.true_level
                    change.plan = plan.after(journal.waiting, truth) if keep else plan
            if refresh or (change.plan and len(change.plan.points) >= size):
                return True

    def _plan(self, count: int, task: Array | None = None) -> tuple[Plan, int]:
        """Run the method, and also return the number of plans before this one.

        One that may take seconds holds no lock. A cheap one changes its state in place, which no
        one may see or save half done.
        """
        cheap = self.method.plans_cheaply
        with (
            self._journal.lock if cheap else nullcontext(),
            interrupt_held() if cheap else nullcontext(),
        ):
            snapshot, n_plans = self._snapshot(Stream.PLAN)
            plan = self.method.plan(snapshot, count, task)
        if plan.levels is not None:
            levels = np.asarray(plan.levels, dtype=np.int64)
            plan = replace(plan, levels=levels if snapshot.definition.fidelities else None)
        return plan, n_plans

    def _snapshot(self, stream: Stream, *, scored: bool = False) -> tuple[StudySnapshot, int]:
        journal = self._journal
        with self.reading() as history:
            definition = self.definition
            evaluations = history.evaluations(definition, journal.queue, journal.waiting.levels)
            state, n_plans = journal.plan.state, journal.cursor.n_plans
        if not self.method.learns_from_outside:
            evaluations = evaluations.inside()
        if not (learns := learns_outputs(self.method)) or scored:
            evaluations = evaluations.scored()
        if stream == Stream.PLAN:
            rng = self._plan_generator(n_plans)
        else:
            rng = definition.generator(stream, len(evaluations))
        budget = self.planned_budget
        snapshot = StudySnapshot(definition, budget, evaluations, state, rng, self.say_once, learns)
        return snapshot, n_plans

    def take(self, count: int, *, total: int | None = None) -> Ids:
        """Turn up to ``count`` queued points into pending trials, within the budget ``total``."""
        with self._writing() as change:
            history, waiting = self._journal.history, self._journal.waiting
            size = len(waiting.points)
            if total is not None and history.true_level:
                rows = history.fitting(history.levels_or_truth(waiting.levels, size), total)[:count]
                if (rows != np.arange(len(rows))).any():  # Cheaper trials use up what is left.
                    rest = np.delete(np.arange(size), rows)
                    change.plan = waiting = waiting.part(np.concatenate([rows, rest]))
                count = len(rows)
            elif total is not None:
                count = history.affordable(waiting.points[:count], total)
            taken = waiting.part(slice(count))
            change.take = len(taken.points)
            ids = history.next_ids(change.take)
            if change.take:
                change.events.append(Event(ids, taken.points, levels=taken.levels))
        return ids

    def _take_plan(self, plan: Plan, wanted: int) -> Ids:
        """Turn a plan for one task into pending trials, and leave the queue alone."""
        if len(plan.points) < wanted:
            allowed = " that the known constraints allow" if self.definition.known else ""
            self.say_once(f"Every solution{allowed} has been tried for this task.")
        with self._writing() as change:
            change.plan = replace(self._journal.waiting, state=plan.state)
            if len(ids := self.history.next_ids(len(plan.points))):
                change.events.append(Event(ids, plan.points, levels=plan.levels))
        return ids

    @property
    def due(self) -> Ids:
        """The retried trials that no one has been handed yet."""
        history = self.history
        return history.due[history.status[history.due] == PENDING]

    def _due_at(self, task: Array | None) -> Ids:
        if task is None:
            return self.due
        tasks = self.definition.split(self.history.points[self.due])[1]
        return self.due[(tasks == task).all(axis=1)]

    def reissue(self, ids: Ids) -> Ids:
        """Hand out those of ``ids`` that are still due, and return them."""
        if len(ids):
            with self._writing() as change:
                if len(ids := np.intersect1d(ids, self.due)):
                    change.events.append(Event(ids, action=Action.REISSUE))
        return ids

    def repeat(self, number: int) -> Ids:
        """Return a new pending trial at the point of the trial ``number``."""
        with self._writing() as change:
            ids = self.history.next_ids(1)
            history, first = self.history, np.array([number])
            levels = history.levels_of(first) if history.true_level else None
            change.events.append(Event(ids, history.points[first], levels=levels))
        return ids

    def rounds(self, ids: Ids, claim: Callable[[Ids], object]) -> Rounds | None:
        """Return rounds that begin with the pending trials ``ids``, if the method can go on so."""
        journal = self._journal
        with journal.lock:
            if not journal.can_defer or self.definition.counts_cost or self.definition.formulas:
                return None
            snapshot, history = self._snapshot(Stream.PLAN)[0], self.history
            if self.n_queued or history.n_pending != len(ids) or ids[-1] + 1 != history.size:
                return None
            if (advance := self.method.advancing(snapshot, points := history.points[ids])) is None:
                return None
            rounds = Rounds(journal, ids, points, advance, self._plan_generator, claim)
            journal.deferred = rounds.record
        return rounds

    # Telling

    def tell(
        self,
        ids: Ids,
        outcomes: Outcomes,
        *,
        keep_both: bool = False,
        points: Array | None = None,
        levels: Ids | None = None,
    ) -> None:
        """Record the results of the trials ``ids`` (n,). The same result again does nothing.

        A second and different one is refused, or with ``keep_both`` joins as a replicate.
        ``points`` (n, W) and ``levels`` (n,) say where the trials were really run. One that ran
        elsewhere is dropped, and its result joins as a new trial.
        """
        with self._writing() as change:
            check_ids(self.history, ids)
            study, outcomes = (self.definition, self.history), self._admitted(outcomes, ids)
            self._record(change, *told(*study, ids, outcomes, points, levels, keep_both))

    def add(self, points: Array, outcomes: Outcomes, levels: Ids | None = None) -> Ids:
        """Record results at ``points`` (n, W) that were not asked for, and return their ids."""
        with self._writing() as change:
            outcomes = self._admitted(outcomes, points)
            event = new_trials(self.definition, self.history, points, outcomes, levels)
            self._record(change, event)
        return event.ids

    def merge(self, points: Array, outcomes: Outcomes, levels: Ids | None = None) -> int:
        """Record those results at ``points`` (n, W) that the study lacks; return how many.

        One at the point of a pending trial is that trial's result.
        """
        with self._writing() as change:
            events = merged(
                self.definition, self.history, points, self._admitted(outcomes, points), levels
            )
            self._record(change, *events)
        return sum(len(event.ids) for event in events)

    def _admitted(
        self, outcomes: Outcomes, where: Array | Ids, replacing: Ids = NO_IDS
    ) -> Outcomes:
        """``where`` has the results' points (n, W), or their trials (n,)."""
        study = self.definition, self.history, self.method
        return admitted(outcomes, where, replacing, *study, self.say_once)

    def _record(self, change: Change, *events: Event) -> None:
        """Add events, and let go of what the method planned without knowing of them."""
        journal = self._journal
        for event in events:
            if not len(event.ids):
                continue
            change.events.append(event)
            if event.points is not None:
                change.take = 0 if journal.plan.lasting or change.plan else len(journal.queue)
            elif event.action:
                state = self.method.state_after_mending(journal.plan.state)
                queue = journal.waiting.part(slice(None if journal.plan.lasting and state else 0))
                change.plan = replace(queue, state=state)

    # Changing what is there

    def correct(self, number: int, value: Any, noise: float | None) -> None:
        """Replace a trial's result, or those outputs that ``value`` has. A dropped one counts."""
        with self._writing() as change:
            check_ids(self.history, ids := np.array([number]))
            outcomes = corrected(self.definition, self.history, number, value, noise)
            outcomes = self._admitted(outcomes, ids, replacing=ids)
            if outcomes.marks.get(0, 0) & Mark.MISFIT:
                raise ValueError(outcomes.reasons[0])
            self._record(change, Event(ids, None, outcomes, Action.CORRECT))

    def drop(self, ids: Ids) -> Ids:
        """Withdraw trials, and return those that were not dropped already."""
        with self._writing() as change:
            check_ids(self.history, ids := np.unique(ids))
            ids = ids[self.history.status[ids] != DROPPED]
            self._record(change, Event(ids, action=Action.DROP))
        return ids

    def restore(self, ids: Ids) -> Ids:
        """Undo ``drop``, and return the trials that it concerned."""
        with self._writing() as change:
            check_ids(self.history, ids := np.unique(ids))
            ids = ids[self.history.status[ids] == DROPPED]
            self._record(change, Event(ids, action=Action.RESTORE))
        return ids

    def retry(self, ids: Ids | None = None) -> Ids:
        """Make failed, dropped or incomplete trials pending again, and return them.

        By default, these are all the failed ones that the spaces still allow.
        """
        with self._writing() as change:
            ids = retryable(self.history, ids)
            self._record(change, Event(ids, action=Action.RETRY))
        return ids

    def amend(
        self,
        definition: Definition,
        method: Method,
        budget: int | None,
        previously: Mapping[str, Any],
    ) -> None:
        """Carry every trial over to another definition or method, unless they are the same.

        ``previously`` is what the user says of the trials so far.
        """
        journal = self._journal
        with ExitStack() as stack:
            with journal.writing() as change:
                event, notes = amendment(journal, definition, method, budget, previously)
                errors = journal.history.noise
                if event:
                    if not stack.enter_context(closing(TrialLocks(self.path))).alone:
                        raise ValueError(f"a run is at work on {self.path}. Stop it, then amend")
                    state = method.state_after_amending(journal.plan.state)
                    change.events.append(event)
                    change.plan = Plan(np.empty((0, definition.width)), state)
            self._adopt(method, definition.known)
        with self.reading() as history:
            notes += idle_errors(Record(journal.past, history, self.definition), errors)
        for note in notes:
            self.say_once(note)

    # Keeping in step with other threads and processes

    @contextmanager
    def reading(self) -> Iterator[History]:
        """Catch up with other processes, and keep other threads from writing within the block."""
        with self._journal.reading() as history:
            self._follow()
            yield history

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Let every reading in the block see one moment, while another process goes on."""
        with self._journal.frozen():
            self._follow()
            yield

    @contextmanager
    def transaction(self, definition: Definition | None = None) -> Iterator[History]:
        """Make all that the block reads and changes one transaction.

        Pass the ``definition`` with which any codes or results were read before the block.
        """
        with self._journal.writing():
            self._follow()
            self._check_unamended(definition or self.definition)
            yield self.history

    @contextmanager
    def _writing(self) -> Iterator[Change]:
        definition = self.definition
        with self._journal.writing() as change:
            self._follow()
            self._check_unamended(definition)
            yield change

    def _check_unamended(self, definition: Definition) -> None:
        """Codes and results mean something only under the definition that they were read with."""
        if definition is not self.definition:
            raise ValueError("another process has just amended the study. Try this again")

    def _follow(self) -> None:
        """Take on an amendment that another process has made."""
        if (old := self.header) is not (new := self._journal.header):
            self._adopt(
                self.method if old["method"] == new["method"] else None,
                self.definition.known if old.get("known") == new.get("known") else None,
            )

    def _adopt(self, method: Method | None, known: InputConstraints | None) -> None:
        """Take on the journal's present definition."""
        header, stored = self._journal.header, self._journal.definition
        self.header: dict[str, Any] = header
        if known := known and replace(known, solution=stored.solution, task=stored.task):
            stored = replace(stored, known=known)
        self.definition: Definition = stored
        self.method: Method = method or revive(header["method"])
        self.planned_budget: int | None = header["budget"]
        self._plan_generator = plan_generators(stored, self.method)
        # A user's own code is not in the cache's key, so what it shaped stays out of the file.
        description = describe(self.method)
        has_code = description["unsaved"] or (known and None in known.to_json())
        self._models = ModelCache(None if has_code else self._journal.store, description)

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

    def say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn(message)

    # Reading

    @property
    def path(self) -> Path | None:
        return self._journal.store.path if self._journal.store else None

    @property
    def history(self) -> History:
        """The trials as last seen, for reading only. ``reading`` brings them up to date."""
        return self._journal.history

    @property
    def n_amendments(self) -> int:
        return self.header.get("n_amendments", 0)

    @property
    def n_evaluations(self) -> int:
        with self.reading() as history:
            return history.n_told

    @property
    def n_succeeded(self) -> int:
        with self.reading() as history:
            return history.n_told - history.n_failed

    @property
    def has_true_result(self) -> bool:
        """Whether a trial has worked at the true fidelity, which a task model needs."""
        with self.reading() as history:
            if not history.true_level:
                return history.n_told > history.n_failed
            return bool(history.count_by_level(np.flatnonzero(history.status == OK))[-1])

    @property
    def n_queued(self) -> int:
        """How many points are planned and not yet taken."""
        return len(self._journal.queue)

    @property
    def plan_size(self) -> int:
        """How many points the latest plan had, taken ones included."""
        return len(self._journal.plan.points)

    @property
    def agreement(self) -> Array:
        """Each fidelity's correlation with the true one, as last learned; NaN if unknown."""
        count = len(self.definition.fidelities)
        learned = np.asarray(self._journal.plan.state.get("agreement", ()) if count else ())
        return learned if learned.shape == (count,) else np.full(count, np.nan)

    def in_earlier_units(self, points: Array, present: Array, error: float) -> Mask:
        """Mark the codes in ``points`` (n, W) that are the ``present`` ones, in a former unit."""
        return in_earlier_units(self._journal.past.columns, self.definition, points, present, error)

    def trials(self, ids: Ids) -> Trials:
        return Trials(self.definition, self.history, ids)

    def task_list(self) -> Array | None:
        """Return the codes (K, T) of the method's fixed tasks, if it has any."""
        return self.method.task_list(self.definition, self.planned_budget)

    def snapshot(self) -> StudySnapshot:
        """Return the failures and the results that have their objectives, as they stand.

        Its generator has no effect on the trials to come.
        """
        return self._snapshot(Stream.MODEL, scored=True)[0]

    @property
    def has_task_model(self) -> bool:
        return self.definition.has_task_parameters and not isinstance(self.method, RobustMethod)

    def fitted_predictor(self) -> Predictor | None:
        """Return the task model of the results so far, if it is at hand without a fit."""
        with self.reading() as history:
            return self._models.get(history)

    def predictor(self) -> Predictor:
        """Return the task model of the results so far, fitting it only if they have changed."""
        snapshot = self._snapshot(Stream.MODEL)[0]
        return self._models.fitted(self.method, snapshot)
