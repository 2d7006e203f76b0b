"""The task model: from a task to its best solution, with NumPy alone."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pmto._definition import Definition
from pmto._errors import warn
from pmto._files import Arrays, PathLike, is_database, pack, replacing, unpack
from pmto._results import Front
from pmto.problems._checks import one_of, positive_number
from pmto.problems._parameters import Array, Choice
from pmto.problems._space import Space
from pmto.surrogates._answers import AnyAnswers, read_answers

FORMAT_NAME, FORMAT_VERSION = "pmto task model", 2
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True)
class Estimate:
    """An answer and how far to trust it; for many tasks, each number is an array.

    ``value`` is what the simulator is expected to return for ``x``, and ``low`` and ``high``
    are a rough 90 % interval. Neither holds for a task ``outside`` the trained range.
    With several objectives, those three have a last axis with an entry for each.
    """

    x: Any
    value: Any
    low: Any
    high: Any
    outside: Any


class TaskModel:
    """Answers ``task → x`` at once. Get one from ``Study.task_model`` or ``TaskModel.load``."""

    def __init__(self, definition: Definition, answers: AnyAnswers, trained_range: Array) -> None:
        self._definition = replace(definition, tasks=None)
        self._answers, self._trained_range = answers, trained_range

    @property
    def solution(self) -> Space:
        return self._definition.solution

    @property
    def task(self) -> Space:
        return self._definition.task

    def predict(self, task: Any, *, weights: Any = None) -> Any:
        """Return the best solution for one task or many, in the form that they came in.

        ``task`` is a dict, a list of dicts, a dict of columns, an array or a data frame.
        A task outside the trained range gets a warning, and the answer of the nearest
        task within the declared range.

        With several objectives, ``weights`` say how much each matters, as a list or by name;
        by default equally. They apply to the task's own front, scaled to 0–1.
        """
        answers = self._preferring(weights)
        codes, form = self.task.read(task, bounded=False)
        if (outside := self._outside(codes)).any():
            warn(self._outside_message(codes, outside))
        return _in_form(self.solution, self._solve(codes, answers), form, task)

    def front(self, task: Any) -> Front:
        """Return one task's predicted Pareto set, with the values that are expected of it."""
        codes = self.task.read(task, bounded=False)[0]
        if len(codes) != 1:
            raise ValueError(f"front takes one task, but got {len(codes)}")
        if (outside := self._outside(codes)).any():
            warn(self._outside_message(codes, outside))
        each = [self._estimate(codes, weights) for weights in self._answers.preferences]
        x, rows = np.unique(np.vstack([x for x, _ in each]), axis=0, return_index=True)
        values = np.vstack([numbers["value"] for _, numbers in each])[rows]
        costs = values * self._definition.goal.signs
        beaten = ((costs[:, None] >= costs).all(2) & (costs[:, None] > costs).any(2)).any(1)
        kept = np.flatnonzero(~beaten)[values[~beaten, 0].argsort()]
        return Front(self.task.point(codes[0]), self.solution.batch(x[kept]), values[kept])

    def estimate(self, task: Any, *, weights: Any = None) -> Estimate:
        """Return ``predict``'s answer with its expected value and a 90 % interval."""
        codes, form = self.task.read(task, bounded=False)
        x, numbers = self._estimate(codes, weights)
        if form in ("dict", "row"):
            numbers = {name: c.item() if c.ndim == 1 else c[0] for name, c in numbers.items()}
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
            model = cls(definition, read_answers(arrays), arrays["trained_range"])
            if not all(np.isfinite(a).all() for a in arrays.values()):
                raise ValueError("it holds numbers that are not finite")
            model._outside(model.task.code_bounds)  # Arrays that do not fit together show here.
            model._solve(model.task.code_bounds[:1], model._answers)
        except (KeyError, TypeError, IndexError, AttributeError, ValueError) as error:
            raise ValueError(f"the model file {path} is damaged: {error!r}") from error
        return model

    def __repr__(self) -> str:
        return f"<TaskModel: task ({self.task}) → solution ({self.solution})>"

    def _task_features(self, codes: Array) -> Array:
        return self.task.to_features(np.clip(codes, *self.task.code_bounds))

    def _preferring(self, weights: Any) -> AnyAnswers:
        goal = self._definition.goal
        if isinstance(weights, Mapping):
            known = [one_of("a weight's name", name, goal.names) for name in weights]
            weights = [weights[name] if name in known else 0 for name in goal.names]
        given = [1] * len(goal) if weights is None else np.array(weights, dtype=object).ravel()
        numbers = np.array([positive_number("a weight", each, or_zero=True) for each in given])
        if len(numbers) != len(goal) or not numbers.any():
            raise ValueError(
                f"weights needs a number for each of the {len(goal)} objective(s), not all 0, "
                f"but got {weights!r}"
            )
        return self._answers.preferring(numbers / numbers.sum())

    def _solve(self, codes: Array, answers: AnyAnswers) -> Array:
        features = answers.solutions(self._task_features(codes), self.solution)
        return self.solution.from_features(features)

    def _estimate(self, codes: Array, weights: Any = None) -> tuple[Array, dict[str, Any]]:
        answers, signs = self._preferring(weights), self._definition.goal.signs
        x = self._solve(codes, answers)
        values = answers.intervals(self.solution.to_features(x), self._task_features(codes))
        values = values[:, 0] * signs[0] if len(signs) == 1 else values * signs[:, None]
        ends = {"low": values[..., 1:].min(axis=-1), "high": values[..., 1:].max(axis=-1)}
        return x, {"value": values[..., 0]} | ends | {"outside": self._outside(codes)}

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
    """Return the box, in features, of the distinct tasks that worked.

    Tasks drawn from a range never quite reach its ends, so a gap that such a draw
    would leave is not counted as untrained.
    """
    features = definition.task.to_features(tasks)
    low, high = features.min(axis=0), features.max(axis=0)
    if not isinstance(definition.tasks, np.ndarray):
        slack = min(0.25, 4 / len(tasks)) * (high - low > 0.5)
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
