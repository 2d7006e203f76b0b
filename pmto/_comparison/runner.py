"""``pmto.compare``: its arguments, and the loop over its runs."""

from __future__ import annotations

import json
import sys
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pmto._comparison.log import LOG_FILE, Log
from pmto._comparison.outputs import write_outputs
from pmto._comparison.result import Comparison
from pmto._comparison.scores import Measure, Scorer
from pmto._core import Definition, PathLike, SimulatorError, warn
from pmto._optimize import study_options
from pmto._study import Study
from pmto.methods._designs import latin_hypercube
from pmto.methods._minimax import RobustMethod
from pmto.methods._registry import MethodLike, describe, resolve
from pmto.problems._base import switch, whole_number
from pmto.problems._definition import MultiTask, Problem
from pmto.problems._spaces import Array, Points

if TYPE_CHECKING:
    from pmto._comparison.contest import Entry
    from pmto._workers import Simulator, Workers

USUAL_TEST_TASKS = 100  # Each costs an evaluation at every scoring.
MOST_TEST_TASKS = 10**6
MOST_RUNS = 10**5
USUAL_SHARES = (0.25, 0.5, 1)  # Of the budget: where a run is scored.
TEST_STREAM = 2**40  # No study draws from this stream, whatever its seed.


def compare(
    problem: Problem | MultiTask,
    methods: Sequence[MethodLike] | Mapping[str, MethodLike],
    *,
    budget: int | Sequence[int],
    seeds: int | Iterable[int] = 5,
    out: PathLike | None = None,
    tasks: int | Points | None = None,
    test_tasks: int | Points | None = None,
    checkpoints: Sequence[int] | None = None,
    measure: Measure | None = None,
    keep_studies: bool = True,
    workers: int = 1,
    executor: Any = None,
    timeout: float | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Run each method with each seed, and score all on the same unseen tasks.

    ``methods`` is a list, or a dict by label; the others are tested against the first.
    ``seeds`` is a count or a list. Each of several budgets gets runs of its own. A run is scored
    at its end and after ``checkpoints`` evaluations: for one budget, by default a quarter and
    a half of it. Each scoring calls the simulator for all ``test_tasks``, a count (100) or
    a list. ``measure(study)`` may return a dict of further figures to record.

    With the folder ``out``, the same call resumes, and more methods or seeds join those that
    it holds. ``keep_studies=False`` saves only scores. The workers take whole runs.
    """
    from pmto._running import shows_progress
    from pmto._workers import FunctionSimulator, Workers

    if not isinstance(problem, Problem | MultiTask):
        raise TypeError(f"compare takes a pmto.Problem or a pmto.MultiTask, but got {problem!r}")
    if measure is not None and not callable(measure):
        raise TypeError(f"measure must be a function of a study, but got {measure!r}")
    comparing = Comparing(
        FunctionSimulator(problem),
        study_options(problem, tasks),
        true_fronts(problem),
        Workers(workers, executor, timeout),
        out,
        switch("keep_studies", keep_studies),
        shows_progress(progress),
    )
    entries = comparing.entries(methods, budget, seeds, checkpoints)
    try:
        comparing.run(entries, test_tasks, measure)
    except KeyboardInterrupt:
        warn("The comparison was stopped." + (" The same call resumes it." if out else ""))
    return comparing.result()


def true_fronts(problem: Any) -> list[Array | None]:
    return [task.reference_front for task in problem] if isinstance(problem, MultiTask) else []


@dataclass
class Comparing:
    """``about`` are the arguments of ``Study`` that say what the problem is."""

    simulator: Simulator
    about: dict[str, Any]
    references: Sequence[Array | None]
    workers: Workers
    out: PathLike | None
    keep_studies: bool
    progress: bool

    def entries(self, methods: Any, budget: Any, seeds: Any, checkpoints: Any) -> list[Entry]:
        """Return the runs, seed by seed, so that a stopped comparison is a fair one."""
        from pmto._comparison.contest import Entry

        budgets = _numbers("budget", [budget] if isinstance(budget, Number) else budget, 1)
        listed = range(whole_number("seeds", seeds)) if isinstance(seeds, Number) else seeds
        early = [] if checkpoints is None else _numbers("checkpoints", checkpoints, 1, empty=True)
        if checkpoints is None and len(budgets) == 1:
            early = [max(round(share * budgets[0]), 1) for share in USUAL_SHARES]
        if max(early, default=0) > max(budgets):
            raise ValueError(f"the checkpoint {max(early):,} lies beyond the budget")
        settings, labelled = {}, _labelled(methods)
        for label, method in labelled.items():
            for size in budgets:  # What a method refuses, it refuses now.
                engine = Study(**self.about, method=method, seed=0, budget=size)._engine
            self.definition: Definition = engine.definition
            settings[label] = _checksum(
                [describe(engine.method), self.definition.to_json()["tasks"]]
            )
        kinds = {isinstance(resolve(method), RobustMethod) for method in labelled.values()}
        if len(kinds) > 1:
            raise ValueError("the minimax methods can only be compared with each other")
        self.robust: bool = kinds.pop()
        return [
            Entry(
                label,
                method,
                settings[label],
                seed,
                size,
                (*sorted({n for n in early if n < size}), size),
            )
            for seed in _numbers("seeds", listed, 0)
            for size in budgets
            for label, method in labelled.items()
        ]

    def run(self, entries: list[Entry], test_tasks: Any, measure: Measure | None) -> None:
        from pmto._comparison.contest import Contest
        from pmto._workers import Workers, as_finished

        scorer = Scorer(self.definition, self._test_tasks(test_tasks), self.references, self.robust)
        folder = None if self.out is None else Path(self.out).expanduser().absolute()
        facts = {
            "problem": _checksum(
                {what: str(fact) for what, fact in self.definition.facts().items()}
            ),
            "set of test tasks": _checksum([f"{code:.9g}" for code in scorer.test_tasks.ravel()]),
        }
        labels = list(dict.fromkeys(entry.label for entry in entries))
        self.log = Log(folder and folder / LOG_FILE, scorer.signs(), facts, labels)
        entries, failures = self._missing(entries), []
        if not entries:
            return
        scorings = sum(len(entry.checkpoints) for entry in entries) * scorer.n_evaluations
        spent = sum(entry.budget for entry in entries)
        self._say(
            f"{len(entries)} runs to do: {spent:,} evaluations, and {scorings:,} to score them"
        )
        contest = Contest(
            entries,
            self.simulator,
            self.about,
            scorer,
            measure,
            self.workers.timeout,
            folder and folder / "studies",
            self.keep_studies,
        )
        where = Workers(self.workers.count, self.workers.executor)
        finished = as_finished(contest, where, np.empty((len(entries), 0)))
        for done, ([number], outcomes) in enumerate(finished, 1):
            if outcomes.reasons:
                failures.append(f"{entries[number]}: {outcomes.reasons[0]}")
            else:
                self.log.add(outcomes.outputs[0]["records"])
            self._say(
                f"{done}/{len(entries)}: {entries[number]}" + " failed" * bool(outcomes.reasons)
            )
        if failures:
            self.result()
            raise SimulatorError(f"{len(failures)} of {len(entries)} runs failed. {failures[0]}")

    def result(self) -> Comparison:
        comparison = Comparison(self.log.header, self.log.records)
        if self.log.path and self.log.records:
            write_outputs(comparison, self.log.path.parent)
        return comparison

    def _missing(self, entries: list[Entry]) -> list[Entry]:
        settings = {record["method"]: record["setting"] for record in self.log.records}
        for entry in entries:
            if settings.get(entry.label, entry.setting) != entry.setting:
                raise ValueError(
                    f"{self.out} holds runs of {entry.label!r} with other options or tasks. "
                    "Give it another label, or choose another folder."
                )
        done = {
            (record["method"], record["seed"], record["budget"])
            for record in self.log.records
            if record["evaluations"] == record["budget"]
        }
        return [entry for entry in entries if (entry.label, entry.seed, entry.budget) not in done]

    def _test_tasks(self, given: Any) -> Array:
        if not self.definition.has_task_parameters:
            if given is not None:
                raise ValueError("a MultiTask has no unseen tasks, so test_tasks does not apply")
            return np.empty((0, 1))
        space = self.definition.task
        if given is not None and not isinstance(given, Number):
            if not len(codes := space.read(given)[0]):
                raise ValueError("test_tasks is empty")
            return codes
        count = USUAL_TEST_TASKS if given is None else whole_number("test_tasks", given)
        if count > MOST_TEST_TASKS:
            raise ValueError(f"test_tasks can be at most {MOST_TEST_TASKS:,}, but got {count:,}")
        return latin_hypercube(space, count, self.definition.generator(TEST_STREAM))

    def _say(self, line: str) -> None:
        if self.progress:
            print(line, file=sys.stderr, flush=True)


def _checksum(data: Any) -> int:
    return zlib.crc32(json.dumps(data, sort_keys=True).encode())


def _numbers(name: str, given: Any, low: int, *, empty: bool = False) -> list[int]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ValueError(f"{name} must be a list of whole numbers, but got {given!r}")
    if isinstance(given, Sequence) and len(given) > MOST_RUNS:
        raise ValueError(f"{name} can have at most {MOST_RUNS:,} entries")
    numbers = list(dict.fromkeys(whole_number(name, number, low) for number in given))
    if not numbers and not empty:
        raise ValueError(f"{name} is empty")
    return numbers


def _labelled(methods: Any) -> dict[str, MethodLike]:
    if not isinstance(methods, list | tuple | Mapping) or not methods:
        raise ValueError(f'methods must be a list such as ["auto", "pmto"], but got {methods!r}')
    if isinstance(methods, Mapping):
        if not all(isinstance(label, str) and label.strip() for label in methods):
            raise ValueError(f"the methods' labels must be text, but got {list(methods)}")
        return dict(methods)
    labelled = {resolve(method).name: method for method in methods}
    if len(labelled) < len(methods):
        raise ValueError("two methods have one name. Give a dict, with a label for each")
    return labelled
