"""What is optimised, and how a function's return value is read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmto.problems._names import suggest
from pmto.problems._parameters import Array, as_float

DIRECTIONS = ("minimize", "maximize")
LONGEST_REASON = 4000


@dataclass(frozen=True)
class Outcomes:
    """Results of a batch. A failed row is NaN, and has a reason under its position."""

    values: Array
    reasons: dict[int, str] = field(default_factory=dict)
    outputs: dict[int, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def failure(cls, reason: str, *, count: int = 1, objectives: int = 1) -> Outcomes:
        return cls(np.full((count, objectives), np.nan), dict.fromkeys(range(count), reason))

    @classmethod
    def join(cls, singles: Sequence[Outcomes]) -> Outcomes:
        """Join outcomes of one row each."""
        return cls(
            np.concatenate([single.values for single in singles]),
            {row: single.reasons[0] for row, single in enumerate(singles) if single.reasons},
            {row: single.outputs[0] for row, single in enumerate(singles) if single.outputs},
        )

    def select(self, mask: np.ndarray) -> Outcomes:
        if mask.all():
            return self
        position = np.cumsum(mask) - 1
        return Outcomes(
            self.values[mask],
            {int(position[row]): text for row, text in self.reasons.items() if mask[row]},
            {int(position[row]): named for row, named in self.outputs.items() if mask[row]},
        )


class _Failure(ValueError):
    """A result that stands for a failed evaluation, as opposed to a malformed one."""


def describe_error(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:LONGEST_REASON].removesuffix(": ")


def plain(value: Any) -> Any:
    """Return data that JSON can hold, so that an odd output cannot lose the result."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else repr(value)


@dataclass(frozen=True)
class Goal:
    """A direction for each objective, and their names if the function returns a dict."""

    directions: tuple[str, ...]
    names: tuple[str, ...] = ()

    @classmethod
    def declare(
        cls, direction: str | Sequence[str], objective: str | Sequence[str] | None = None
    ) -> Goal:
        directions = tuple(direction) if isinstance(direction, list | tuple) else (direction,)
        for entry in directions or (direction,):
            if entry not in DIRECTIONS:
                raise ValueError(f"direction cannot be {entry!r}. {suggest(entry, DIRECTIONS)}")
        if objective is None:
            return cls(directions)
        names = tuple(objective) if isinstance(objective, list | tuple) else (objective,)
        if len(names) != len(directions) or not all(isinstance(name, str) for name in names):
            raise ValueError(
                f"objective needs one output name for each direction, but got {objective!r}"
            )
        return cls(directions, names)

    def __len__(self) -> int:
        return len(self.directions)

    def __str__(self) -> str:
        names = self.names or ("the value",) * len(self)
        return ", ".join(map(" ".join, zip(self.directions, names, strict=True)))

    @property
    def signs(self) -> Array:
        """Factors that turn values into costs, where lower is better."""
        return np.array([1.0 if entry == "minimize" else -1.0 for entry in self.directions])

    def read(self, returned: Any, *, strict: bool = False) -> Outcomes:
        """Read one return value: a number, a sequence or a dict.

        None, NaN, an infinity and an exception are failures. So is anything else, unless
        ``strict``, which raises for it: a caller who is still there can put it right.
        """
        outputs = {0: plain(returned)} if isinstance(returned, Mapping) else {}
        try:
            return Outcomes(np.array([self._numbers(returned)]), {}, outputs)
        except ValueError as error:
            if strict and not isinstance(error, _Failure):
                raise
            return Outcomes(np.full((1, len(self)), np.nan), {0: str(error)}, outputs)

    def _numbers(self, returned: Any) -> list[float]:
        if isinstance(returned, BaseException):
            raise _Failure(describe_error(returned))
        if isinstance(returned, Mapping):
            if not self.names:
                raise ValueError(
                    f"got the outputs {list(returned)}; say which to optimise with objective="
                )
            for name in self.names:
                if name not in returned:
                    raise ValueError(f"got no output {name!r}. {suggest(name, map(str, returned))}")
            returned = [returned[name] for name in self.names]
        if hasattr(returned, "tolist"):
            returned = returned.tolist()
        entries = np.array(returned, dtype=object).ravel()
        for entry in entries:
            if entry is None or (isinstance(entry, float | np.floating) and not np.isfinite(entry)):
                raise _Failure(f"returned {entry}")
        if len(entries) != len(self):
            raise ValueError(f"got {len(entries)} values for {len(self)} direction(s)")
        try:
            return [float(e) if isinstance(e, bool | np.bool_) else as_float(e) for e in entries]
        except ValueError as error:
            raise ValueError(f"got no usable value: {error}") from None

    def read_batch(self, returned: Any, count: int) -> Outcomes:
        """Read what a vectorised function returned for ``count`` rows."""
        if isinstance(returned, Mapping):
            columns = {name: self._rows(column, count) for name, column in returned.items()}
            return Outcomes.join(
                [self.read({name: col[i] for name, col in columns.items()}) for i in range(count)]
            )
        rows = self._rows(returned, count)
        if rows.dtype.kind in "fiu" and rows.size == count * len(self) and np.isfinite(rows).all():
            return Outcomes(rows.reshape(count, len(self)).astype(np.float64))
        return Outcomes.join([self.read(row) for row in rows])

    @staticmethod
    def _rows(returned: Any, count: int) -> np.ndarray:
        rows = np.asarray(returned)
        if rows.shape[:1] != (count,):
            raise ValueError(
                f"a vectorised function must return one result for each of its {count} rows, "
                f"but returned shape {rows.shape}"
            )
        return rows
