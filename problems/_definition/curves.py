"""Curves: the lists of a result that run along its axis, and so may have any length."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pmto.problems._formulas import in_order

USUAL_AXES = ("time", "t", "frequency", "freq")


def length_of(value: Any) -> int | None:
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return len(value) if is_list else None


def is_ordered(value: Any) -> bool:
    """Whether a list of numbers rises or falls from end to end, and never turns back."""
    with suppress(TypeError, ValueError, OverflowError):
        numbers = np.asarray(value, dtype=np.float64)
        if numbers.ndim == 1 and len(numbers) > 1 and np.isfinite(numbers).all():
            return bool(numbers[0] != numbers[-1] and np.isfinite(in_order(numbers)).all())
    return False


def mismatch(name: str, axis: str, raw: Mapping[str, Any]) -> str:
    return (
        f"the curve {name!r} has {len(raw[name])} values, but its axis {axis!r} has "
        f"{len(raw[axis])}"
    )


class Length(NamedTuple):
    """An output's ``size``, or None for a number, and the ``axis`` along which it runs, if any."""

    size: int | None
    axis: str | None = None


@dataclass(frozen=True)
class AxisRule:
    """The axis is the one ``declared``. Formulas take those in ``used`` as an axis."""

    declared: str | None
    used: Collection[str]

    def candidates(self, raw: Mapping[str, Any]) -> list[str]:
        """Return the outputs that may be meant: those that formulas use, or with a usual name."""
        sizes = {name: size for name, value in raw.items() if (size := length_of(value))}
        if self.declared:
            return [self.declared] * (self.declared in sizes)
        shared = list(sizes.values())
        names = [n for n in sizes if n in self.used or shared.count(sizes[n]) > 1]
        names = [name for name in names if is_ordered(raw[name])]
        names = [name for name in names if name in self.used] or names
        return [name for name in names if name.casefold() in USUAL_AXES] or names

    def axis_of(self, raw: Mapping[str, Any]) -> str | None:
        return names[0] if len(names := self.candidates(raw)) == 1 else None

    def lengths(self, raw: Mapping[str, Any], names: Collection[str]) -> dict[str, Length]:
        sizes = {name: length_of(raw[name]) for name in names}
        axis = self.axis_of(raw) if any(sizes.values()) else None
        along = len(raw[axis]) if axis else -1
        return {n: Length(size, axis if size == along else None) for n, size in sizes.items()}

    def change(self, name: str, raw: Mapping[str, Any], now: Length, before: Length) -> str | None:
        """Say why an output of this result does not go with the earlier results'."""
        if now.axis and before.size:
            return None
        if now.size and before.axis and length_of(raw.get(before.axis)) not in (None, now.size):
            return mismatch(name, before.axis, raw)
        if now.size == before.size:
            return None
        new, old = ("no list of" if n is None else n for n in (now.size, before.size))
        names = " or ".join(map(repr, self.candidates(raw)))
        advice = f". If it runs along {names}, say which with axis=" * (" or " in names)
        return (
            f"the list {name!r} has changed its length: it has {new} values, "
            f"and earlier results have {old} values{advice}"
        )
