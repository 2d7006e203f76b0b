"""Checks of the options that users pass."""

from __future__ import annotations

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from pmto.problems._base.names import suggest
from pmto.problems._base.scalars import native


def whole_number(name: str, value: Any, low: int = 1) -> int:
    value = native(value)
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or value < low:
        raise ValueError(f"{name} must be a whole number of at least {low}, but got {value!r}")
    return int(value)


def positive_number(name: str, value: Any, *, or_zero: bool = False) -> float:
    value = native(value)
    usable = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not usable or value < 0 or (value == 0 and not or_zero):
        kind = "zero or a positive number" if or_zero else "a positive number"
        raise ValueError(f"{name} must be {kind}, but got {value!r}")
    return float(value)


def share(name: str, value: Any) -> float:
    value = native(value)
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be a number from 0 to 1, but got {value!r}")
    return float(value)


def switch(name: str, value: Any) -> bool:
    if not isinstance(value := native(value), bool):
        raise ValueError(f"{name} must be True or False, but got {value!r}")
    return value


def one_of(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name} cannot be {value!r}. {suggest(value, known)}")
    return value
