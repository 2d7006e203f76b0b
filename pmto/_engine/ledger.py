"""What every part of the engine shares: a study's definition, its method and its journal."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pmto._core import (
    OK,
    Definition,
    History,
    Ids,
    Trials,
    warn,
)
from pmto._engine.model_cache import ModelCache
from pmto._storage import Change, Journal, Store
from pmto.methods._base import Method, Stream, StudySnapshot
from pmto.methods._registry import (
    describe,
    learns_outputs,
    revive,
)
from pmto.problems._definition import InputConstraints
from pmto.problems._spaces import Array

JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835  # The golden ratio's share of PCG64's period.


class Ledger:
    """Reads and saves a study, and follows what other processes do to it."""

    def __init__(
        self,
        header: dict[str, Any],
        store: Store | None,
        method: Method | None = None,
        known: InputConstraints | None = None,
    ) -> None:
        """``header`` is the study's first.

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
