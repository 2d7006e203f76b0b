"""Numbers of 32 bits: whether they can serve an export, and its arrays in them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmto._deploy.guard import Guard
from pmto._deploy.table import Deployed, Table
from pmto.problems._spaces import Space

PRECISIONS = {"float64": np.float64, "float32": np.float32}
AGREEMENT = 1e-4  # Of each range: how far such an answer may lie from Python's.
SMALLEST, LARGEST = 1e-36, 1e36  # They leave room for some arithmetic.


def why_not_single(*spaces: Space) -> str | None:
    """Name a parameter whose values 32 bits cannot hold, or cannot tell apart."""
    for name, parameter in (pair for space in spaces for pair in space.items()):
        (low, high), step = parameter.code_bounds, getattr(parameter, "spacing", 0)
        sizes = [abs(each) for each in (low, high, high - low, step) if each]
        if not all(SMALLEST < size < LARGEST for size in sizes):
            return f"{name!r} ({parameter.describe()}) is too large or too small. Change its unit"
        gap = float(np.spacing(np.float32(max(-low, high))))
        if low < high and gap > min(AGREEMENT * (high - low), step or np.inf) / 4:
            return (
                f"the values of {name!r} ({parameter.describe()}) lie too close together for their "
                "size. Declare it as the distance from a nominal value"
            )
    return None


def why_not_single_numbers(deployed: Deployed, guard: Guard) -> str | None:
    """Name what else in an export needs more than 32 bits."""
    if isinstance(deployed, Table):
        axes = map(deployed.axis, range(len(deployed.axes)))
        if any((np.diff(axis.astype(np.float32)) == 0).any() for axis in axes):
            return "two breakpoints would be the same number"
    for kind, _, value in guard.repair.rules.steps if guard.repair else ():
        if kind == "constant" and 0 < abs(value) < np.inf and not SMALLEST < abs(value) < LARGEST:
            return f"a known constraint holds the number {value:g}"
    return None


def in_precision(array: NDArray[Any], real: Any) -> NDArray[Any]:
    """Return an array or records with ``real`` for each float64."""
    if real is np.float64:
        return array
    if not (names := array.dtype.names):
        if array.dtype != np.float64:
            return array
        # Compilers warn of a constant that is too small for a float.
        return np.where(np.abs(array) < np.finfo(real).tiny, 0, array).astype(real)
    fields = {name: in_precision(array[name], real) for name in names}
    if "step" in names or ("is_interpolated" in names and "low" in names):
        # A real variable's bounds are rounded inwards, so that no answer passes the declared ones.
        is_real = array["step"] == 0 if "step" in names else array["is_interpolated"] != 0
        low, high = fields["low"], fields["high"]
        fields["low"] = np.where(is_real & (low < array["low"]), np.nextafter(low, high), low)
        fields["high"] = np.where(is_real & (high > array["high"]), np.nextafter(high, low), high)
    kinds = [(name, field.dtype) for name, field in fields.items()]
    return np.array(list(zip(*fields.values(), strict=True)), kinds)
