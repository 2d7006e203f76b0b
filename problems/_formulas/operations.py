"""The steps that formulas are made of, each with its derivative.

A number has the batch's shape, and a list has one more axis at the end. No step may let a row's
bits depend on the other rows. So sums run along contiguous rows, and a shortcut that depends on
the whole batch gives the very same values as the long way.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

Function = Callable[..., Any]
# In safe mode, SMALL stands for a zero that is divided by, and results grow slowly beyond LARGE.
SMALL, LARGE = 1e-30, 1e100
LARGEST_EXPONENT = np.log(LARGE)
AXIS_ROUND_OFF = 1e-9  # Of its length. Solvers stamp the samples around an event this loosely.


class Operation(NamedTuple):
    """``value(*arguments)`` is the result.

    ``pullbacks[i](g, result, *arguments)`` turns ``g``, a gradient by the result, into one by
    argument ``i``. It is ``None``, or absent, where the result is flat in that argument.
    """

    value: Function
    pullbacks: tuple[Function | None, ...] = ()


def saturated(function: Function, *arguments: Any) -> Any:
    """Call a function that overflows, and put the largest float for each infinity."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(function(*arguments))


def _unary(value: Function, slope: Function) -> Operation:
    return Operation(value, (lambda g, y, a: g * slope(y, a),))


def _same(g: Any, *_: Any) -> Any:
    return g


def _opposite(g: Any, *_: Any) -> Any:
    return -g


def _nonzero(a: Any) -> Any:
    return a if a.all() else np.where(a == 0, SMALL, a)


def _division(divisor: Function) -> Operation:
    return Operation(
        lambda a, b: a / divisor(b),
        (lambda g, y, a, b: g / divisor(b), lambda g, y, a, b: g * (-y / divisor(b))),
    )


def _power(power: Function) -> Operation:
    return Operation(
        power,
        (
            lambda g, y, a, b: g * np.where(b == 0, 0, b * power(a, b - 1)),
            lambda g, y, a, b: g * (y * np.log(np.where(a == 0, 1, a))),
        ),
    )


def _extreme(pick: Function, beats: Function) -> Operation:
    """A tie shares the gradient."""
    return Operation(
        pick,
        (
            lambda g, y, a, b: g * (beats(a, b) + 0.5 * (a == b)),
            lambda g, y, a, b: g * (beats(b, a) + 0.5 * (a == b)),
        ),
    )


def _comparison(compare: Function) -> Operation:
    return Operation(lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b)))


def _where(holds: Any, a: Any, b: Any) -> Any:
    chosen, unknown = np.where(holds != 0, a, b), np.isnan(holds)
    return np.where(unknown, np.nan, chosen) if unknown.any() else chosen


def _total(a: Any) -> Any:
    return np.add.reduce(np.ascontiguousarray(a), axis=-1)


def _spread(g: Any, y: Any, a: Any) -> Any:
    return np.broadcast_to(g[..., None], (*g.shape, a.shape[-1]))


def _to_extremes(g: Any, y: Any, a: Any) -> Any:
    reached = a == y[..., None]
    return (g / reached.sum(axis=-1))[..., None] * reached


def in_order(axis: Any) -> Any:
    """Return an axis without its round-off, or NaN from where it turns back."""
    span = axis[..., -1:] - axis[..., :1]
    sign = np.where(span < 0, -1.0, 1.0)
    held = sign * np.maximum.accumulate(sign * axis, axis=-1)
    return np.where(abs(held - axis) <= AXIS_ROUND_OFF * abs(span), held, np.nan)


def _first_highest(a: Any) -> Any:
    """Return 1 at the first of the highest values, and 0 elsewhere."""
    marked = np.arange(a.shape[-1]) == a.argmax(axis=-1)[..., None]
    return np.where(np.isnan(a), np.nan, marked)


def _around_zero(gaps: Any, axis: Any) -> tuple[Any, Any, Any]:
    """Find where ``gaps`` first reach 0 from below, or else their end.

    Return the samples on both sides (..., 2), their weights (..., 2), and the slope of the axis
    by the gaps (..., 1).
    """
    gaps, axis = np.broadcast_arrays(gaps, axis)
    reached = gaps >= 0
    does = reached.any(axis=-1, keepdims=True)
    after = np.where(does, reached.argmax(axis=-1)[..., None], gaps.shape[-1] - 1)
    samples = np.concatenate([np.maximum(after - does, 0), after], axis=-1)
    ends = np.take_along_axis(gaps, samples, axis=-1)
    rise = np.where(np.diff(samples), np.diff(ends), np.inf)
    back = ends[..., 1:] / rise
    width = np.diff(np.take_along_axis(axis, samples, axis=-1))
    return samples, np.concatenate([back, 1 - back], axis=-1), width / rise


def _first_zero(gaps: Any, axis: Any) -> Any:
    samples, weights, _ = _around_zero(gaps, axis)
    axis = np.broadcast_to(axis, samples.shape[:-1] + axis.shape[-1:])
    place = _total(weights * np.take_along_axis(axis, samples, axis=-1))
    return np.where(np.isnan(gaps).any(axis=-1), np.nan, place)


def _from_first_zero(by_gaps: bool, g: Any, y: Any, gaps: Any, axis: Any) -> Any:
    samples, weights, slope = _around_zero(gaps, axis)
    whole = np.zeros(samples.shape[:-1] + gaps.shape[-1:])
    np.put_along_axis(whole, samples, -slope * weights if by_gaps else weights, axis=-1)
    return g[..., None] * whole


PLAIN: dict[str, Operation] = {
    "add": Operation(np.add, (_same, _same)),
    "subtract": Operation(np.subtract, (_same, _opposite)),
    "negative": Operation(np.negative, (_opposite,)),
    "multiply": Operation(np.multiply, (lambda g, y, a, b: g * b, lambda g, y, a, b: g * a)),
    "divide": _division(_same),
    "floor_divide": Operation(np.floor_divide),
    "mod": Operation(np.mod, (_same, lambda g, y, a, b: g * -np.floor_divide(a, b))),
    "square": _unary(np.square, lambda y, a: 2 * a),
    "fixed_power": _power(np.power),
    # np.power takes a shortcut, with other rounding, if the whole batch has one exponent.
    "power": _power(np.float_power),
    "abs": _unary(np.abs, lambda y, a: np.sign(a)),
    "sqrt": _unary(np.sqrt, lambda y, a: 0.5 / y),
    "exp": _unary(np.exp, lambda y, a: y),
    "log": _unary(np.log, lambda y, a: 1 / a),
    "log2": _unary(np.log2, lambda y, a: np.log2(np.e) / a),
    "log10": _unary(np.log10, lambda y, a: np.log10(np.e) / a),
    "sin": _unary(np.sin, lambda y, a: np.cos(a)),
    "cos": _unary(np.cos, lambda y, a: -np.sin(a)),
    "tan": _unary(np.tan, lambda y, a: 1 + y * y),
    "asin": _unary(np.arcsin, lambda y, a: 1 / np.sqrt(1 - a * a)),
    "acos": _unary(np.arccos, lambda y, a: -1 / np.sqrt(1 - a * a)),
    "atan": _unary(np.arctan, lambda y, a: 1 / (1 + a * a)),
    "sinh": _unary(np.sinh, lambda y, a: np.cosh(a)),
    "cosh": _unary(np.cosh, lambda y, a: np.sinh(a)),
    "tanh": _unary(np.tanh, lambda y, a: 1 - y * y),
    "sign": Operation(np.sign),
    "floor": Operation(np.floor),
    "ceil": Operation(np.ceil),
    "round": Operation(np.rint),
    "atan2": Operation(
        np.arctan2,
        (
            lambda g, y, a, b: g * (b / _nonzero(a * a + b * b)),
            lambda g, y, a, b: g * (-a / _nonzero(a * a + b * b)),
        ),
    ),
    "hypot": Operation(
        np.hypot,
        (lambda g, y, a, b: g * (a / _nonzero(y)), lambda g, y, a, b: g * (b / _nonzero(y))),
    ),
    "minimum": _extreme(np.minimum, np.less),
    "maximum": _extreme(np.maximum, np.greater),
    "less": _comparison(np.less),
    "less_equal": _comparison(np.less_equal),
    "greater": _comparison(np.greater),
    "greater_equal": _comparison(np.greater_equal),
    "equal": _comparison(np.equal),
    "not_equal": _comparison(np.not_equal),
    "where": Operation(
        _where,
        (
            None,
            lambda g, y, holds, a, b: np.where(holds != 0, g, 0.0),
            lambda g, y, holds, a, b: np.where(holds != 0, 0.0, g),
        ),
    ),
    # A number that meets a list. Broadcasting repeats it.
    "widen": Operation(lambda a: a[..., None], (lambda g, y, a: _total(g),)),
    "sum": Operation(_total, (_spread,)),
    "min": Operation(partial(np.minimum.reduce, axis=-1), (_to_extremes,)),
    "max": Operation(partial(np.maximum.reduce, axis=-1), (_to_extremes,)),
    "norm": Operation(
        lambda a: np.sqrt(_total(a * a)),
        (lambda g, y, a: (g / _nonzero(y))[..., None] * a,),
    ),
    "cumsum": Operation(
        partial(np.cumsum, axis=-1), (lambda g, y, a: g[..., ::-1].cumsum(axis=-1)[..., ::-1],)
    ),
    "ordered": Operation(in_order, (_same,)),
    "step": Operation(lambda a: np.where(a == 0, np.nan, a), (_same,)),
    "first_highest": Operation(_first_highest),
    "first_zero": Operation(
        _first_zero, (partial(_from_first_zero, True), partial(_from_first_zero, False))
    ),
    "result": Operation(lambda a: np.where(np.isfinite(a), a, np.nan), (_same,)),
}


def _safe_log(log: Function) -> Operation:
    """Below zero it is the logarithm turned about its point at SMALL, so it keeps falling."""

    def distance(a: Any) -> Any:
        return a if a.min(initial=1) > 0 else np.where(a > 0, a, SMALL - a)

    def value(a: Any) -> Any:
        positive = distance(a)
        y = log(positive)
        return y if positive is a else np.where(a > 0, y, 2 * log(SMALL) - y)

    return _unary(value, lambda y, a: log(np.e) / distance(a))


def _safe_power(power: Function) -> Operation:
    """A fractional power is odd, as the cube root is. A root's slope at zero counts as 1."""

    def value(a: Any, b: Any) -> Any:
        if a.min(initial=1) > 0:
            return power(a, b)
        sign = np.where((a < 0) & (b % 1 != 0), -1.0, 1.0)
        return sign * power(np.where((a == 0) & (b < 0), SMALL, sign * a), b)

    def by_base(g: Any, y: Any, a: Any, b: Any) -> Any:
        slope = b * (y / _nonzero(a))
        return g * (slope if a.all() else np.where((a == 0) & (b > 0), b <= 1, slope))

    return Operation(value, (by_base, lambda g, y, a, b: g * (y * np.log(abs(_nonzero(a))))))


def _safe_exp(a: Any) -> Any:
    """It goes on along its tangent beyond LARGE."""
    if a.max(initial=0) <= LARGEST_EXPONENT:
        return np.exp(a)
    held = np.minimum(a, LARGEST_EXPONENT)
    return np.exp(held) * (1 + (a - held))


def _safe_arc(arc: Function, sign: int) -> Operation:
    """It goes on as a straight line beyond -1 and 1."""

    def value(a: Any) -> Any:
        held = np.clip(a, -1, 1)
        return arc(held) + sign * (a - held)

    return _unary(value, lambda y, a: sign / np.sqrt(1 - np.square(np.where(abs(a) < 1, a, 0))))


def _safe_result(a: Any) -> Any:
    """It grows as a logarithm beyond LARGE, so that a search can still square it."""
    size = abs(a)
    if size.max(initial=0) <= LARGE:
        return a
    slowed = LARGE * (1 + np.log(np.maximum(size / LARGE, 1)))
    return np.where(size > LARGE, np.copysign(slowed, a), a)


SAFE: dict[str, Operation] = PLAIN | {
    "divide": _division(_nonzero),
    **dict.fromkeys(("ordered", "step"), Operation(_same, (_same,))),
    "fixed_power": _safe_power(np.power),
    "power": _safe_power(np.float_power),
    "sqrt": _unary(
        lambda a: np.copysign(np.sqrt(abs(a)), a), lambda y, a: 0.5 / np.where(y == 0, 0.5, abs(y))
    ),
    "exp": _unary(_safe_exp, lambda y, a: np.minimum(y, LARGE)),
    "log": _safe_log(np.log),
    "log2": _safe_log(np.log2),
    "log10": _safe_log(np.log10),
    "asin": _safe_arc(np.arcsin, 1),
    "acos": _safe_arc(np.arccos, -1),
    "result": Operation(
        _safe_result, (lambda g, y, a: g if y is a else g * (LARGE / np.maximum(abs(a), LARGE)),)
    ),
}


def _part(place: int | slice) -> Operation:
    def pullback(g: Any, y: Any, a: Any) -> Any:
        batch = g.shape[:-1] if isinstance(place, slice) else g.shape
        whole = np.zeros((*batch, a.shape[-1]))
        whole[..., place] = g
        return whole

    # A copy, since NumPy rounds some functions differently on a view with gaps.
    return Operation(lambda a: a[..., place].copy(), (pullback,))


def _slice(start: int | None, stop: int | None, stride: int | None) -> Operation:
    return _part(slice(start, stop, stride))


def _joined(*lengths: int | None) -> Operation:
    """Numbers and lists, end to end."""
    *starts, total = accumulate((length or 1 for length in lengths), initial=0)
    places = [
        start if length is None else slice(start, start + length)
        for start, length in zip(starts, lengths, strict=True)
    ]

    def value(*parts: Any) -> Any:
        shapes = {
            part.shape[:-1] if n else part.shape for part, n in zip(parts, lengths, strict=True)
        }
        whole = np.empty((*np.broadcast_shapes(*shapes), total))
        for place, part in zip(places, parts, strict=True):
            whole[..., place] = part
        return whole

    def pullback(place: int | slice) -> Function:
        return lambda g, *_: g[..., place]

    return Operation(value, tuple(map(pullback, places)))


def _is_option(option: Any) -> Operation:
    return Operation(lambda a: np.asarray(a == option, dtype=np.float64))


BUILT: dict[str, Callable[..., Operation]] = {
    "index": _part,
    "slice": _slice,
    "join": _joined,
    "is_option": _is_option,
}


def operation(name: str, details: tuple[Any, ...], safe: bool) -> Operation:
    return BUILT[name](*details) if name in BUILT else (SAFE if safe else PLAIN)[name]
