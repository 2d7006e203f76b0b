"""What a worker runs."""

from __future__ import annotations

import importlib.util
import sys
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pmto._history import Ids
from pmto.problems._goal import Outcomes, describe_error
from pmto.problems._names import suggest
from pmto.problems._parameters import Array
from pmto.problems._problem import Problem


class Simulator(ABC):
    """``isolated`` says that it must never run in the study's own process."""

    vectorized = False
    isolated = False

    @abstractmethod
    def prepare(self) -> None:
        """Raise if no evaluation could work here."""

    @abstractmethod
    def __call__(self, ids: Ids, points: Array) -> Outcomes:
        """Evaluate rows of codes. A failure is an outcome, not an exception."""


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
    def __init__(self, problem: Problem) -> None:
        self.problem, self.vectorized = problem, problem.vectorized
        self.isolated = isinstance(problem.function, FileFunction)

    def prepare(self) -> None:
        if isinstance(self.problem.function, FileFunction):
            self.problem.function.loaded  # noqa: B018

    def __call__(self, ids: Ids, points: Array) -> Outcomes:
        try:
            return self.problem._call(*np.split(points, [len(self.problem.solution)], axis=1))
        except (Exception, SystemExit) as error:
            return Outcomes.failure(located(error), count=len(ids))


@dataclass(frozen=True)
class FileFunction:
    """A function named as ``file.py:function``, imported only where it runs."""

    path: Path
    name: str

    @cached_property
    def loaded(self) -> Callable[[Any, Any], Any]:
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

    def __call__(self, x: Any, task: Any) -> Any:
        return self.loaded(x, task)
