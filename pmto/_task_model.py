"""The task model: from a task to its best solution, with NumPy alone."""

from __future__ import annotations

import json
import zipfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pmto._definition import Definition
from pmto._errors import warn
from pmto._files import Arrays, PathLike, is_database, pack, replacing, unpack
from pmto.problems._parameters import Array, Choice
from pmto.problems._space import Space
from pmto.surrogates._answers import Answers

FORMAT_NAME, FORMAT_VERSION = "pmto task model", 1
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True)
class Estimate:
    """An answer and how far to trust it; for many tasks, each number is an array.

    ``value`` is what the simulator is expected to return for ``x``, and ``low`` and ``high``
    are a rough 90 % interval. Neither holds for a task ``outside`` the trained range.
    """

    x: Any
    value: Any
    low: Any
    high: Any
    outside: Any


class TaskModel:
    """Answers ``task → x`` at once. Get one from ``Study.task_model`` or ``TaskModel.load``."""

    def __init__(self, definition: Definition, answers: Answers, trained_range: Array) -> None:
        self._definition = replace(definition, tasks=None)
        self._answers, self._trained_range = answers, trained_range

    @property
    def solution(self) -> Space:
        return self._definition.solution

    @property
    def task(self) -> Space:
        return self._definition.task

    def predict(self, task: Any) -> Any:
        """Return the best solution for one task or many, in the form that they came in.

        ``task`` is a dict, a list of dicts, a dict of columns, an array or a data frame.
        A task outside the trained range gets a warning, and the answer of the nearest
        task within the declared range.
        """
        codes, form = self.task.read(task, bounded=False)
        if (outside := self._outside(codes)).any():
            warn(self._outside_message(codes, outside))
        return _in_form(self.solution, self._solve(codes), form, task)

    def estimate(self, task: Any) -> Estimate:
        """Return ``predict``'s answer with its expected value and a 90 % interval."""
        codes, form = self.task.read(task, bounded=False)
        x, numbers = self._estimate(codes)
        if form in ("dict", "row"):
            numbers = {name: column.item() for name, column in numbers.items()}
        return Estimate(_in_form(self.solution, x, form, task), **numbers)

    def save(self, path: PathLike) -> None:
        """Write one ``.npz`` file, under exactly this name."""
        with replacing(path) as file:
            file.write(self._packed())

    @classmethod
    def load(cls, path: PathLike) -> TaskModel:
        """Read a model file. A damaged, foreign or newer one raises ``ValueError``."""
        path = Path(path).expanduser()
        if not path.is_file():
            raise FileNotFoundError(f"there is no model file {path}")
        if is_database(path):
            raise ValueError(f"{path} is a study file. Use Study.open(path).task_model().")
        with path.open("rb") as file:
            return cls._unpacked(file, str(path))

    def _packed(self) -> bytes:
        header = {"format": FORMAT_NAME, "version": FORMAT_VERSION} | self._definition.to_json()
        arrays = {"header": np.array(json.dumps(header)), "trained_range": self._trained_range}
        return pack(arrays | self._answers.to_arrays())

    @classmethod
    def _unpacked(cls, file: IO[bytes], path: str) -> TaskModel:
        header, arrays = _read(file, path)
        try:
            definition = Definition.from_json(header)
            model = cls(definition, Answers.from_arrays(arrays), arrays["trained_range"])
            if not all(np.isfinite(a).all() for a in arrays.values()):
                raise ValueError("it holds numbers that are not finite")
            model._outside(model.task.code_bounds)  # Arrays that do not fit together show here.
            model._solve(model.task.code_bounds[:1])
        except (KeyError, TypeError, IndexError, AttributeError, ValueError) as error:
            raise ValueError(f"the model file {path} is damaged: {error!r}") from error
        return model

    def __repr__(self) -> str:
        return f"<TaskModel: task ({self.task}) → solution ({self.solution})>"

    def _task_features(self, codes: Array) -> Array:
        return self.task.to_features(np.clip(codes, *self.task.code_bounds))

    def _solve(self, codes: Array) -> Array:
        features = self._answers.solutions(self._task_features(codes), self.solution)
        return self.solution.from_features(features)

    def _estimate(self, codes: Array) -> tuple[Array, dict[str, Any]]:
        x = self._solve(codes)
        inputs = np.hstack([self.solution.to_features(x), self._task_features(codes)])
        values = self._answers.costs.interval(inputs) * self._definition.goal.signs[0]
        low, high = np.sort(values[:, 1:], axis=1).T
        return x, {"value": values[:, 0], "low": low, "high": high, "outside": self._outside(codes)}

    def _outside(self, codes: Array) -> NDArray[np.bool_]:
        features, (low, high) = self._task_features(codes), self._trained_range
        untrained = ((features < low - 1e-12) | (features > high + 1e-12)).any(axis=1)
        return untrained | self.task.beyond(codes).any(axis=1)

    def _outside_message(self, codes: Array, outside: NDArray[np.bool_]) -> str:
        low, high = self.task.from_features(self._trained_range)
        ranges = [
            f"{name} {low[j]:.6g} to {high[j]:.6g}"
            for j, (name, parameter) in enumerate(self.task.items())
            if not isinstance(parameter, Choice)
        ]
        first = self.task.by_name(codes[outside][0])
        which = (
            f"{outside.sum()} tasks, such as {first}, are" if outside.sum() > 1 else f"{first} is"
        )
        within = f" ({', '.join(ranges)})" if ranges else ""
        return f"{which} outside the trained range{within}. Do not rely on the answer."


def trained_range(definition: Definition, tasks: Array) -> Array:
    """Return the box, in features, of the tasks that worked.

    Tasks drawn from a range never quite reach its ends, so a gap that such a draw
    would leave is not counted as untrained.
    """
    features = definition.task.to_features(tasks)
    low, high = features.min(axis=0), features.max(axis=0)
    if not isinstance(definition.tasks, np.ndarray):
        slack = min(0.25, 4 / len(np.unique(tasks, axis=0))) * (high - low > 0.5)
        low, high = np.where(low <= slack, 0, low), np.where(high >= 1 - slack, 1, high)
    return np.array([low, high])


def _in_form(space: Space, x: Array, form: str, given: Any) -> Any:
    if form == "frame":
        answer = type(given)(space.columns(x))
        if hasattr(given, "index"):
            answer.index = given.index
        return answer
    if form in ("row", "rows") or not space.named:
        return space.rows(x)[0] if form in ("row", "dict") else space.rows(x)
    if form == "columns":
        return space.columns(x)
    return space.by_name(x[0]) if form == "dict" else [space.by_name(row) for row in x]


def _read(file: IO[bytes], path: str) -> tuple[dict[str, Any], Arrays]:
    if file.read(2) != b"PK":
        raise ValueError(f"{path} is not a pmto model file")
    try:
        arrays = unpack(file)
    except _DAMAGE as error:
        raise ValueError(f"{path} is damaged, or not a pmto model file: {error}") from error
    try:
        header = json.loads(str(arrays.pop("header")))
        newer = {FORMAT_NAME: header["version"]}[header["format"]] > FORMAT_VERSION
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is not a pmto model file") from None
    if newer:
        raise ValueError(
            f"{path} has model format {header['version']}, and this pmto reads up to "
            f"{FORMAT_VERSION}. Upgrade pmto."
        )
    return header, arrays
