"""A study's changing state, kept equal to its file under threads, processes and Ctrl-C."""

from __future__ import annotations

import io
import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from pmto._core import (
    Action,
    Definition,
    Event,
    History,
    Past,
    Plan,
    Record,
    carried_history,
    pack,
    read_definition,
    settle_lengths,
    unpack,
)
from pmto._storage.signals import interrupt_held
from pmto._storage.sqlite import RETRY_SECONDS, Session, Store
from pmto.problems._spaces import Array
from pmto.surrogates._base import prefixed, under

BATCH_SECONDS = 0.5  # The most work that a crash may cost a run of cheap evaluations.


@dataclass(frozen=True)
class Cursor:
    n_plans: int = 0
    taken: int = 0


@dataclass
class Change:
    """What one transaction does. It shows when the block ends."""

    events: list[Event] = field(default_factory=list)
    plan: Plan | None = None
    n_plans: int = 1  # How many plans were made, if ``plan`` is the last of several.
    take: int = 0


@dataclass
class _Transaction:
    """An open write to the file. ``cursor`` is the one that the file has."""

    stack: ExitStack
    session: Session
    cursor: Cursor
    timer: threading.Timer | None = None


class Journal:
    """While ``batching_writes``, changes reach the file together, within ``BATCH_SECONDS``.

    A write to disk takes as long as thousands of cheap evaluations. The file stays locked
    for writing meanwhile, so that no other process can hand out the same ids.

    It starts from the study's first ``header``. Each amendment replaces that, the ``definition``
    and the ``history``, and adds to the ``past``.
    """

    def __init__(self, header: dict[str, Any], store: Store | None) -> None:
        self.store, self.header = store, header
        self.definition = definition = read_definition(header)
        self.history, self.past = History.of(definition), Past()
        self.plan, self.cursor = self.no_plan, Cursor()
        self.batching_writes = self._frozen = False
        self.lock = threading.RLock()
        self._n_events = self._depth = 0
        # The events that are still only in memory, each with what takes it back.
        self._unsaved: list[tuple[Event, Callable[[], None]]] = []
        self._notes: dict[str, bytes] = {}
        self._open: _Transaction | None = None
        self._trouble: Exception | None = None
        # Writes changes that their maker still holds, before anything else can happen.
        self.deferred: Callable[[], None] | None = None

    @property
    def can_defer(self) -> bool:
        """Whether no other process can write until ``settle`` is called."""
        return not self.store or bool(self._open and self._open.timer and self.batching_writes)

    def settle(self) -> None:
        with self.lock:
            if deferred := self.deferred:
                with interrupt_held():
                    self.deferred = None
                    deferred()

    @property
    def no_plan(self) -> Plan:
        return Plan(np.empty((0, self.definition.width)))

    @property
    def queue(self) -> Array:
        return self.plan.points[self.cursor.taken :]

    @property
    def waiting(self) -> Plan:
        """The part of the plan that is still in the queue."""
        return self.plan.part(slice(self.cursor.taken, None))

    @contextmanager
    def reading(self) -> Iterator[History]:
        with self.lock:
            self.settle()
            self._raise_trouble()
            if self.store and not self._open and not self._frozen:
                with interrupt_held(), self.store.session() as session:
                    self._catch_up(session)
            yield self.history

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Let every reading in the block see one moment, while another process goes on."""
        with self.reading():
            self._frozen = True
            try:
                yield
            finally:
                self._frozen = False

    @contextmanager
    def writing(self) -> Iterator[Change]:
        """A change that fails, or cannot be saved, is taken back with those made in its block."""
        change = Change()
        with self.lock, interrupt_held():
            self.settle()
            self._raise_trouble()
            if self.store and not self._open:
                self._begin(self.store)
            start = len(self._unsaved), self.plan, self.cursor
            self._depth += 1
            try:
                yield change
                cursor = (
                    Cursor(self.cursor.n_plans + change.n_plans) if change.plan else self.cursor
                )
                self.cursor = Cursor(cursor.n_plans, cursor.taken + change.take)
                self.plan = change.plan or self.plan
                for event in change.events:
                    self._unsaved.append((event, self._apply(event)))
            except BaseException:
                self._take_back(*start)
                raise
            finally:
                self._depth -= 1
                if not self._depth:
                    self._save_in_time()

    def _take_back(self, n_kept: int, plan: Plan, cursor: Cursor) -> None:
        while len(self._unsaved) > n_kept:
            self._unsaved.pop()[1]()
        self.plan, self.cursor = plan, cursor

    def _save_in_time(self) -> None:
        if not self._open:
            self._unsaved.clear()
        elif not self.batching_writes:
            self._commit(self._open)
        elif not self._open.timer:
            self._open.timer = threading.Timer(BATCH_SECONDS, self._due, [self._open])
            self._open.timer.start()

    def _apply(self, event: Event) -> Callable[[], None]:
        """Return what takes the event back."""
        history, definition = self.history, self.definition
        if event.amendment is not None:
            undo = partial(self._become, self.header, definition, history, self.past)
            new = read_definition(header := event.amendment["definition"])
            record = Record(self.past, history, definition)
            self._become(header, new, *carried_history(record, new, event.amendment))
            return undo
        if event.action not in (None, Action.OUTSIDE):
            before = history.mend(event)
            if event.action != Action.REISSUE:
                settle_lengths(definition, history)
            return partial(history.revert, before)
        history.apply(event)
        if event.action and (points := event.points) is not None:
            history.set_apart(
                event.ids[definition.beyond(points)], event.ids[~definition.informs(points)]
            )
        return partial(history.undo, event)

    def _become(
        self, header: dict[str, Any], definition: Definition, history: History, past: Past
    ) -> None:
        self.header, self.definition, self.history, self.past = header, definition, history, past

    def save_note(self, name: str, data: bytes) -> None:
        """Save a note that is no part of the trials."""
        with self.lock:
            self.flush()
            self._notes[name] = data
            if self.store:
                with self.store.session(write=True) as session:
                    session.put(name, data)

    def read_note(self, name: str) -> bytes | None:
        with self.lock:
            if self.store and not self._open:
                with self.store.session() as session:
                    return session.get(name)
            return self._open.session.get(name) if self._open else self._notes.get(name)

    def flush(self) -> None:
        """Stop batching writes, and save what waits."""
        with self.lock, interrupt_held():
            self.settle()
            self.batching_writes = False
            self._raise_trouble()
            if self._open:
                self._commit(self._open)

    def _raise_trouble(self) -> None:
        if trouble := self._trouble:
            self._trouble = None
            raise trouble

    def _begin(self, store: Store) -> None:
        with ExitStack() as stack:
            session = stack.enter_context(store.session(write=True))
            self._catch_up(session)
            self._open = _Transaction(stack.pop_all(), session, self.cursor)

    def _due(self, transaction: _Transaction) -> None:
        with self.lock:
            if self._open is transaction:
                try:
                    self.settle()
                    self._commit(transaction)
                except Exception as error:
                    self._trouble = error
                time.sleep(3 * RETRY_SECONDS)  # Another process may be waiting for its turn.

    def _commit(self, transaction: _Transaction) -> None:
        self._open, session = None, transaction.session
        rows = _merged([event for event, _ in self._unsaved])
        if transaction.timer:
            transaction.timer.cancel()
        try:
            with transaction.stack:
                for event in rows:
                    session.append(event)
                    if event.amendment is not None:
                        if session.get("first_definition") is None:
                            session.put("first_definition", session.get("definition") or b"")
                        session.put("definition", json.dumps(self.header).encode())
                if self.cursor.n_plans != transaction.cursor.n_plans:
                    arrays = {"points": self.plan.points, "lasting": self.plan.lasting}
                    arrays |= {} if self.plan.levels is None else {"levels": self.plan.levels}
                    session.put("plan", pack(arrays | prefixed("state", self.plan.state)))
                if self.cursor != transaction.cursor:
                    session.put("cursor", json.dumps(asdict(self.cursor)).encode())
        except BaseException:
            self._take_back(0, self.plan, Cursor())
            self.plan = self.no_plan  # The file's is read again.
            raise
        self._unsaved.clear()
        self._n_events += len(rows)

    def _catch_up(self, session: Session) -> None:
        for event in session.events_after(self._n_events):
            self._apply(event)
            self._n_events += 1
        cursor = Cursor(**json.loads(session.get("cursor") or "{}"))
        if cursor.n_plans != self.cursor.n_plans:
            arrays = unpack(io.BytesIO(session.get("plan") or b""))
            state, lasting = under("state", arrays), bool(arrays["lasting"])
            self.plan = Plan(arrays["points"], state, lasting, arrays.get("levels"))
        self.cursor = cursor


def _merged(events: list[Event]) -> list[Event]:
    """Join trials with their results where these follow at once."""
    merged: list[Event] = []
    for event in events:
        last = merged[-1] if merged else event
        follows = (
            last.outcomes is None and event.points is None and not (last.action or event.action)
        )
        if follows and np.array_equal(last.ids, event.ids):
            merged[-1] = replace(last, outcomes=event.outcomes)
        else:
            merged.append(event)
    return merged
