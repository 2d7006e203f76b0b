"""What a worker runs."""

from __future__ import annotations

import importlib.util
import sys
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pmto._core import Ids
from pmto.problems._base import suggest
from pmto.problems._definition import (
    FMU,
    Level,
    MultiTask,
    Outcomes,
    Problem,
    call_at,
    describe_error,
    fidelity_passing,
)
from pmto.problems._spaces import Array

JOB_SECONDS = 0.2  # Quick evaluations share a job this long, as sending one takes time too.
LEAST_STREAK = 5  # So many failures in a row may be an outage, and the run must get to see them.


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the results of a job's first rows."""

    def __init__(self, outcomes: Outcomes) -> None:
        super().__init__()
        self.outcomes = outcomes


def in_turn(evaluate: Callable[[Ids, Array], Outcomes], ids: Ids, points: Array) -> Outcomes:
    """Evaluate row by row. After ``JOB_SECONDS`` or a streak of failures, return those done."""
    done, streak, deadline = [], 0, time.monotonic() + JOB_SECONDS
    try:
        for row in range(len(ids)):
            done.append(evaluate(ids[row : row + 1], points[row : row + 1]))
            streak = streak + 1 if done[-1].reasons else 0
            if streak == LEAST_STREAK or time.monotonic() > deadline:
                break
    except KeyboardInterrupt:
        if done:
            raise Interrupted(Outcomes.join(done)) from None
        raise
    return Outcomes.join(done)


class Simulator(ABC):
    """``isolated`` says that it must never run in the study's own process."""

    vectorized = False
    isolated = False
    functions: Sequence[Any] = ()

    @abstractmethod
    def prepare(self) -> None:
        """Raise if no evaluation could work here."""

    @abstractmethod
    def __call__(self, ids: Ids, points: Array) -> Outcomes:
        """Evaluate ``points`` (n, W); n is 1 unless vectorised. A failure is an outcome.

        A further column holds each row's fidelity. Without it, all are at the true one.
        """

    def working_in(self, folder: Path) -> Simulator:
        """Return one that keeps its evaluations' files, if it has any, in ``folder``."""
        return self

    def run(self, ids: Ids, points: Array) -> Outcomes:
        """Evaluate a job, or only its first rows."""
        return self(ids, points) if self.vectorized else in_turn(self, ids, points)


def located(error: BaseException) -> str:
    """Describe an error, with the place in the user's code that raised it."""
    package = str(Path(__file__).parents[1])
    frames = traceback.extract_tb(error.__traceback__)
    for frame in reversed(frames):
        ours = frame.filename.startswith((package, "<frozen"))
        if not ours and "site-packages" not in frame.filename:
            return f"{describe_error(error)} ({Path(frame.filename).name}, line {frame.lineno})"
    return describe_error(error)


class FunctionSimulator(Simulator):
    def __init__(self, problem: Problem | MultiTask) -> None:
        self.problem, self.vectorized = problem, problem.vectorized
        parts = problem if isinstance(problem, MultiTask) else [problem]
        self.functions = [part.function for part in parts]
        self.isolated = any(isinstance(each, FileFunction | FMU) for each in self.functions)

    def prepare(self) -> None:
        if isinstance(function := self.functions[0], FileFunction):
            function.passing  # noqa: B018

    def __call__(self, ids: Ids, points: Array) -> Outcomes:
        try:
            if isinstance(self.problem, MultiTask):
                return self.problem._results(points, located)  # noqa: SLF001
            return self.problem._results(points)  # noqa: SLF001
        except (Exception, SystemExit) as error:
            return Outcomes.failure(located(error), count=len(ids))


@dataclass(frozen=True)
class FileFunction:
    """A function named as ``file.py:function``, imported only where it runs."""

    path: Path
    name: str
    fidelities: tuple[Level, ...] = ()

    @cached_property
    def loaded(self) -> Callable[..., Any]:
        taken = self.path.stem in sys.modules
        name = f"simulator_{self.path.stem}" if taken else self.path.stem
        spec = importlib.util.spec_from_file_location(name, self.path)
        if spec is None or spec.loader is None:
            raise ValueError(f"{self.path} is not a Python file")
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        sys.path.insert(0, str(self.path.parent))
        spec.loader.exec_module(module)
        functions = [key for key, value in vars(module).items() if callable(value)]
        if self.name not in functions:
            hint = suggest(self.name, functions)
            raise ValueError(f"{self.path.name} has no function {self.name!r}. {hint}")
        return getattr(module, self.name)

    @cached_property
    def passing(self) -> str | None:
        return fidelity_passing(self.loaded, self.fidelities)

    def __call__(self, x: Any, task: Any, fidelity: str | None = None) -> Any:
        return call_at(self.loaded, self.passing, x, task, fidelity)
