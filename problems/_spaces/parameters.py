"""The three kinds of parameter.

Every parameter has a *code*, one float64 that stands for its value exactly: the
number itself, or a choice's position. Study files hold codes.

The methods serve ``Space`` and the table readers, and are no part of the public interface.
Their arrays are one column, (n,).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass
from numbers import Real as Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

LARGEST_INTEGER = 2**50  # Codes are float64, and rounding needs the halves too.
MOST_OPTIONS = 100


def _is_number(value: object) -> bool:
    return isinstance(value, Number) and not isinstance(value, bool)


def as_float(value: Any) -> float:
    """Return a finite float, or raise a ValueError that shows the value."""
    try:
        if isinstance(value, str | bytes | bool | np.bool_) or np.iscomplexobj(value):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{value!r} is not a number") from None
    if not math.isfinite(number):
        raise ValueError(f"{number} is not a finite number")
    return number


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    log: bool = False
    _: KW_ONLY
    unit: str = ""

    def __post_init__(self) -> None:
        bounds = f"low={self.low!r}, high={self.high!r}"
        if not (_is_number(self.low) and _is_number(self.high)):
            raise ValueError(f"bounds must be numbers, but got {bounds}")
        if not math.isfinite(float(self.high) - float(self.low)):
            raise ValueError(f"bounds must be finite, but got {bounds}")
        if self.low >= self.high:
            raise ValueError(f"low must be below high, but got {bounds}")
        if not isinstance(self.log, bool | np.bool_):
            raise ValueError(f"log must be true or false, but got {self.log!r}")
        if self.log and self.low <= 0:
            raise ValueError(f"a log range must stay above zero, but got {bounds}")
        if not isinstance(self.unit, str):
            raise ValueError(f"unit must be text, but got {self.unit!r}")
        object.__setattr__(self, "log", bool(self.log))

    @property
    def _edges(self) -> tuple[float, float]:
        return self.low, self.high

    def to_unit(self, codes: Array) -> Array:
        low, high = self._edges
        if self.log:
            positive = np.maximum(codes, np.finfo(np.float64).tiny)
            return (np.log(positive) - math.log(low)) / (math.log(high) - math.log(low))
        return (codes - low) / (high - low)

    def from_unit(self, unit: Array) -> Array:
        low, high = self._edges
        if self.log:
            codes = np.exp(math.log(low) + unit * (math.log(high) - math.log(low)))
        else:
            codes = low + unit * (high - low)
        # Mapping back can miss a bound by a rounding error, on either side.
        codes = np.where(unit <= 0, low, np.where(unit >= 1, high, codes))
        return np.clip(codes, self.low, self.high)

    def describe(self) -> str:
        scale = " (log)" if self.log else ""
        return f"{self.low:.12g} to {self.high:.12g} {self.unit}".rstrip() + scale


@dataclass(frozen=True)
class Real(_Range):
    """A real parameter in ``[low, high]``; ``log=True`` searches its logarithm."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "low", float(self.low))
        object.__setattr__(self, "high", float(self.high))

    def to_code(self, value: Any) -> float:
        return as_float(value)

    def to_value(self, code: float) -> Any:
        return float(code)

    def to_values(self, codes: Array) -> NDArray[Any]:
        return codes.copy()


@dataclass(frozen=True)
class Integer(_Range):
    """A whole number from ``low`` to ``high``, both included."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for side in ("low", "high"):
            bound = getattr(self, side)
            if bound != int(bound) or abs(bound) > LARGEST_INTEGER:
                raise ValueError(
                    f"integer bounds must be whole numbers within ±2**50, but {side} is {bound!r}"
                )
            object.__setattr__(self, side, int(bound))

    @property
    def _edges(self) -> tuple[float, float]:
        # Gives the end values as large a share of the unit interval as the others.
        return self.low - 0.5, self.high + 0.5

    def from_unit(self, unit: Array) -> Array:
        return np.rint(super().from_unit(unit)) + 0.0  # Adding zero turns -0.0 into 0.0.

    def to_code(self, value: Any) -> float:
        number = as_float(value)
        if not number.is_integer():
            raise ValueError(f"{number!r} is not a whole number")
        return number

    def to_value(self, code: float) -> Any:
        return int(code)

    def to_values(self, codes: Array) -> NDArray[Any]:
        return codes.astype(np.int64)


@dataclass(frozen=True, init=False)
class Choice:
    """One of several unordered options: text, numbers, booleans or ``None``."""

    options: tuple[Any, ...]

    def __init__(self, options: Iterable[Any]) -> None:
        if isinstance(options, str | bytes | Set | Mapping) or not isinstance(options, Iterable):
            raise ValueError(f"a choice needs a list of options, but got {options!r}")
        plain = tuple(item.item() if isinstance(item, np.generic) else item for item in options)
        if not 2 <= len(plain) <= MOST_OPTIONS:
            raise ValueError(f"a choice needs 2 to {MOST_OPTIONS} options, but got {len(plain)}")
        for option in plain:
            finite = isinstance(option, float) and math.isfinite(option)
            if not (finite or option is None or isinstance(option, str | int)):
                raise ValueError(
                    f"the option {option!r} cannot be saved. Use text, finite numbers, booleans "
                    "or None, and look up other objects inside your function"
                )
        if len(set(plain)) < len(plain):
            raise ValueError(f"options must differ from each other, but got {list(plain)}")
        object.__setattr__(self, "options", plain)

    def to_unit(self, codes: Array) -> Array:
        return (codes + 0.5) / len(self.options)

    def from_unit(self, unit: Array) -> Array:
        return np.clip(np.floor(unit * len(self.options)), 0, len(self.options) - 1)

    def to_code(self, value: Any) -> float:
        try:
            return float(self.options.index(value))
        except (ValueError, TypeError):
            raise ValueError(f"{value!r} is not one of {list(self.options)}") from None

    def to_value(self, code: float) -> Any:
        return self.options[int(code)]

    def to_values(self, codes: Array) -> NDArray[Any]:
        numeric = all(_is_number(option) for option in self.options)
        boolean = all(isinstance(option, bool) for option in self.options)
        options = np.array(self.options, dtype=None if numeric or boolean else object)
        return options[codes.astype(np.intp)]

    def describe(self) -> str:
        return "one of " + ", ".join(map(str, self.options))


Parameter = Real | Integer | Choice
