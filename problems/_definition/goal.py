"""What is optimised, and how a function's return value is read."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from enum import IntFlag
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pmto.problems._base import native, suggest
from pmto.problems._spaces import Array, as_float

DIRECTIONS = ("minimize", "maximize")
LONGEST_REASON = 4000
MOST_LIMITED_ENTRIES = 10_000

Constraints = Mapping[str, Sequence[float | None]]


class Mark(IntFlag):
    """What a row's outputs and values do not show. Study files hold these numbers."""

    STATED_NOISE = 1  # Its standard error was told, and not read from an output.
    STATED_FAILURE = 2  # It was told as failed, whatever its outputs say.
    MISFIT = 4  # It fails only because a list of it has another length than the other results'.
    UNSCORED = 8  # An objective was never measured. That is no failure of its point.
    USELESS = 16  # Nor was anything else that the goal needs.


@dataclass(frozen=True)
class Outcomes:
    """Results of a batch. ``values`` is (n, R), with NaN for what a row lacks.

    A row without its objectives has a reason by position. Unless it is marked as ``UNSCORED``, it
    has failed, and is all NaN.

    A dict that the function returned is in ``outputs``, or if it held plain columns for the
    whole batch, in ``columns``. ``noise`` has the standard errors that are known, by position.
    """

    values: Array
    reasons: dict[int, str] = field(default_factory=dict)
    outputs: dict[int, dict[str, Any]] = field(default_factory=dict)
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    noise: dict[int, float] = field(default_factory=dict)
    marks: dict[int, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def failure(cls, reason: str, *, count: int = 1) -> Outcomes:
        return cls(np.full((count, 1), np.nan), dict.fromkeys(range(count), reason))

    @classmethod
    def join(cls, singles: Sequence[Outcomes]) -> Outcomes:
        """Join outcomes of one row each."""
        if len(singles) == 1:
            return singles[0]
        width = max(single.values.shape[1] for single in singles)
        return cls.placed(list(enumerate(singles)), len(singles), width)

    @classmethod
    def placed(cls, parts: Sequence[tuple[Any, Outcomes]], count: int, width: int) -> Outcomes:
        """Put each part at its rows. Columns that a part lacks are 0."""
        whole = cls(np.zeros((count, width)))
        layouts = {tuple((n, c.dtype) for n, c in part.columns.items()) for _, part in parts}
        if len(layouts) == 1:
            whole.columns.update((name, np.empty(count, kind)) for name, kind in layouts.pop())
        for rows, part in parts:
            whole.values[rows, : part.values.shape[1]] = part.values
            for name, column in whole.columns.items():
                column[rows] = part.columns[name].reshape(np.shape(rows))
            if part.reasons or part.outputs or part.noise or (part.columns and not whole.columns):
                at = np.atleast_1d(rows).tolist()
                whole.reasons.update((at[row], text) for row, text in part.reasons.items())
                whole.outputs.update((at[row], named) for row, named in part.outputs.items())
                whole.noise.update((at[row], error) for row, error in part.noise.items())
                whole.marks.update((at[row], mark) for row, mark in part.marks.items())
                if part.columns and not whole.columns:
                    whole.outputs.update((to, part.row(row)) for row, to in enumerate(at))
        whole.values[whole.failed] = np.nan
        return whole

    @property
    def failed(self) -> list[int]:
        return [row for row in self.reasons if not self.marks.get(row, 0) & Mark.UNSCORED]

    def marked(self, rows: Iterable[int], mark: Mark) -> Outcomes:
        marks = {row: self.marks.get(row, 0) | mark.value for row in rows}
        return replace(self, marks=self.marks | marks)

    def with_stated_noise(self, errors: Mapping[int, float]) -> Outcomes:
        """Return these with standard errors that were told. A failure without outputs has none."""
        kept = {r: e for r, e in errors.items() if r in self.outputs or r not in self.reasons}
        return replace(self, noise=self.noise | kept).marked(kept, Mark.STATED_NOISE)

    def row(self, row: int) -> dict[str, Any]:
        return {name: column[row].item() for name, column in self.columns.items()}

    def select(self, mask: np.ndarray) -> Outcomes:
        if mask.all():
            return self
        position = np.cumsum(mask) - 1
        return Outcomes(
            self.values[mask],
            {int(position[row]): text for row, text in self.reasons.items() if mask[row]},
            {int(position[row]): named for row, named in self.outputs.items() if mask[row]},
            {name: column[mask] for name, column in self.columns.items()},
            {int(position[row]): error for row, error in self.noise.items() if mask[row]},
            {int(position[row]): mark for row, mark in self.marks.items() if mask[row]},
        )


class Failure(ValueError):
    """A result that stands for a failed evaluation, as opposed to a malformed one."""


def describe_error(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:LONGEST_REASON].removesuffix(": ")


def plain(value: Any) -> Any:
    """Return data that JSON can hold, so that an odd output cannot lose the result."""
    if type(value) is float:
        return value
    if hasattr(value := native(value), "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        if set(map(type, value)) == {float}:  # The quick way for a long curve.
            return list(value)
        return [plain(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def is_misspelt(name: str, others: Iterable[Any]) -> bool:
    """Whether one of the ``others`` may be meant by ``name``."""
    return bool(get_close_matches(name.casefold(), [str(o).casefold() for o in others], 1, 0.75))


def _as_result(entry: Any) -> float:
    if entry is None:
        return math.nan
    return float(entry) if isinstance(entry, bool | np.bool_) else as_float(entry)


def finite_numbers(name: str, value: Any) -> Array:
    """Return one output, a number or a list of them, as an array."""
    entries = [] if isinstance(value, np.ndarray) else value if isinstance(value, list) else [value]
    if type(None) in (kinds := set(map(type, entries))):
        raise Failure(f"returned None in {name!r}")
    if kinds := {kind for kind in kinds if not issubclass(kind, int | float)}:
        odd = next(entry for entry in entries if type(entry) in kinds)
        raise ValueError(f"{name!r} must be a number or a list of numbers, but has {odd!r:.100}")
    try:
        array = np.array(value, dtype=np.float64)
    except OverflowError:
        array = np.array(np.inf)
    if not (finite := np.isfinite(array)).all():
        raise Failure(f"returned {array[~finite][0]} in {name!r}")
    return array


def _entries(returned: Any) -> list[Any]:
    """Return the single values in what a function returned, however it nests them."""
    if hasattr(returned := native(returned), "tolist"):
        returned = returned.tolist()
    if isinstance(returned, Sequence) and not isinstance(returned, str | bytes):
        return [entry for part in returned for entry in _entries(part)]
    return [returned]


class Limit(NamedTuple):
    """Bounds on a named output; ``None`` is no bound."""

    name: str
    low: float | None
    high: float | None

    @classmethod
    def declare(cls, name: Any, bounds: Any) -> Limit:
        example = 'such as constraints={"stress": (None, 250)}'
        if not isinstance(name, str) or not isinstance(bounds, list | tuple) or len(bounds) != 2:
            raise ValueError(
                f"a constraint is an output's name and (low, high), {example}, "
                f"but got {name!r}: {bounds!r}"
            )
        try:
            low, high = (
                None if bound is None or bound == endless else as_float(bound)
                for bound, endless in zip(map(native, bounds), (-np.inf, np.inf), strict=True)
            )
        except ValueError as error:
            raise ValueError(f"the constraint {name!r}: {error}") from None
        if low is None and high is None:
            raise ValueError(f"the constraint {name!r} needs a bound, {example}")
        if low is not None and high is not None and low >= high:
            raise ValueError(f"the constraint {name!r} needs low below high, but has {bounds!r}")
        return cls(name, low, high)

    @property
    def bounds(self) -> tuple[float, float]:
        return -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high

    def worst(self, entries: Array) -> Any:
        """Return which of ``entries`` (…, length) is furthest beyond a bound, or nearest to one."""
        low, high = self.bounds
        return np.maximum(low - entries, entries - high).argmax(axis=-1)

    def worst_forecast(self, forecasts: Array) -> Array:
        """Return (n, 3): a number's value, low and high, or of (n, length, 3) the worst entry's."""
        if forecasts.ndim == 2:
            return forecasts
        return forecasts[np.arange(len(forecasts)), self.worst(forecasts[..., 0])]

    def __str__(self) -> str:
        low = "" if self.low is None else f"{self.low:.12g} ≤ "
        return low + self.name + ("" if self.high is None else f" ≤ {self.high:.12g}")


@dataclass(frozen=True)
class Goal:
    """A direction for each objective, their names if the function returns a dict, and limits.

    A row of results holds the objectives, and then each limited output.
    """

    directions: tuple[str, ...]
    names: tuple[str, ...] = ()
    limits: tuple[Limit, ...] = ()

    @classmethod
    def declare(
        cls,
        direction: str | Sequence[str],
        objective: str | Sequence[str] | None = None,
        constraints: Constraints | None = None,
    ) -> Goal:
        directions = tuple(direction) if isinstance(direction, list | tuple) else (direction,)
        for entry in directions or (direction,):
            if entry not in DIRECTIONS:
                raise ValueError(f"direction cannot be {entry!r}. {suggest(entry, DIRECTIONS)}")
        if constraints is not None and not isinstance(constraints, Mapping):
            raise ValueError(
                f'constraints must be a dict such as {{"stress": (None, 250)}}, not {constraints!r}'
            )
        limits = tuple(Limit.declare(*entry) for entry in (constraints or {}).items())
        if objective is None:
            if limits:
                raise ValueError("constraints bound named outputs, so objective= must name one too")
            return cls(directions)
        names = tuple(objective) if isinstance(objective, list | tuple) else (objective,)
        if len(names) != len(directions) or not all(isinstance(name, str) for name in names):
            raise ValueError(
                f"objective needs one output name for each direction, but got {objective!r}"
            )
        if len(set(names)) < len(names):
            raise ValueError(f"objective names an output twice: {objective!r}")
        return cls(directions, names, limits)

    def as_options(self) -> dict[str, Any]:
        """Return the arguments that declare this goal."""
        return {
            "direction": self.directions,
            "objective": self.names or None,
            "constraints": {limit.name: limit[1:] for limit in self.limits},
        }

    def to_json(self) -> dict[str, Any]:
        return {"directions": self.directions, "objectives": self.names, "limits": self.limits}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Goal:
        limits = tuple(Limit(*limit) for limit in data.get("limits", ()))
        return cls(cls.declare(data["directions"]).directions, tuple(data["objectives"]), limits)

    def __len__(self) -> int:
        return len(self.directions)

    def __str__(self) -> str:
        names = self.names or ("the value",) * len(self)
        aims = ", ".join(map(" ".join, zip(self.directions, names, strict=True)))
        return f"{aims} with {' and '.join(map(str, self.limits))}" if self.limits else aims

    @property
    def width(self) -> int:
        return len(self) + len(self.limits)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of a row of results, if it has any."""
        return (*self.names, *(limit.name for limit in self.limits))

    @cached_property
    def signs(self) -> Array:
        """Factors that turn values into costs, where lower is better."""
        return np.array([1.0 if entry == "minimize" else -1.0 for entry in self.directions])

    def violation(self, values: Array) -> Array:
        """Return (n,): the total shortfall of each row of ``values`` (n, R). 0 is feasible.

        It is NaN for a row that lacks a limited output.
        """
        if not self.limits:
            return np.zeros(len(values))
        low, high = np.array([limit.bounds for limit in self.limits]).T
        limited = values[:, len(self) : self.width]
        return np.maximum(np.maximum(low - limited, limited - high), 0).sum(axis=1)

    def is_met(self, results: Array) -> bool | None:
        """Whether ``results`` (R,) keep the limits, or ``None`` if a missing output decides."""
        pairs = zip(self.limits, results[len(self) :].tolist(), strict=False)
        if any(value < limit.bounds[0] or value > limit.bounds[1] for limit, value in pairs):
            return False
        return None if np.isnan(results[: self.width]).any() else True

    def read(self, returned: Any, *, strict: bool = False) -> Outcomes:
        """Read one return value: a number, a sequence or a dict.

        None, NaN, an infinity and an exception are failures. So is anything else, unless
        ``strict``, which raises for it: a caller who is still there can put it right.
        A limited output that is absent or None is only missing.
        """
        outputs = {0: plain(returned)} if isinstance(returned, Mapping) else {}
        try:
            return Outcomes(np.array([self._numbers(returned)]), {}, outputs)
        except ValueError as error:
            if strict and not isinstance(error, Failure):
                raise
            return Outcomes(np.full((1, self.width), np.nan), {0: str(error)}, outputs)

    def _numbers(self, returned: Any) -> list[float]:
        if isinstance(returned, float) and self.width == 1 and math.isfinite(returned):
            return [returned]
        if isinstance(returned, BaseException):
            raise Failure(describe_error(returned))
        if isinstance(returned, Mapping):
            if not self.names:
                raise ValueError(
                    f"got the outputs {list(returned)}; say which to optimise with objective="
                )
            for name in (name for name in self.outputs if name not in returned):
                if name in self.names or is_misspelt(name, returned.keys() - self.outputs):
                    raise ValueError(f"got no output {name!r}. {suggest(name, map(str, returned))}")
            returned = [*map(returned.get, self.names), *self._worst_entries(returned)]
        entries = _entries(returned)
        for place, entry in enumerate(entries):
            is_number = isinstance(entry, float | np.floating)
            if (entry is None and place < len(self)) or (is_number and not np.isfinite(entry)):
                raise Failure(f"returned {entry}")
        if len(entries) != self.width:
            limits = f" and {len(self.limits)} constraint(s)" if self.limits else ""
            raise ValueError(f"got {len(entries)} values for {len(self)} direction(s){limits}")
        try:
            return list(map(_as_result, entries))
        except ValueError as error:
            raise ValueError(f"got no usable value: {error}") from None

    def _worst_entries(self, returned: Mapping[str, Any]) -> list[Any]:
        """A limited list stands in a row of results with its worst entry."""
        found, count = [], 0
        for limit in self.limits:
            entries = _entries(returned.get(limit.name))
            if (
                count := count + len(entries) * (len(entries) > 1)
            ) > MOST_LIMITED_ENTRIES or not entries:
                raise ValueError(
                    f"the limited list {limit.name!r} has {len(entries):,} entries. Each needs one "
                    f"at least, and all together may have {MOST_LIMITED_ENTRIES:,}"
                )
            if len(entries) > 1:
                numbers = finite_numbers(limit.name, entries)
                entries = [numbers[limit.worst(numbers)]]
            found += entries
        return found

    def read_batch(self, returned: Any, count: int) -> Outcomes:
        """Read what a vectorised function returned for ``count`` rows."""
        if not isinstance(returned, Mapping):
            return self._read_rows(as_rows(returned, count))
        columns = {name: as_rows(column, count) for name, column in returned.items()}
        flat = all(
            isinstance(name, str) and column.ndim == 1 and column.dtype.kind in "fiub"
            for name, column in columns.items()
        )
        if flat and self.names and columns.keys() >= set(self.outputs):
            table = np.column_stack([columns[name] for name in self.outputs]).astype(np.float64)
            return replace(
                self._read_rows(table), columns={n: c.copy() for n, c in columns.items()}
            )
        return Outcomes.join(
            [self.read({name: col[i] for name, col in columns.items()}) for i in range(count)]
        )

    def _read_rows(self, rows: np.ndarray) -> Outcomes:
        if rows.dtype.kind not in "fiu" or rows.size != len(rows) * self.width:
            return Outcomes.join([self.read(row) for row in rows])
        outcomes = Outcomes(rows.reshape(len(rows), self.width).astype(np.float64))
        if not (finite := np.isfinite(outcomes.values)).all():
            failed = np.flatnonzero(~finite.all(axis=1))
            culprits = outcomes.values[failed, finite[failed].argmin(axis=1)].tolist()
            reasons = (sys.intern(f"returned {value}") for value in culprits)
            outcomes.reasons.update(zip(failed.tolist(), reasons, strict=True))
            outcomes.values[failed] = np.nan
        return outcomes


def as_rows(returned: Any, count: int) -> np.ndarray:
    # A tensor may carry gradients, and NumPy would read through a mask.
    by_list = hasattr(returned, "detach") or np.ma.is_masked(returned)
    rows = np.asarray(returned.tolist() if by_list else returned)
    if rows.shape[:1] != (count,):
        raise ValueError(
            f"a vectorised function must return one result for each of its {count} rows, "
            f"but returned shape {rows.shape}"
        )
    return rows
