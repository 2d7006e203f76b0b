"""A study's changing state, kept equal to its file under threads, processes and Ctrl-C."""

from __future__ import annotations

import io
import json
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from pmto._definition import Definition
from pmto._files import Arrays, pack, unpack
from pmto._history import Event, History
from pmto._store import Session, Store
from pmto.problems._goal import Outcomes
from pmto.problems._parameters import Array
from pmto.surrogates._arrays import prefixed, under


@dataclass(frozen=True)
class Plan:
    """Points to hand out, and what the method wants back when it plans again.

    A ``lasting`` plan is seen through; any other gives way to a newer one.
    """

    points: Array
    state: Arrays = field(default_factory=dict)
    lasting: bool = False


@dataclass(frozen=True)
class Cursor:
    n_plans: int = 0
    taken: int = 0


@dataclass
class Change:
    """What one transaction does. Nothing of it shows until it is on disk."""

    events: list[Event] = field(default_factory=list)
    plan: Plan | None = None
    take: int = 0


@contextmanager
def interrupt_held() -> Iterator[None]:
    """Let Ctrl-C take effect only after the block."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    caught: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if caught:
            previous(caught[0], None)


class Ledger:
    def __init__(self, definition: Definition, store: Store | None) -> None:
        self.store = store
        self.history = History(definition.width, len(definition.goal))
        self.plan, self.cursor = Plan(np.empty((0, definition.width))), Cursor()
        self._n_events = 0
        self._lock = threading.RLock()

    @property
    def queue(self) -> Array:
        return self.plan.points[self.cursor.taken :]

    @contextmanager
    def reading(self) -> Iterator[History]:
        with self._lock:
            if self.store:
                with interrupt_held(), self.store.session() as session:
                    self._catch_up(session)
            yield self.history

    @contextmanager
    def writing(self) -> Iterator[Change]:
        change = Change()
        with self._lock, interrupt_held():
            with self.store.session(write=True) if self.store else nullcontext() as session:
                if session:
                    self._catch_up(session)
                yield change
                cursor = Cursor(self.cursor.n_plans + 1) if change.plan else self.cursor
                cursor = replace(cursor, taken=cursor.taken + change.take)
                if session:
                    self._write(session, change, cursor)
            self.plan, self.cursor = change.plan or self.plan, cursor
            for event in change.events:
                self._apply(event)

    def add(self, change: Change, points: Array, outcomes: Outcomes) -> None:
        """Record outside results, and drop a plan that was made without them."""
        change.events.append(Event(self.history.next_ids(len(points)), points, outcomes))
        change.take = 0 if self.plan.lasting else len(self.queue)

    def _write(self, session: Session, change: Change, cursor: Cursor) -> None:
        for event in change.events:
            session.append(event)
        if plan := change.plan:
            arrays = {"points": plan.points, "lasting": plan.lasting}
            session.put("plan", pack(arrays | prefixed("state", plan.state)))
        if cursor != self.cursor:
            session.put("cursor", json.dumps(asdict(cursor)).encode())

    def _apply(self, event: Event) -> None:
        self.history.apply(event)
        self._n_events += 1

    def _catch_up(self, session: Session) -> None:
        for event in session.events_after(self._n_events):
            self._apply(event)
        cursor = Cursor(**json.loads(session.get("cursor") or "{}"))
        if cursor.n_plans != self.cursor.n_plans:
            arrays = unpack(io.BytesIO(session.get("plan") or b""))
            self.plan = Plan(arrays["points"], under("state", arrays), bool(arrays["lasting"]))
        self.cursor = cursor
