"""The breakpoints of a lookup table, from what the user asks for."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.problems._base import native, suggest, whole_number
from pmto.problems._spaces import Array, Choice, Parameter, Real, Space, is_number

MOST_NODES = 20_000
MOST_PLACED = 64  # Breakpoints of an axis. More are dense enough where they are.
MOST_INTERPOLATED = 8  # A query reads 2 nodes to the power of this.


@dataclass(frozen=True, eq=False)
class Grid:
    """``axes`` has the codes of each task parameter's breakpoints, in rising order.

    The inner ones of the axes ``movable`` were not chosen by the user.
    """

    space: Space
    axes: tuple[Array, ...]
    movable: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        check_size([len(axis) for axis in self.axes])
        if (count := sum(self.is_interpolated)) > MOST_INTERPOLATED:
            raise ValueError(
                f"a table interpolates along at most {MOST_INTERPOLATED} task parameters, but this "
                f"task has {count} real ones. Export a compact policy, with no grid"
            )

    @classmethod
    def declare(cls, space: Space, given: Any) -> Grid:
        """``given`` has a count or breakpoints by name. A choice has all options by default."""
        example = {name: 6 for name, p in space.items() if p.n_values > 1}
        if not isinstance(given, Mapping):
            raise ValueError(
                "a grid needs a count or the breakpoints for each task parameter, such as "
                f"{example}, but got {given!r}"
            )
        for name in given:
            if name not in space.names:
                raise ValueError(f"{name!r} is not a task parameter. {suggest(name, space.names)}")
        wanted = {
            name: p.n_values
            for name, p in space.items()
            if isinstance(p, Choice) or p.n_values == 1
        } | {name: native(entry) for name, entry in given.items()}
        if missing := [name for name in space if name not in wanted]:
            raise ValueError(
                f"the grid lacks a count or the breakpoints for {', '.join(map(repr, missing))}"
            )
        entries = [_entry(name, parameter, wanted[name]) for name, parameter in space.items()]
        check_size([entry if isinstance(entry, int) else len(entry) for entry in entries])
        axes = [_axis(*pair, entry) for pair, entry in zip(space.items(), entries, strict=True)]
        movable = [
            j
            for j, (p, entry) in enumerate(zip(space.parameters, entries, strict=True))
            if isinstance(p, Real)
            and isinstance(entry, int)
            and 2 < entry < min(p.n_values, MOST_PLACED + 1)
        ]
        return cls(space, tuple(axes), tuple(movable))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def is_interpolated(self) -> list[bool]:
        pairs = zip(self.space.parameters, self.axes, strict=True)
        return [isinstance(parameter, Real) and len(axis) > 1 for parameter, axis in pairs]

    @property
    def bounds(self) -> Array:
        """The lowest and highest codes (2, T) that the table serves. It serves every option."""
        pairs = zip(self.space.parameters, self.axes, strict=True)
        ends = [p.code_bounds if isinstance(p, Choice) else axis[[0, -1]] for p, axis in pairs]
        return np.array(ends, dtype=np.float64).T


def check_size(counts: list[int]) -> None:
    if (size := math.prod(counts)) > MOST_NODES:
        raise ValueError(
            f"a table has at most {MOST_NODES:,} nodes, but this grid has {size:,}. Use fewer "
            "breakpoints, or export a compact policy, with no grid"
        )


def _entry(name: str, parameter: Parameter, given: Any) -> int | list[Any]:
    """Return a count that the parameter can fill, or the listed breakpoints."""
    if is_number(given):
        least = int(min(2, parameter.n_values))
        count = whole_number(f"the count of breakpoints for {name!r}", given, least)
        return int(min(count, parameter.n_values))
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise ValueError(f"{name!r} needs a count or a list of breakpoints, but got {given!r}")
    if isinstance(given, Sized):
        check_size([len(given)])
    return list(given)


def _axis(name: str, parameter: Parameter, entry: int | list[Any]) -> Array:
    if isinstance(entry, int):
        codes = _spread(parameter, entry)
    else:
        alone = Space("task", (name,), (parameter,), True)
        codes = np.sort(alone.read({name: entry})[0][:, 0])
        if (np.diff(codes) == 0).any():
            raise ValueError(f"the breakpoints for {name!r} must differ from each other")
        if len(codes) < min(2, parameter.n_values):
            raise ValueError(f"{name!r} needs at least two breakpoints")
    if isinstance(parameter, Choice) and not parameter.is_ordered:
        if len(codes) < parameter.n_values:
            raise ValueError(
                f"the options of {name!r} have no order, so each of the {parameter.n_values} "
                "needs a node. Leave it out of the grid"
            )
    return codes


def _spread(parameter: Parameter, count: int) -> Array:
    """Return ``count`` codes from end to end, evenly spread on the parameter's own scale."""
    if count == parameter.n_values:
        return parameter.every_code()
    if isinstance(parameter, Choice):
        ranks = np.rint(np.linspace(0, parameter.n_values - 1, count))
        return np.sort(parameter.from_unit((ranks + 0.5) / parameter.n_values))
    ranged: Any = parameter
    low, high = ranged.code_bounds
    codes = (np.geomspace if ranged.log else np.linspace)(low, high, count)
    if not (step := ranged.spacing):
        # 3e-08 reads better than 3.0000000000000004e-08, if that leaves the breakpoints apart.
        tidy = np.array([low, *(float(f"{code:.12g}") for code in codes[1:-1]), high])
        return tidy if (np.diff(tidy) > 0).all() else np.unique(codes)
    # On a log scale the first ones would round to the same value.
    offsets = step * np.arange(count)
    return np.asarray(
        ranged.nearest(np.maximum.accumulate(ranged.nearest(codes) - offsets) + offsets)
    )
