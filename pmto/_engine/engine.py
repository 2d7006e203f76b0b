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
    PathLike,
    Plan,
    Trials,
    read_definition,
    warn,
)
from pmto._engine.amendment import amendment
from pmto._engine.header import check_same, new_header, read_header
from pmto._engine.matching import match_results
from pmto._engine.model_cache import ModelCache
from pmto._engine.recording import admitted, check_ids, placement, retryable, told_already
from pmto._engine.rounds import Rounds
from pmto._model import Predictor
from pmto._storage import Change, Journal, Store, TrialLocks, interrupt_held
from pmto.methods._base import Method, Stream, StudySnapshot
from pmto.methods._minimax import RobustMethod
from pmto.methods._registry import (
    MethodLike,
    check_refinements,
    describe,
    learns_outputs,
    meant_by,
    resolve,
    resumed,
    revive,
)
from pmto.problems._definition import InputConstraints, Outcomes
from pmto.problems._spaces import Array

JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835  # The golden ratio's share of PCG64's period.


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
        self,
        header: dict[str, Any],
        store: Store | None,
        method: Method | None = None,
        known: InputConstraints | None = None,
    ) -> None:
        """Use ``start`` or ``open``. ``header`` is the study's first.

        ``method`` and ``known`` bring the options and the functions that a file lacks.
        """
        self._journal = Journal(header, store)
        self._said: set[str] = set()
        with self._journal.reading():  # Damage shows now, not at some later call.
            self._adopt(method, known)

    def _adopt(self, method: Method | None, known: InputConstraints | None) -> None:
        """Take on the journal's present definition."""
        header, stored = self._journal.header, self._journal.definition
        self._header = header
        if known := known and replace(known, solution=stored.solution, task=stored.task):
            stored = replace(stored, known=known)
        self.definition: Definition = stored
        self.method: Method = method or revive(header["method"])
        self.planned_budget: int | None = header["budget"]
        self._plan_stream: tuple[np.random.Generator, Any] | None = None
        # A user's own code is not in the cache's key, so what it shaped stays out of the file.
        description = describe(self.method)
        has_code = description["unsaved"] or (known and None in known.to_json())
        self._models = ModelCache(None if has_code else self._journal.store, description)

    def _follow(self) -> bool:
        """Take on an amendment that another process has made; return whether there was one."""
        old, new = self._header, self._journal.header
        if old is not new:
            self._adopt(
                self.method if old["method"] == new["method"] else None,
                self.definition.known if old.get("known") == new.get("known") else None,
            )
        return old is not new

    @classmethod
    def start(
        cls,
        definition: Definition,
        method: MethodLike,
        *,
        budget: int | None = None,
        path: PathLike | None = None,
        seeded: bool = True,
        amend: Mapping[str, Any] | None = None,
    ) -> Engine:
        """Begin a study, or resume the one at ``path``.

        That must be the same one, unless there is ``amend``: the values so far of any new
        parameters. Unless the seed is the user's own (``seeded``), that of the file stands.
        """
        method = meant_by(method, definition)
        chosen = resolve(method)
        chosen.check(definition, None if definition.counts_cost else budget)
        check_refinements(chosen, definition)
        header = new_header(definition, chosen, budget)
        store = None if path is None else Store(path)
        if not store or not store.holds_study():
            chosen.check_new(definition, budget)
            if not store:
                return cls(header, None, chosen, definition.known)
            store.create(json.dumps(header).encode(), large=chosen.plans_cheaply)
        header = read_header(store)
        if amend is None:
            check_same(store.name, header, definition, chosen, seeded)
        if isinstance(method, str) and method == header["method"]["name"]:
            chosen = revive(header["method"])  # A name leaves the options as they were.
        elif amend is None:
            chosen = resumed(chosen, header["method"])
            chosen.check_new(read_definition(header), header["budget"])
        engine = cls(read_header(store, first=True), store, chosen, definition.known)
        if amend is not None:
            seed = definition.seed if seeded else engine.definition.seed
            engine.amend(replace(definition, seed=seed), chosen, budget, amend)
        elif engine._header != header:  # Another process has amended it meanwhile.
            check_same(store.name, engine._header, definition, chosen, seeded)
        return engine

    @classmethod
    def open(cls, path: PathLike) -> Engine:
        store = Store(path)
        if not store.path.exists():
            raise FileNotFoundError(f"there is no study file {store.name}")
        if not store.holds_study():
            raise ValueError(f"{store.name} is empty, not a pmto study file")
        return cls(read_header(store, first=True), store)

    # Reading

    @property
    def path(self) -> Path | None:
        return self._journal.store.path if self._journal.store else None

    @property
    def history(self) -> History:
        """The trials as last seen, for reading only. ``reading`` brings them up to date."""
        return self._journal.history

    @contextmanager
    def reading(self) -> Iterator[History]:
        """Catch up with other processes, and keep other threads from writing within the block."""
        with self._journal.reading() as history:
            self._follow()
            yield history

    @contextmanager
    def _writing(self) -> Iterator[Change]:
        """Codes and results mean something only under the definition that they were read with."""
        with self._journal.writing() as change:
            if self._follow():
                raise ValueError("another process has just amended the study. Try this again")
            yield change

    @property
    def n_amendments(self) -> int:
        return self._header.get("n_amendments", 0)

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Let every reading in the block see one moment, while another process goes on."""
        with self._journal.frozen():
            self._follow()
            yield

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
        journal = self._journal
        with self.reading() as history:
            definition = self.definition
            evaluations = history.evaluations(definition, journal.queue, journal.waiting.levels)
            state, n_plans = journal.plan.state, journal.cursor.n_plans
        if not self.method.learns_from_outside:
            evaluations = evaluations.inside()
        if stream == Stream.PLAN:
            rng = self._plan_generator(n_plans)
        else:
            rng = definition.generator(stream, len(evaluations))
        budget, learns = self.planned_budget, learns_outputs(self.method)
        snapshot = StudySnapshot(definition, budget, evaluations, state, rng, self.say_once, learns)
        return snapshot, n_plans

    def _plan_generator(self, n_plans: int) -> np.random.Generator:
        """Seeding takes a tenth of a small batch's time, so those jump along one stream instead.

        Such a method plans under the lock, so one generator can serve all its plans.
        """
        if not self.method.plans_cheaply or self.method.in_generations:
            return self.definition.generator(Stream.PLAN, n_plans)
        if self._plan_stream is None:
            rng = self.definition.generator(Stream.PLAN)
            self._plan_stream = rng, rng.bit_generator.state
        rng, rng.bit_generator.state = self._plan_stream
        rng.bit_generator.advance(n_plans * JUMP % 2**128)  # type: ignore[attr-defined]
        return rng

    def say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn(message)

    # Asking

    def ask(self, count: int, task: Array | None = None) -> Ids:
        """Return the ids of ``count`` new pending trials, at ``task`` (T,) if one is given.

        Trials that are to be retried come first. There are fewer only if a finite space runs out.
        """
        with self.reading() as history:
            self.method.check(self.definition, history.n_counted + count)
            again = self.due
        if task is not None:
            again = again[(self.definition.split(history.points[again])[1] == task).all(axis=1)]
        again = self.reissue(again[:count])
        if not (count := count - len(again)):
            return again
        return np.append(
            again, self._ask_anywhere(count) if task is None else self._ask_at(task, count)
        )

    @property
    def due(self) -> Ids:
        """The retried trials that no one has been handed yet."""
        history = self.history
        return history.due[history.status[history.due] == PENDING]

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

    def _ask_anywhere(self, count: int) -> Ids:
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

    def take(self, count: int, *, at_least: int = 0, total: int | None = None) -> Ids:
        """Turn up to ``count`` queued points into pending trials, within the budget ``total``.

        If that would be fewer than ``at_least``, take none.
        """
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
            change.take = len(taken.points) if len(taken.points) >= at_least else 0
            ids = history.next_ids(change.take)
            if change.take:
                change.events.append(Event(ids, taken.points, levels=taken.levels))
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

    def _ask_at(self, task: Array, count: int) -> Ids:
        journal = self._journal
        while True:
            plan, n_plans = self._plan(count, task)
            if len(plan.points) < count:
                allowed = " that the known constraints allow" if self.definition.known else ""
                self.say_once(f"Every solution{allowed} has been tried for this task.")
            with self._writing() as change:
                if journal.cursor.n_plans != n_plans:
                    continue
                ids = journal.history.next_ids(len(plan.points))
                change.plan = replace(journal.waiting, state=plan.state)
                if len(ids):
                    change.events.append(Event(ids, plan.points, levels=plan.levels))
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
            plan = self.method.plan(snapshot, count, task)
        if plan.levels is not None:
            levels = np.asarray(plan.levels, dtype=np.int64)
            plan = replace(plan, levels=levels if snapshot.definition.fidelities else None)
        return plan, n_plans

    # Recording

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
            history, events = self.history, change.events
            check_ids(self.history, ids)
            status, outcomes = history.status[ids], self._admitted(outcomes)
            if points is None and (status == PENDING).all():
                events.append(Event(ids, None, outcomes))
                return
            points = history.points[ids] if points is None else points
            levels = history.levels_of(ids) if levels is None else levels
            fresh, late, dropped, added, clash = placement(
                history, ids, points, levels, outcomes.values
            )
            if clash.any() and not keep_both:
                raise ValueError(told_already(self.trials(ids[clash])[0]))
            if fresh.any():
                events.append(Event(ids[fresh], None, outcomes.select(fresh)))
            if late.any():
                self._mend(change, Event(ids[late], None, outcomes.select(late), Action.CORRECT))
            if dropped.any():
                self._mend(change, Event(ids[dropped], action=Action.DROP))
            if added.any():
                self._journal.add(change, points[added], outcomes.select(added), levels[added])

    def _admitted(self, outcomes: Outcomes, replacing: Ids = NO_IDS) -> Outcomes:
        study = self.definition, self.history, self.method
        return admitted(outcomes, replacing, *study, self.say_once)

    def add(self, points: Array, outcomes: Outcomes, levels: Ids | None = None) -> Ids:
        """Record results at ``points`` (n, W) that were not asked for, and return their ids."""
        with self._writing() as change:
            self._journal.add(change, points, self._admitted(outcomes), levels)
        return change.events[0].ids

    def merge(self, points: Array, outcomes: Outcomes, levels: Ids | None = None) -> int:
        """Record those results at ``points`` (n, W) that the study lacks; return how many.

        One at the point of a pending trial is that trial's result.
        """
        with self._writing() as change:
            outcomes = self._admitted(outcomes)
            levels = self.history.levels_or_truth(levels, len(points))
            new, answered = match_results(self.history, points, outcomes.values, levels)
            if (told := answered >= 0).any():
                change.events.append(Event(answered[told], None, outcomes.select(told)))
            if (added := new & ~told).any():
                self._journal.add(change, points[added], outcomes.select(added), levels[added])
        return int(new.sum())

    # Mending

    def correct(self, ids: Ids, outcomes: Outcomes) -> None:
        """Replace the results of the trials ``ids`` (n,). A dropped one counts again."""
        with self._writing() as change:
            check_ids(self.history, ids)
            if len(waiting := ids[self.history.status[ids] == PENDING]):
                raise ValueError(f"trial {waiting[0]} has no result to correct yet; use tell")
            self._mend(change, Event(ids, None, self._admitted(outcomes, ids), Action.CORRECT))

    def drop(self, ids: Ids) -> Ids:
        """Withdraw trials, and return those that were not dropped already."""
        with self._writing() as change:
            check_ids(self.history, ids := np.unique(ids))
            ids = ids[self.history.status[ids] != DROPPED]
            self._mend(change, Event(ids, action=Action.DROP))
        return ids

    def restore(self, ids: Ids) -> Ids:
        """Undo ``drop``, and return the trials that it concerned."""
        with self._writing() as change:
            check_ids(self.history, ids := np.unique(ids))
            ids = ids[self.history.status[ids] == DROPPED]
            self._mend(change, Event(ids, action=Action.RESTORE))
        return ids

    def retry(self, ids: Ids | None = None) -> Ids:
        """Make failed or dropped trials pending again, and return them.

        By default, these are all the failed ones that the spaces still allow.
        """
        with self._writing() as change:
            ids = retryable(self.history, ids)
            self._mend(change, Event(ids, action=Action.RETRY))
        return ids

    def _mend(self, change: Change, event: Event) -> None:
        """Add an event, and let go of what the method planned on the results as they were."""
        if len(event.ids):
            plan = self._journal.plan
            state = self.method.state_after_mending(plan.state)
            queue = self._journal.waiting.part(slice(None if plan.lasting and state else 0))
            change.events.append(event)
            change.plan = replace(queue, state=state)

    def amend(
        self,
        definition: Definition,
        method: Method,
        budget: int | None,
        previously: Mapping[str, Any],
    ) -> None:
        """Carry every trial over to another definition or method, unless they are the same.

        ``previously`` has the values that new parameters had so far.
        """
        journal = self._journal
        with ExitStack() as stack:
            with journal.writing() as change:
                if event := amendment(journal, definition, method, budget, previously):
                    if not stack.enter_context(closing(TrialLocks(self.path))).alone:
                        raise ValueError(f"a run is at work on {self.path}. Stop it, then amend")
                    state = method.state_after_amending(journal.plan.state)
                    change.events.append(event)
                    change.plan = Plan(np.empty((0, definition.width)), state)
            self._adopt(method, definition.known)

    # Saving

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

    def fitted_predictor(self) -> Predictor | None:
        """Return the task model of the results so far, if it is at hand without a fit."""
        with self.reading() as history:
            return self._models.get((history.n_told, history.revision))

    def predictor(self) -> Predictor:
        """Return the task model of the results so far, fitting it only if they have changed."""
        snapshot = self.snapshot()
        definition = snapshot.definition
        if not definition.has_task_parameters:
            raise ValueError(
                "the tasks of a MultiTask have no parameters, so there is no task model. "
                "Each task's best is in elites(), and in `pmto export --best`"
            )
        history = snapshot.evaluations.history
        if (predictor := self._models.get(version := (history.n_told, history.revision))) is None:
            if not snapshot.evaluations.ok.any():
                usable = " that the present spaces and goal can use" * (
                    history.n_told > len(snapshot.evaluations)
                )
                raise ValueError(
                    f"a task model needs at least one successful evaluation; there is none{usable}"
                )
            if not snapshot.evaluations.at_truth().ok.any():
                raise ValueError(
                    "a task model needs at least one successful evaluation at the true fidelity, "
                    f"{definition.fidelities[-1].name!r}; there is none"
                )
            self.method.check(definition, history.n_told)
            policy = self.method.fit(snapshot)
            predictor = Predictor.of(definition, policy, snapshot.elites, snapshot.evaluations)
            self._models.put(version, predictor)
        return predictor
