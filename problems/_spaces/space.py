"""A space of parameters, and its conversions.

A point has four forms. *Values* are what users see. *Codes* are one exact float
per parameter. *Unit* coordinates map each code to [0, 1], for designs and
evolution. *Features* are unit coordinates with each unordered choice one-hot, for GPs.
A constant has no feature, unless earlier results have other values of it.

Arrays have a row for each point: codes and unit coordinates are (n, len(space)), and features
(n, n_features). Only ``by_name``, ``point`` and ``read_one`` deal in one row.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pmto.problems._base import suggest
from pmto.problems._spaces.parameters import (
    Array,
    Choice,
    Fixed,
    Integer,
    Parameter,
    Real,
    is_number,
    parameter_from_json,
    parameter_to_json,
)

TILED_ENTRIES = 2**12
SpaceLike = Mapping[str, Any] | Sequence[Any]
FARTHEST = 10  # Widths of a range from its middle. Results beyond would only distort a GP's scale.


class Frame(Protocol):
    """A data frame of any library."""

    @property
    def columns(self) -> Any: ...

    def __getitem__(self, name: Any, /) -> Any: ...


# One point or many: a dict of values or of columns, a list of dicts, an array or a data frame.
Points = Mapping[str, Any] | Sequence[Any] | NDArray[Any] | Frame


def is_frame(data: object) -> bool:
    """Recognise a data frame without importing its library."""
    return hasattr(data, "columns") and hasattr(data, "__getitem__")


def _is_sequence(data: object) -> bool:
    if isinstance(data, str | bytes):
        return False
    return isinstance(data, Sequence) or getattr(data, "ndim", 0) > 0


def into_box(unit: Array, low: Array, high: Array) -> Array:
    """Map unit coordinates so that 0 and 1 hit the bounds exactly, and nothing passes them."""
    codes = unit * (high - low)
    codes += low
    np.minimum(np.maximum(codes, low, out=codes), high, out=codes)
    np.copyto(codes, high, where=unit >= 1)
    return codes


def _as_parameter(declared: Any) -> Parameter:
    if _is_sequence(declared) and len(declared) == 2 and not isinstance(declared[0], str):
        declared = Real(*declared)
    if not isinstance(declared, Parameter):
        is_value = is_number(declared) or isinstance(declared, str | bool)
        raise ValueError(
            "expected (low, high), pmto.Real, pmto.Integer or pmto.Choice([...]), but got "
            f"{declared!r}" + (f". A constant is pmto.Fixed({declared!r})" if is_value else "")
        )
    if declared.n_values == 1 or getattr(declared, "low", 0) == getattr(declared, "high", 1):
        if not isinstance(declared, Fixed):
            value = declared.to_value(declared.code_bounds[0])
            return Fixed(value, unit=getattr(declared, "unit", ""))
    return declared


def _n_options(parameter: Parameter) -> int:
    """Return how many one-hot features a parameter has."""
    modelled = parameter.varied if isinstance(parameter, Fixed) else parameter
    unordered = isinstance(modelled, Choice) and not modelled.is_ordered
    return len(parameter.every_option) if unordered else 0  # type: ignore[union-attr]


@dataclass(frozen=True)
class Space:
    """The parameters of solutions or of tasks, in their declared order."""

    role: str
    names: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    named: bool

    @classmethod
    def declare(cls, declared: SpaceLike | Space, role: str) -> Space:
        """Build the ``"solution"`` or ``"task"`` space from a user's dict or list."""
        if isinstance(declared, Space):
            return cls(role, declared.names, declared.parameters, declared.named)
        if isinstance(declared, Mapping):
            entries = dict(declared)
        elif _is_sequence(declared):
            prefix = "x" if role == "solution" else "task"
            entries = {f"{prefix}{index}": entry for index, entry in enumerate(declared)}
        else:
            raise ValueError(
                f"{role} must be a dict such as {{'gain': (0, 1)}} or a list such as "
                f"[(0, 1)], but got {declared!r}"
            )
        if not entries:
            raise ValueError(f"{role} needs at least one parameter")
        parameters = []
        for name, entry in entries.items():
            if not isinstance(name, str) or not name.strip():
                raise ValueError(f"{role} names must be non-empty text, but got {name!r}")
            try:
                parameters.append(_as_parameter(entry))
            except ValueError as error:
                raise ValueError(f"{role} {name!r}: {error}") from None
        if role in ("solution", "design") and all(isinstance(p, Fixed) for p in parameters):
            raise ValueError(f"every {role} parameter is fixed, so there is nothing to choose")
        return cls(role, tuple(entries), tuple(parameters), isinstance(declared, Mapping))

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, name: str) -> Parameter:
        return dict(self.items())[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def items(self) -> Iterator[tuple[str, Parameter]]:
        return zip(self.names, self.parameters, strict=True)

    def only(self, names: Container[str]) -> Space:
        """Return the space of those parameters that are among ``names``. There may be none."""
        kept = {name: parameter for name, parameter in self.items() if name in names}
        return Space(self.role, tuple(kept), tuple(kept.values()), self.named)

    def __str__(self) -> str:
        return "; ".join(f"{name}: {parameter.describe()}" for name, parameter in self.items())

    def to_json(self) -> dict[str, Any]:
        entries = [{"name": name, **parameter_to_json(p)} for name, p in self.items()]
        return {"named": self.named, "parameters": entries}

    @classmethod
    def from_json(cls, data: Mapping[str, Any], role: str) -> Space:
        names = tuple(entry["name"] for entry in data["parameters"])
        parameters = tuple(map(parameter_from_json, data["parameters"]))
        return cls(role, names, parameters, bool(data["named"]))

    # Values and codes

    def read(self, data: Any, *, bounded: bool = True) -> tuple[Array, str]:
        """Return codes (n, parameters) for one point or many, and the form they came in.

        The forms are ``dict``, ``dicts``, ``columns``, ``frame``, ``row`` and ``rows``.
        A form with names may leave out the constants.
        """
        columns, form = self._columns_of(data)
        lengths = {len(column) for column in columns}
        if len(lengths) > 1:
            raise ValueError(f"the {self.role} columns differ in length: {sorted(lengths)}")
        codes = np.column_stack([self._encode(j, column) for j, column in enumerate(columns)])
        if bounded and (beyond := self.beyond(codes)).any():
            row, j = np.argwhere(beyond)[0]
            value = self.parameters[j].to_value(codes[row, j])
            raise ValueError(
                f"{self.role} {self.names[j]!r} is {value!r}, "
                f"outside its range, {self.parameters[j].describe()}"
            )
        return codes + 0.0, form

    def read_one(self, data: Any) -> Array:
        codes, _ = self.read(data)
        if len(codes) != 1:
            raise ValueError(f"expected one {self.role}, but got {len(codes)}")
        return codes[0]

    def _columns_of(self, data: Any) -> tuple[list[Any], str]:
        if is_frame(data):
            if not self.named and not set(self.names) <= set(data.columns):
                return self._columns_of(np.asarray(data))[0], "frame"
            self._check_names(list(data.columns), allow_others=True)
            return [
                np.asarray(data[name])
                if name in data.columns
                else [self.constants[name]] * len(data)
                for name in self.names
            ], "frame"
        if hasattr(data, "keys"):
            self._check_names(list(data.keys()))
            entries = [data[name] if name in data else self.constants[name] for name in self.names]
            counts = [len(entry) for entry in entries if _is_sequence(entry)]
            if not counts:
                return [[entry] for entry in entries], "dict"
            return [e if _is_sequence(e) else [e] * counts[0] for e in entries], "columns"
        if isinstance(data, Sequence) and all(isinstance(row, Mapping) for row in data):
            if len(data) or self.named:
                for row in data:
                    self._check_names(list(row))
                rows = [{**self.constants, **row} for row in data]
                return [[row[name] for row in rows] for name in self.names], "dicts"
        if hasattr(data, "detach"):  # A tensor, which may carry gradients.
            data = data.tolist()
        table = data if isinstance(data, np.ndarray) else np.array(data, dtype=object)
        if table.ndim == 2 and table.shape[1] == len(self):
            return list(table.T), "rows"
        if table.ndim <= 1 and table.size == len(self):
            return list(table.reshape(-1, 1)), "row"
        if table.ndim == 1 and (len(self) == 1 or table.size == 0):
            return [table] * len(self), "rows"
        raise ValueError(
            f"{self.role} needs one column for each of {list(self.names)}, "
            f"but has shape {table.shape}"
        )

    def _check_names(self, given: list[Any], *, allow_others: bool = False) -> None:
        missing = [name for name in self.names if name not in given and name not in self.constants]
        unknown = [name for name in given if name not in self.names]
        if unknown and not allow_others:
            raise ValueError(
                f"{unknown[0]!r} is not a {self.role} parameter. {suggest(unknown[0], self.names)}"
            )
        if missing:
            raise ValueError(f"the {self.role} lacks a value for {', '.join(map(repr, missing))}")

    def _encode(self, j: int, column: Any) -> Array:
        parameter = self.parameters[j]
        numeric = isinstance(column, np.ndarray) and column.dtype.kind in "fiu"
        if numeric and column.ndim == 1 and isinstance(parameter, Real):
            if np.isfinite(column).all() and not np.ma.is_masked(column):
                codes = np.array(column, dtype=np.float64)
                for stray in np.flatnonzero(~parameter.allows(codes)):  # Perhaps by round-off.
                    codes[stray] = parameter.to_code(codes[stray])
                return codes
        codes = np.empty(len(column))
        for row, value in enumerate(column):
            try:
                codes[row] = parameter.to_code(value)
            except ValueError as error:
                where = f" in row {row}" if len(column) > 1 else ""
                raise ValueError(f"{self.role} {self.names[j]!r}{where}: {error}") from None
        return codes

    @cached_property
    def code_bounds(self) -> Array:
        """Lowest and highest legal codes, shape (2, parameters)."""
        return np.array([p.code_bounds for p in self.parameters], dtype=np.float64).T.copy()

    @cached_property
    def constants(self) -> dict[str, Any]:
        return {name: p.value for name, p in self.items() if isinstance(p, Fixed)}

    def beyond(self, codes: Array) -> NDArray[np.bool_]:
        """Mark the codes that are not allowed: out of range, between steps, or retired."""
        return ~np.stack([p.allows(codes[..., j]) for j, p in enumerate(self.parameters)], axis=-1)

    def is_near(self, codes: Array) -> NDArray[np.bool_]:
        """Mark the rows whose features are true to them, and not too far out to be of use."""
        near = np.abs(self.to_features(codes) - 0.5).max(axis=1) <= FARTHEST
        for column, parameter in zip(codes.T, self.parameters, strict=True):
            if isinstance(parameter, Fixed) and not parameter.varied:
                near &= parameter.allows(column)
        return near

    def by_name(self, codes: Array) -> dict[str, Any]:
        """Return one point as a dict of plain Python values."""
        return {name: p.to_value(code) for (name, p), code in zip(self.items(), codes, strict=True)}

    def columns(self, codes: Array) -> dict[str, NDArray[Any]]:
        return {name: p.to_values(codes[:, j]) for j, (name, p) in enumerate(self.items())}

    def rows(self, codes: Array) -> NDArray[Any]:
        """Return values as a table: of objects if a choice is not numeric."""
        if self._all_real:
            return np.array(codes, order="C")
        columns = list(self.columns(codes).values())
        if any(column.dtype.kind in "Ob" for column in columns):
            columns = [column.astype(object) for column in columns]
        return np.column_stack(columns)

    def point(self, codes: Array) -> Any:
        """Return one point as a plain function receives it."""
        return self.by_name(codes) if self.named else self.rows(codes[None])[0]

    def batch(self, codes: Array) -> Any:
        """Return many points as a vectorised function receives them."""
        return self.columns(codes) if self.named else self.rows(codes)

    # Unit coordinates and features

    @cached_property
    def _all_real(self) -> bool:
        return all(isinstance(parameter, Real) for parameter in self.parameters)

    @cached_property
    def box(self) -> Array | None:
        """The rows of lows and highs, if every parameter is real and on a linear scale."""
        linear = [
            (p.low, p.high)
            for p in self.parameters
            if isinstance(p, Real) and not (p.log or p.step)
        ]
        return np.array(linear).T.copy() if len(linear) == len(self) else None

    @cached_property
    def _tiled_box(self) -> Array:
        assert self.box is not None
        return np.repeat(self.box[:, None], TILED_ENTRIES // len(self), axis=1)

    def _bounds_for(self, rows: Array) -> tuple[Array, Array]:
        """Short rows broadcast slowly, so a small batch gets bounds of its own shape."""
        assert self.box is not None
        if rows.ndim == 2 and rows.size <= TILED_ENTRIES:
            return self._tiled_box[0, : len(rows)], self._tiled_box[1, : len(rows)]
        return self.box[0], self.box[1]

    def to_unit(self, codes: Array) -> Array:
        if self.box is not None:
            low, high = self._bounds_for(codes)
            return (codes - low) / (high - low)
        return np.column_stack([p.to_unit(codes[:, j]) for j, p in enumerate(self.parameters)])

    def from_unit(self, unit: Array) -> Array:
        if self.box is not None:
            return into_box(unit, *self._bounds_for(unit))
        return np.column_stack([p.from_unit(unit[:, j]) for j, p in enumerate(self.parameters)])

    @cached_property
    def _is_ordered(self) -> list[bool]:
        """Which parameters have one feature. A space of constants alone still needs one."""
        idle = [isinstance(p, Fixed) and not p.varied for p in self.parameters]
        idle[0] &= not all(idle)
        return [not (skip or _n_options(p)) for skip, p in zip(idle, self.parameters, strict=True)]

    @cached_property
    def blocks(self) -> list[slice]:
        """Each parameter's feature columns: the ordered ones first, then the other choices."""
        blocks, ordered, hot = [], 0, self.n_ordered
        for parameter, is_ordered in zip(self.parameters, self._is_ordered, strict=True):
            if is_ordered:
                blocks.append(slice(ordered, ordered := ordered + 1))
            else:
                blocks.append(slice(hot, hot := hot + _n_options(parameter)))
        return blocks

    @cached_property
    def n_ordered(self) -> int:
        return sum(self._is_ordered)

    @property
    def n_features(self) -> int:
        return max(block.stop for block in self.blocks)

    @cached_property
    def real_features(self) -> NDArray[np.bool_]:
        """Which of the ordered features can take any value."""
        return np.isinf([p.n_values for p in self.parameters])[self._is_ordered]

    @cached_property
    def ratios(self) -> Array:
        """For each feature of a positive range on a linear scale, its high over its low; else 1."""
        ratios = np.ones(self.n_features)
        for parameter, block in zip(self.parameters, self.blocks, strict=True):
            if isinstance(parameter, Real | Integer) and parameter.low > 0 and not parameter.log:
                ratios[block] = min(parameter.high / parameter.low, 1e6)
        return ratios

    @property
    def n_points(self) -> float:
        """How many points the space holds; infinite with any real parameter."""
        return math.prod(float(parameter.n_values) for parameter in self.parameters)

    def features_of(self, names: Container[str]) -> NDArray[np.bool_]:
        """Mark the features of the named parameters."""
        marked = np.zeros(self.n_features, dtype=bool)
        for name, block in zip(self.names, self.blocks, strict=True):
            marked[block] = name in names
        return marked

    def to_features(self, codes: Array) -> Array:
        features = np.empty((len(codes), self.n_features))
        for column, parameter, block in zip(codes.T, self.parameters, self.blocks, strict=True):
            if block.start < self.n_ordered:
                features[:, block.start] = parameter.to_unit(column)
            else:
                features[:, block] = column[:, None] == np.arange(block.stop - block.start)
        return features

    def from_features(self, features: Array) -> Array:
        """Return the codes of the nearest legal points."""
        codes = np.empty((len(features), len(self)))
        for j, (parameter, block) in enumerate(zip(self.parameters, self.blocks, strict=True)):
            if isinstance(parameter, Fixed):
                codes[:, j] = parameter.code
            elif block.start < self.n_ordered:
                codes[:, j] = parameter.from_unit(features[:, block.start])
            else:
                codes[:, j] = features[:, block][:, : int(parameter.n_values)].argmax(axis=1)
        return codes

    def snap(self, features: Array) -> Array:
        """Return the features of the nearest legal points."""
        return self.to_features(self.from_features(features))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return the features of uniformly drawn points."""
        return self.to_features(self.from_unit(rng.random((count, len(self)))))

    def neighbours(self, features: Array) -> Iterator[Array]:
        """Yield the points with one ordered value a step away, or one other choice changed."""
        codes = self.from_features(features)
        for j, parameter in enumerate(self.parameters):
            if isinstance(parameter, Fixed):
                if parameter.varied or self._is_ordered[j]:  # It has a feature, but nowhere to go.
                    yield self.to_features(codes)
            elif parameter.n_values < math.inf:
                for steps in (-1, 1) if self._is_ordered[j] else range(1, int(parameter.n_values)):
                    moved = codes.copy()
                    moved[:, j] = parameter.moved(codes[:, j], steps)
                    yield self.to_features(moved)
