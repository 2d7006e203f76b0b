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

from pmto._analysis.status import notebook_view
from pmto._core import (
    Arrays,
    Definition,
    Front,
    PathLike,
    is_database,
    pack,
    replacing,
    unpack,
    warn,
)
from pmto.problems._base import one_of, positive_number
from pmto.problems._definition import ABSENT, Known, KnownConstraints
from pmto.problems._spaces import Array, Choice, Space
from pmto.surrogates._policies.single import Policy, read_policy

FORMAT_NAME, FORMAT_VERSION = "pmto task model", 2
LIKELY, NEAR_ZERO = 0.5, 0.01
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True)
class Estimate:
    """An answer and how far to trust it; for many tasks, each number is an array.

    ``value`` is what the simulator is expected to return for ``x``, and ``low`` and ``high``
    are a rough 90 % interval. Neither holds for a task ``outside`` the trained range.
    With several objectives, those three have a last axis with an entry for each.
    ``feasible`` is the probability that ``x`` meets the constraints; an evolutionary method's
    model cannot tell, and gives NaN. Below one half, the task seems to have ``no_solution``.
    """

    x: Any
    value: Any
    low: Any
    high: Any
    outside: Any
    feasible: Any = 1.0
    no_solution: Any = False


class TaskModel:
    """Answers ``task → x`` at once. Get one from ``Study.task_model`` or ``TaskModel.load``."""

    def __init__(
        self,
        definition: Definition,
        answers: Policy,
        trained_range: Array,
        sides: Array | None = None,
    ) -> None:
        self._sides = np.zeros(len(definition.goal)) if sides is None else sides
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
        codes, form = self.task.read(task, bounded=False)
        x = self._answer(codes, self._weights(weights, len(codes)))
        self._warn(codes, x)
        return _in_form(self.solution, x, form, task)

    def front(self, task: Any) -> Front:
        """Return one task's predicted Pareto set, with the values that are expected of it.

        Solutions that are unlikely to be feasible are left out.
        """
        codes, weights = self.task.read(task, bounded=False)[0], self._answers.preferences
        if len(codes) != 1:
            raise ValueError(f"front takes one task, but got {len(codes)}")
        x, numbers = self._estimate(codes.repeat(len(weights), axis=0), weights)
        self._warn(codes, x[[numbers["no_solution"].argmin()]])
        rows = np.unique(x, axis=0, return_index=True)[1]
        rows = rows[~numbers["no_solution"][rows]]
        values = numbers["value"].reshape(len(x), -1)[rows]
        costs = values * self._definition.goal.signs
        beaten = ((costs[:, None] >= costs).all(2) & (costs[:, None] > costs).any(2)).any(1)
        kept = np.flatnonzero(~beaten)[values[~beaten, 0].argsort()]
        return Front(self.task.point(codes[0]), self.solution.batch(x[rows[kept]]), values[kept])

    def estimate(self, task: Any, *, weights: Any = None) -> Estimate:
        """Return ``predict``'s answer with its expected value and a 90 % interval."""
        codes, form = self.task.read(task, bounded=False)
        x, numbers = self._estimate(codes, self._weights(weights, len(codes)))
        if form in ("dict", "row"):
            numbers = {name: c.item() if c.ndim == 1 else c[0] for name, c in numbers.items()}
        return Estimate(_in_form(self.solution, x, form, task), **numbers)

    def save(self, path: PathLike) -> None:
        """Write one ``.npz`` file, under exactly this name."""
        with replacing(path) as file:
            file.write(self._packed())

    @classmethod
    def load(
        cls, path: PathLike, *, known_constraints: KnownConstraints | None = None
    ) -> TaskModel:
        """Read a model file. A damaged, foreign or newer one raises ``ValueError``.

        A file holds no code, so ``known_constraints`` that were functions must be given again.
        """
        path = Path(path).expanduser()
        if not path.is_file():
            raise FileNotFoundError(f"there is no model file {path}")
        if is_database(path):
            raise ValueError(f"{path} is a study file. Use Study.open(path).task_model().")
        with path.open("rb") as file:
            model = cls._unpacked(file, str(path))
        stored, given = (
            model._definition.known,
            Known.declare(known_constraints, model.solution, model.task),
        )
        if stored and not given and None in stored.rules:
            raise ValueError(f"{path}: {ABSENT}")
        if given and str(given) != str(stored):
            raise ValueError(f"{path} has other known constraints: {stored or 'none'}")
        model._definition = replace(model._definition, known=given or stored)
        return model

    def _packed(self) -> bytes:
        header = {"format": FORMAT_NAME, "version": FORMAT_VERSION} | self._definition.to_json()
        arrays = {"header": np.array(json.dumps(header)), "trained_range": self._trained_range}
        return pack(arrays | {"sides": self._sides} | self._answers.to_arrays())

    @classmethod
    def _unpacked(cls, file: IO[bytes], path: str) -> TaskModel:
        header, arrays = _read(file, path)
        try:
            definition = Definition.from_json(header)
            model = cls(
                definition, read_policy(arrays), arrays["trained_range"], arrays.get("sides")
            )
            if not all(np.isfinite(a).all() for a in arrays.values()):
                raise ValueError("it holds numbers that are not finite")
            model._outside(model.task.code_bounds)  # Arrays that do not fit together show here.
            corner = model._task_features(model.task.code_bounds[:1])
            model._answers.solutions(corner, model.solution, model._weights(None, 1), ())
        except (KeyError, TypeError, IndexError, AttributeError, ValueError) as error:
            raise ValueError(f"the model file {path} is damaged: {error!r}") from error
        return model

    def __repr__(self) -> str:
        return f"<TaskModel: task ({self.task}) → solution ({self.solution})>"

    def _repr_html_(self) -> str:
        definition = self._definition
        rows = {"goal": definition.goal, "task": self.task, "solution": self.solution}
        known = {"known constraints": definition.known} if definition.known else {}
        trained = {"trained on": ranges} if (ranges := self._trained_ranges()) else {}
        return notebook_view("pmto task model", (rows | known | trained).items())

    def _task_features(self, codes: Array) -> Array:
        return self.task.to_features(np.clip(codes, *self.task.code_bounds))

    def _weights(self, weights: Any, count: int) -> Array:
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
        return np.tile(numbers / numbers.sum(), (count, 1))

    def _solve(self, codes: Array, weights: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Return the answers, and whether each meets the known constraints."""
        definition, tasks = self._definition, self._task_features(codes)
        features = self._answers.solutions(tasks, self.solution, weights, definition.fences)
        points, allowed = definition.repaired(
            np.hstack([self.solution.from_features(features), codes])
        )
        return definition.split(points)[0], allowed

    def _answer(self, codes: Array, weights: Array) -> Array:
        x, allowed = self._solve(codes, weights)
        if not allowed.all():
            raise ValueError(
                f"no solution that meets the known constraints ({self._definition.known}) "
                f"was found for the task {self.task.by_name(codes[allowed.argmin()])}"
            )
        return x

    def _estimate(self, codes: Array, weights: Array) -> tuple[Array, dict[str, Any]]:
        x = self._answer(codes, weights)
        return x, self._expected(x, codes, weights)

    def _expected(self, x: Array, codes: Array, weights: Array) -> dict[str, Any]:
        features, signs = self.solution.to_features(x), self._definition.goal.signs
        values = self._answers.intervals(features, self._task_features(codes), weights)
        values = values * signs[:, None]
        values[..., 0] = np.where(values[..., 0] * self._sides < 0, 0, values[..., 0])
        values = values[:, 0] if len(signs) == 1 else values
        feasible = self._feasible(x, codes)
        return {
            "value": values[..., 0],
            "low": values.min(axis=-1),
            "high": values.max(axis=-1),
            "outside": self._outside(codes),
            "feasible": feasible,
            "no_solution": feasible < LIKELY,
        }

    def _feasible(self, x: Array, codes: Array) -> Array:
        if not self._definition.constrained:
            return np.ones(len(x))
        return self._answers.feasibility(self.solution.to_features(x), self._task_features(codes))

    def _warn(self, codes: Array, x: Array) -> None:
        if (outside := self._outside(codes)).any():
            warn(self._outside_message(codes, outside))
        if (hopeless := self._feasible(x, codes) < LIKELY).any():
            others = f", and {hopeless.sum() - 1} more" if hopeless.sum() > 1 else ""
            warn(
                "There seems to be no feasible solution for "
                f"{self.task.by_name(codes[hopeless][0])}{others}. "
                "The answer is the nearest that was found."
            )

    def _outside(self, codes: Array) -> NDArray[np.bool_]:
        features, (low, high) = self._task_features(codes), self._trained_range
        untrained = ((features < low - 1e-12) | (features > high + 1e-12)).any(axis=1)
        return untrained | self.task.beyond(codes).any(axis=1)

    def _trained_ranges(self) -> str:
        low, high = self.task.from_features(self._trained_range)
        return ", ".join(
            f"{name} {low[j]:.6g} to {high[j]:.6g}"
            for j, (name, parameter) in enumerate(self.task.items())
            if not isinstance(parameter, Choice)
        )

    def _outside_message(self, codes: Array, outside: NDArray[np.bool_]) -> str:
        first = self.task.by_name(codes[outside][0])
        which = (
            f"{outside.sum()} tasks, such as {first}, are" if outside.sum() > 1 else f"{first} is"
        )
        within = f" ({ranges})" if (ranges := self._trained_ranges()) else ""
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


def sides_of_zero(values: Array) -> Array:
    """Return 1 or −1 for an objective that came close to 0 from that side, and never crossed it.

    Such a quantity, an error or an energy, has no results beyond 0. A surrogate's mean can dip
    there, so the expected value stops at 0. The interval may still reach across.
    """
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    from_above, from_below = (
        (low >= 0) & (low < NEAR_ZERO * high),
        (high <= 0) & (high > NEAR_ZERO * low),
    )
    return from_above - from_below.astype(np.float64)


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
