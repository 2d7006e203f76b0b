"""One method's run with one seed, as a job that any worker can do."""

from __future__ import annotations

import re
import time
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pmto._comparison.log import KEY, Log
from pmto._comparison.scores import Measure, Record, Scorer
from pmto._core import Ids
from pmto._running import Scheduler
from pmto._study import Study
from pmto._workers import Simulator, Workers, as_finished, located
from pmto.methods._registry import MethodLike
from pmto.problems._definition import Outcomes, plain
from pmto.problems._spaces import Array


@dataclass(frozen=True)
class Entry:
    """``setting`` is a checksum of the method's options and its tasks."""

    label: str
    method: MethodLike
    setting: int
    seed: int
    budget: int
    checkpoints: tuple[int, ...]

    @property
    def name(self) -> str:
        """A file name that no other label shares, whatever its letters."""
        safe = re.sub(r"[^a-z0-9-]+", "_", self.label.lower())[:40]
        mark = "" if safe == self.label else f"-{zlib.crc32(self.label.encode()):08x}"
        return f"{safe}{mark}-budget{self.budget}-seed{self.seed}"

    def __str__(self) -> str:
        return f"{self.label}, seed {self.seed}, budget {self.budget:,}"


class _Timed(Simulator):
    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self.vectorized, self.seconds = simulator, simulator.vectorized, 0.0
        self.isolated, self.functions = simulator.isolated, simulator.functions

    def prepare(self) -> None:
        self.simulator.prepare()

    def __call__(self, ids: Ids, points: Array) -> Outcomes:
        started = time.thread_time()
        outcomes = self.simulator(ids, points)
        self.seconds += time.thread_time() - started
        return outcomes


@dataclass(frozen=True)
class Contest(Simulator):
    """Its trial ``k`` is the whole run of ``entries[k]``, whose records are the outputs.

    ``about`` are the arguments of ``Study``. With ``keep``, studies are files in ``folder``.
    """

    entries: Sequence[Entry]
    simulator: Simulator
    about: dict[str, Any]
    scorer: Scorer
    measure: Measure | None
    timeout: float | None
    folder: Path | None
    keep: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "functions", [*self.simulator.functions, self.measure])

    def prepare(self) -> None:
        """Each run checks the simulator, in the process in which it evaluates."""

    def __call__(self, ids: Ids, points: Array) -> Outcomes:
        try:
            records = self._run(self.entries[int(ids[0])])
        except Exception as error:
            return Outcomes.failure(located(error))
        return Outcomes(np.zeros((1, 1)), outputs={0: {"records": records}})

    def _run(self, entry: Entry) -> list[Record]:
        place = self.folder / entry.name if self.folder else None
        path = place.with_suffix(".pmto") if place and self.keep else None
        study = Study(
            **self.about, method=entry.method, seed=entry.seed, path=path, budget=entry.budget
        )
        engine = study._engine
        # A study cannot go back, so the scores of its earlier checkpoints are kept beside it.
        log = Log(path and path.with_suffix(".jsonl"), self.scorer.signs(), {})
        timed, where = _Timed(self._simulator(place, "trials")), Workers(timeout=self.timeout)
        searching = log.records[-1]["search_seconds"] if log.records else 0.0
        for count in entry.checkpoints:
            beyond = study.n_evaluations > count or bool(engine.definition.fidelities)
            passed = count < min(engine.history.charged, entry.budget) and beyond
            if passed or any(record["evaluations"] == count for record in log.records):
                continue
            started, timed.seconds = time.thread_time(), 0.0
            Scheduler(engine, count, timed, where, progress=False).run()
            searching += (searched := time.thread_time()) - started - timed.seconds
            if engine.has_task_model and engine.has_true_result:
                engine.predictor()
            record: Record = dict(
                zip(KEY, (entry.label, entry.seed, entry.budget, count), strict=True)
            )
            record |= {"setting": entry.setting, "search_seconds": round(searching, 3)}
            record["model_seconds"] = round(time.thread_time() - searched, 3)
            scoring = self._simulator(place, f"scores{count}")
            record |= self.scorer.score(engine, partial(self._evaluate, scoring, where))
            log.add([record | self._measured(study, record)])
        return log.records

    def _simulator(self, place: Path | None, purpose: str) -> Simulator:
        return self.simulator.working_in(place / purpose) if place else self.simulator

    def _evaluate(self, simulator: Simulator, where: Workers, points: Array) -> Array:
        parts = list(as_finished(simulator, where, points))
        return Outcomes.placed(parts, len(points), self.scorer.definition.n_results).values

    def _measured(self, study: Study, record: Record) -> Record:
        measured = {} if self.measure is None else self.measure(study)
        if not isinstance(measured, Mapping):
            raise ValueError(f"measure must return a dict, but returned {measured!r}")
        if taken := [
            name for name in measured if name in (*record, *self.scorer.signs(), "fronts")
        ]:
            raise ValueError(f"measure returned {taken[0]!r}, which is a column already")
        return plain(measured)
