"""The kinds of parameter.

Every parameter has a *code*, one float64 that stands for its value exactly: the
number itself, or a choice's position. Study files hold codes.

An amended study may hold results at values that are no longer allowed. They have codes and unit
coordinates too, but ``allows`` is false for them, and ``from_unit`` never returns one.

The methods serve ``Space`` and the table readers, and are no part of the public interface.
Their arrays are one column, (n,).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, field
from decimal import Decimal
from functools import cached_property
from numbers import Real as Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmto.problems._base import native

Array = NDArray[np.float64]

LARGEST_INTEGER = 2**50  # Codes are float64, and rounding needs the halves too.
MOST_OPTIONS, MOST_ORDERED_OPTIONS = 100, 10_000
MOST_STEPS = 10**12  # From zero to a bound. Finer steps would drown in round-off.
OPTIONS_SHOWN = 100
ROUND_OFF = 1e-13  # Relative. It covers a spreadsheet's 15 digits, and a sum of some hundred terms.


def is_number(value: object) -> bool:
    return isinstance(value, Number) and not isinstance(value, bool)


def as_float(value: Any) -> float:
    """Return a finite float, or raise a ValueError that shows the value."""
    plain = value if type(value) is float else native(value)
    try:
        if isinstance(plain, str | bytes | bool) or np.iscomplexobj(plain):
            raise TypeError
        number = float(plain)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{value!r} is not a number") from None
    if not math.isfinite(number):
        raise ValueError(f"{number} is not a finite number")
    return number


def is_same_value(given: Any, known: Any, gap: float = 0) -> bool:
    """Whether two values differ by round-off at most. ``gap`` is that to the next value."""
    if given == known or not (is_number(given) and is_number(known)):
        return bool(given == known)
    if given % 1 == 0 and known % 1 == 0:
        return False
    with np.errstate(over="ignore"):
        single = float(np.float32(known))
    return given == single or math.isclose(given, known, rel_tol=ROUND_OFF, abs_tol=1e-9 * gap)


def _saveable(option: Any) -> Any:
    option = native(option)
    finite = isinstance(option, float) and math.isfinite(option)
    if not (finite or option is None or isinstance(option, str | int)):
        raise ValueError(
            f"the option {option!r} cannot be saved. Use text, finite numbers, booleans "
            "or None, and look up other objects inside your function"
        )
    return option


def _column(options: Sequence[Any], codes: Array) -> NDArray[Any]:
    plain = all(map(is_number, options)) or all(isinstance(option, bool) for option in options)
    return np.array(options, dtype=None if plain else object)[codes.astype(np.intp)]


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    log: bool = False
    _: KW_ONLY
    unit: str = ""
    step: float | None = None

    def __post_init__(self) -> None:
        for name in ("low", "high", "log", "step"):
            object.__setattr__(self, name, native(getattr(self, name)))
        bounds = f"low={self.low!r}, high={self.high!r}"
        if not (is_number(self.low) and is_number(self.high)):
            raise ValueError(f"bounds must be numbers, but got {bounds}")
        if not math.isfinite(float(self.high) - float(self.low)):
            raise ValueError(f"bounds must be finite, but got {bounds}")
        if self.low > self.high:
            raise ValueError(f"low must be below high, but got {bounds}")
        if not isinstance(self.log, bool):
            raise ValueError(f"log must be true or false, but got {self.log!r}")
        if self.log and self.low <= 0:
            raise ValueError(f"a log range must stay above zero, but got {bounds}")
        if not isinstance(self.unit, str):
            raise ValueError(f"unit must be text, but got {self.unit!r}")
        if (step := self.step) is not None:
            if not is_number(step) or not 0 < step < math.inf:
                raise ValueError(f"step must be a positive number, but got {step!r}")
            if max(-self.low, self.high) / step > MOST_STEPS:
                raise ValueError(f"a step of {step!r} is too fine for {bounds}; leave it out")
            if not self.n_values:
                raise ValueError(f"no multiple of the step {step!r} lies within {bounds}")

    @property
    def spacing(self) -> float:
        """The distance between neighbouring values, or 0 if there are none."""
        return self.step or 0

    @cached_property
    def _multiples(self) -> range:
        low, high = self.low / self.spacing, self.high / self.spacing
        slack = 0 if self.step is None else min(1e-9 + ROUND_OFF * max(-low, high), 0.1)
        first = math.ceil(low - slack)
        return range(max(first, 1) if self.log else first, math.floor(high + slack) + 1)

    def _multiple(self, counts: Array) -> Array:
        """Return ``counts`` steps as one would write them: 0.3, not 0.30000000000000004."""
        exponent = Decimal(repr(float(self.spacing))).normalize().as_tuple().exponent
        if not -22 <= int(exponent) < 0:  # Larger powers of ten are not exact.
            return counts * self.spacing + 0.0  # Adding zero turns -0.0 into 0.0.
        scale = 10.0 ** -int(exponent)
        return counts * float(round(self.spacing * scale)) / scale + 0.0

    @property
    def n_values(self) -> float:
        return len(self._multiples) if self.spacing else math.inf

    @cached_property
    def code_bounds(self) -> tuple[float, float]:
        if not self.spacing:
            return self.low, self.high
        ends = self._multiple(np.array([self._multiples[0], self._multiples[-1]], dtype=np.float64))
        return float(ends[0]), float(ends[1])

    def every_code(self) -> Array:
        return self._multiple(np.array(self._multiples, dtype=np.float64))

    def nearest(self, codes: Array) -> Array:
        """Return the allowed codes that are nearest."""
        codes = np.clip(codes, *self.code_bounds)
        return self._multiple(np.rint(codes / self.spacing)) if self.spacing else codes

    def allows(self, codes: Array) -> NDArray[np.bool_]:
        return self.nearest(codes) == codes

    def moved(self, codes: Array, steps: int) -> Array:
        """Return the codes so many values higher, as far as there are any."""
        return self.nearest(codes + steps * self.spacing)

    @property
    def _edges(self) -> tuple[float, float]:
        # Gives the end values as large a share of the unit interval as the others.
        low, high = self.code_bounds
        return low - self.spacing / 2, high + self.spacing / 2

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
        return self.nearest(np.where(unit <= 0, low, np.where(unit >= 1, high, codes)))

    def to_code(self, value: Any) -> float:
        number, (low, high) = as_float(value), self.code_bounds
        if not self.spacing and low <= number <= high:
            return number
        near = float(self.nearest(np.array([number]))[0])
        gap = self.spacing or (0 if self.log else 1e-6 * (high - low))
        return near if is_same_value(number, near, gap) else number

    def describe(self) -> str:
        steps = f" in steps of {self.step:.12g}" if self.step else ""
        scale = " (log)" if self.log else ""
        return f"{self.low:.12g} to {self.high:.12g} {self.unit}".rstrip() + steps + scale

    def to_json(self) -> dict[str, Any]:
        entry = {"low": self.low, "high": self.high, "log": self.log, "unit": self.unit}
        return entry | ({"step": self.step} if self.step else {})


@dataclass(frozen=True)
class Real(_Range):
    """A real parameter in ``[low, high]``; ``log=True`` searches its logarithm.

    With ``step``, it takes only the multiples of that number.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "low", float(self.low))
        object.__setattr__(self, "high", float(self.high))

    def to_value(self, code: float) -> Any:
        return float(code)

    def to_values(self, codes: Array) -> NDArray[Any]:
        return codes.copy()


@dataclass(frozen=True)
class Integer(_Range):
    """A whole number from ``low`` to ``high``, both included; with ``step``, a multiple of that."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for side in ("low", "high"):
            bound = getattr(self, side)
            if bound != int(bound) or abs(bound) > LARGEST_INTEGER:
                raise ValueError(
                    f"integer bounds must be whole numbers within ±2**50, but {side} is {bound!r}"
                )
            object.__setattr__(self, side, int(bound))
        if self.spacing % 1:
            raise ValueError(f"an integer's step must be a whole number, but is {self.step!r}")

    @property
    def spacing(self) -> float:
        return self.step or 1

    def to_code(self, value: Any) -> float:
        number = as_float(value)
        if not is_same_value(number, whole := round(number), 1):
            raise ValueError(f"{number!r} is not a whole number")
        return float(whole)

    def to_value(self, code: float) -> Any:
        return float(code) if code % 1 else int(code)  # It may have been real before.

    def to_values(self, codes: Array) -> NDArray[Any]:
        whole = codes.astype(np.int64)
        return whole if (whole == codes).all() else codes.copy()


@dataclass(frozen=True, init=False)
class Choice:
    """One of several options: text, numbers, booleans or ``None``.

    Numbers are ordered by size, so that a result says something about its neighbours.
    ``ordered=True`` orders any options as they are listed, and ``ordered=False`` none.
    """

    options: tuple[Any, ...]
    ordered: bool | None = None
    # Options that only earlier results have, each with its place among the ranks of the others.
    retired: tuple[tuple[Any, float], ...] = field(default=(), compare=False, repr=False)

    def __init__(self, options: Iterable[Any], ordered: bool | None = None) -> None:
        if isinstance(options, str | bytes | Set | Mapping) or not isinstance(options, Iterable):
            raise ValueError(f"a choice needs a list of options, but got {options!r}")
        if not isinstance(ordered := native(ordered), bool | None):
            raise ValueError(f"ordered must be true or false, but got {ordered!r}")
        plain = tuple(map(_saveable, options))
        numeric = all(map(is_number, plain))
        # One spelling for each meaning, so that equal choices compare equal.
        usual = (numeric and list(plain) == sorted(plain)) if ordered else not numeric
        object.__setattr__(self, "options", plain)
        object.__setattr__(self, "ordered", None if usual else ordered)
        if not 1 <= len(plain) <= (MOST_ORDERED_OPTIONS if self.is_ordered else MOST_OPTIONS):
            raise ValueError(
                f"a choice needs 1 to {MOST_OPTIONS} options, or up to {MOST_ORDERED_OPTIONS:,} "
                f"if they are ordered, but got {len(plain):,}"
            )
        if len(set(plain)) < len(plain):
            raise ValueError(f"options must differ from each other, but got {self._listed}")

    def with_retired(self, retired: Iterable[Sequence[Any]]) -> Choice:
        choice = Choice(self.options, self.ordered)
        object.__setattr__(choice, "retired", tuple(map(tuple, retired)))
        return choice

    @cached_property
    def is_ordered(self) -> bool:
        return all(map(is_number, self.options)) if self.ordered is None else self.ordered

    @cached_property
    def every_option(self) -> tuple[Any, ...]:
        """The options by their codes, retired ones last."""
        return (*self.options, *(option for option, _ in self.retired))

    @cached_property
    def ranks(self) -> Array:
        """Each code's place in the order."""
        places = np.arange(len(self.options), dtype=np.float64)
        if self.is_ordered and self.ordered is None:
            places = np.argsort(self.options).argsort().astype(np.float64)
        return np.append(places, [rank for _, rank in self.retired])

    @cached_property
    def _by_rank(self) -> Array:
        return self.ranks[: len(self.options)].argsort().astype(np.float64)

    @cached_property
    def _codes(self) -> dict[Any, int]:
        return {option: code for code, option in enumerate(self.every_option)}

    @property
    def n_values(self) -> float:
        return len(self.options)

    @property
    def code_bounds(self) -> tuple[float, float]:
        return 0, len(self.options) - 1

    def every_code(self) -> Array:
        return np.arange(len(self.options), dtype=np.float64)

    def allows(self, codes: Array) -> NDArray[np.bool_]:
        return codes < len(self.options)

    def moved(self, codes: Array, steps: int) -> Array:
        """Return the codes so many places on; without an order, the list wraps around."""
        if not self.is_ordered:
            return (codes + steps) % len(self.options)
        return self.from_unit(self.to_unit(codes) + steps / len(self.options))

    def to_unit(self, codes: Array) -> Array:
        places = self.ranks[np.nan_to_num(codes).astype(np.intp)] if self.is_ordered else codes
        return np.where(np.isnan(codes), np.nan, (places + 0.5) / len(self.options))

    def from_unit(self, unit: Array) -> Array:
        places = np.clip(np.floor(unit * len(self.options)), 0, len(self.options) - 1)
        codes = self._by_rank[np.nan_to_num(places).astype(np.intp)]
        return np.where(np.isnan(places), np.nan, codes)

    def to_code(self, value: Any) -> float:
        value = native(value)
        if isinstance(value, str | Number | None) and value in self._codes:
            return float(self._codes[value])
        if is_number(value) and math.isnan(value) and None in self._codes:
            return float(self._codes[None])  # A data frame's way to hold None.
        if is_number(value) and (numbers := list(filter(is_number, self.every_option))):
            distances = np.abs(np.array(numbers, dtype=np.float64) - value)
            near, *others = distances.argsort()[:2]
            if is_same_value(value, numbers[near], distances[others[0]] if others else 0):
                return float(self._codes[numbers[near]])
        raise ValueError(f"{value!r} is not one of {self._listed}")

    def to_value(self, code: float) -> Any:
        return self.every_option[int(code)]

    @cached_property
    def _values(self) -> NDArray[Any]:
        return _column(self.every_option, np.arange(len(self.every_option), dtype=np.float64))

    def to_values(self, codes: Array) -> NDArray[Any]:
        return self._values[codes.astype(np.intp)]

    def _shortened(self, words: list[str]) -> str:
        if len(words) > OPTIONS_SHOWN:
            words = [
                *words[: OPTIONS_SHOWN - 3],
                f"… {len(words) - OPTIONS_SHOWN:,} more",
                *words[-3:],
            ]
        return ", ".join(words)

    @property
    def _listed(self) -> str:
        return f"[{self._shortened(list(map(repr, self.options)))}]"

    def describe(self) -> str:
        order = {None: "", True: " (in this order)", False: " (unordered)"}[self.ordered]
        return f"one of {self._shortened(list(map(str, self.options)))}{order}"

    def to_json(self) -> dict[str, Any]:
        entry: dict[str, Any] = {"options": self.options}
        if self.is_ordered:  # Without the key there is no order, as in the earlier formats.
            entry["order"] = "listed" if self.ordered else "size"
        return entry | ({"retired": self.retired} if self.retired else {})


@dataclass(frozen=True)
class Fixed:
    """A constant that the simulator still gets: text, a number, a boolean or ``None``."""

    value: Any
    _: KW_ONLY
    unit: str = ""
    # The values of earlier results, if they differ: a range, or a choice that begins with `value`.
    varied: Real | Choice | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", _saveable(self.value))
        if not isinstance(self.unit, str):
            raise ValueError(f"unit must be text, but got {self.unit!r}")
        if isinstance(self.value, int) and abs(self.value) > LARGEST_INTEGER:
            raise ValueError(f"a whole number must lie within ±2**50; give {self.value} as text")

    @property
    def code(self) -> float:
        return float(self.value) if is_number(self.value) else 0.0

    @property
    def options(self) -> tuple[Any, ...]:
        return (self.value,)

    @property
    def every_option(self) -> tuple[Any, ...]:
        return self.varied.every_option if isinstance(self.varied, Choice) else self.options

    @property
    def n_values(self) -> float:
        return 1

    @property
    def code_bounds(self) -> tuple[float, float]:
        return self.code, self.code

    def every_code(self) -> Array:
        return np.array([self.code])

    def allows(self, codes: Array) -> NDArray[np.bool_]:
        return codes == self.code

    def moved(self, codes: Array, steps: int) -> Array:
        return codes

    def to_unit(self, codes: Array) -> Array:
        return self.varied.to_unit(codes) if self.varied else np.full(np.shape(codes), 0.5)

    def from_unit(self, unit: Array) -> Array:
        return np.full(np.shape(unit), self.code)

    def to_code(self, value: Any) -> float:
        if not is_number(self.value):
            return (self.varied or Choice(self.options)).to_code(value)
        return self.code if is_same_value(number := as_float(value), self.value) else number

    def to_value(self, code: float) -> Any:
        if not is_number(self.value):
            return self.every_option[int(code)]
        return self.value if code == self.code else float(code)

    def to_values(self, codes: Array) -> NDArray[Any]:
        if not is_number(self.value):
            return _column(self.every_option, codes)
        return np.full(len(codes), self.value) if self.allows(codes).all() else codes.copy()

    def describe(self) -> str:
        shown = f"{self.value:.12g}" if isinstance(self.value, float) else self.value
        return f"fixed at {shown} {self.unit}".rstrip()

    def to_json(self) -> dict[str, Any]:
        varied = {"varied": parameter_to_json(self.varied)} if self.varied else {}
        return {"value": self.value, "unit": self.unit} | varied


Parameter = Real | Integer | Choice | Fixed
_KINDS: dict[str, Any] = {"real": Real, "integer": Integer, "choice": Choice, "fixed": Fixed}


def parameter_to_json(parameter: Parameter) -> dict[str, Any]:
    kind = next(name for name, kind in _KINDS.items() if isinstance(parameter, kind))
    return {"type": kind, **parameter.to_json()}


def parameter_from_json(data: Mapping[str, Any]) -> Any:
    entry = {key: value for key, value in data.items() if key not in ("name", "type")}
    if data["type"] == "choice":
        ordered = {None: False, "listed": True, "size": None}[entry.get("order")]
        return Choice(entry["options"], ordered).with_retired(entry.get("retired", ()))
    if "varied" in entry:
        entry["varied"] = parameter_from_json(entry["varied"])
    return _KINDS[data["type"]](**entry)
