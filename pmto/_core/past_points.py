"""Each parameter's values as they were told, and the points that they make in today's spaces."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmto._core.definition import Definition
from pmto._core.history import History, Ids
from pmto._core.targets import spread_targets
from pmto._core.units import SAME, Scale
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array, Fixed, Parameter, Real, is_number

TARGET = "target"
Place = tuple[str, str]  # A parameter's role and name.


@dataclass(frozen=True)
class Stretch:
    """One parameter's ``codes`` (n,) in the trials ``ids`` (n,), as it was declared at the time.

    ``scale`` leads to today's unit. A ``stated`` one is the user's word on trials that had no such
    parameter.
    """

    ids: Ids
    codes: Array
    parameter: Parameter
    scale: Scale = SAME
    stated: bool = False

    def value(self, code: float) -> Any:
        value = self.parameter.to_value(code)
        return self.scale(value) if self.scale != SAME and is_number(value) else value


Column = tuple[Stretch, ...]
Columns = dict[Place, Column]


def places(definition: Definition) -> dict[Place, Parameter]:
    """Return the parameters in the order of a point's codes."""
    spaces = (definition.solution, definition.simulator_task)
    own = {(space.role, name): p for space in spaces for name, p in space.items()}
    return own | {(TARGET, name): p for name, p in definition.target_space.items()}


def extended(
    columns: Columns, history: History, definition: Definition, start: int, *, role: str = ""
) -> Columns:
    """Add the trials from ``start`` on, to all parameters or to those of one ``role``."""
    ids = np.arange(start, history.size)
    pairs = zip(places(definition).items(), history.points[ids].T, strict=True)
    return columns | {
        place: (*columns.get(place, ()), Stretch(ids, codes, parameter))
        for (place, parameter), codes in pairs
        if role in ("", place[0])
    }


def renamed(columns: Columns, new: Definition) -> Columns:
    """Follow the parameters that move between solution and task. One that is gone stays here."""
    columns, now = dict(columns), places(new)
    for place in now:
        if place not in columns and place[0] != TARGET:
            left = [p for p in columns if p[1] == place[1] and p[0] != TARGET and p not in now]
            columns[place] = columns.pop(left[0]) if left else ()
    return columns


def gaps(column: Column, size: int) -> Ids:
    """Return the trials that have no value of a parameter."""
    covered = np.zeros(size, dtype=bool)
    for stretch in column:
        covered[stretch.ids] = True
    return np.flatnonzero(~covered)


def latest_stated(column: Column) -> Stretch | None:
    return next((stretch for stretch in column[::-1] if stretch.stated), None)


def revised(
    columns: Columns,
    new: Definition,
    size: int,
    previously: Mapping[str, Any],
    scales: Mapping[Place, Scale],
) -> Columns:
    """Convert units, and state values: for the trials that have none, or in place of the last."""
    columns = dict(columns)
    for place, scale in scales.items():
        columns[place] = tuple(replace(s, scale=s.scale.then(scale)) for s in columns[place])
    for place, parameter in places(new).items():
        if place[0] == TARGET or place[1] not in previously:
            continue
        column, constant = columns[place], Fixed(previously[place[1]], unit=unit_of(parameter))
        if not len(ids := gaps(column, size)) and (wrong := latest_stated(column)):
            ids, column = wrong.ids, tuple(s for s in column if s is not wrong)
        stated = Stretch(ids, np.full(len(ids), constant.code), constant, stated=True)
        columns[place] = (*column, stated) if len(ids) else column
    return columns


def in_earlier_units(
    columns: Columns, definition: Definition, points: Array, present: Array, error: float
) -> Mask:
    """Mark the codes that convert to the ``present`` ones (n, W), within a relative ``error``."""
    marked = np.zeros(points.shape, dtype=bool)
    for j, place in enumerate(places(definition) if columns else ()):
        for factor, offset in {stretch.scale for stretch in columns.get(place, ())} - {SAME}:
            converted = points[:, j] * float(factor) + float(offset)
            marked[:, j] |= np.isclose(converted, present[:, j], error, 0)
    return marked


def unit_of(parameter: Parameter) -> str:
    return getattr(parameter, "unit", "")


def points_in(columns: Columns, new: Definition, size: int) -> Array:
    """Return (size, W). A trial without a target that is allowed gets one from an even spread."""
    points = np.empty((size, new.width))
    if new.targets:
        points[:, new.simulator_width :] = spread_targets(new, np.arange(size))
    for codes, (place, parameter) in zip(points.T, places(new).items(), strict=True):
        for stretch in columns.get(place, ()):
            own = _codes(stretch, parameter)
            kept = parameter.allows(own) if place[0] == TARGET else slice(None)
            codes[stretch.ids[kept]] = own[kept]
    return points


def _codes(stretch: Stretch, parameter: Parameter) -> Array:
    is_real = isinstance(stretch.parameter, Real) and isinstance(parameter, Real)
    if is_real and not getattr(parameter, "step", None) and stretch.scale == SAME:
        return stretch.codes
    codes, rows = np.unique(stretch.codes, return_inverse=True)
    return np.array([_code(parameter, stretch.value(code)) for code in codes.tolist()])[rows]


def _code(parameter: Parameter, value: Any) -> float:
    with suppress(ValueError):
        return parameter.to_code(value)
    # A real number in what has become an integer, or else a target that is no longer offered.
    return float(value) if is_number(value) and not hasattr(parameter, "ordered") else np.nan
