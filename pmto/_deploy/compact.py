"""The compact policy: regions of the task range, each with a polynomial for each variable.

docs/deploying.md lists its arrays and the steps of a query, which the C and ONNX files repeat.
With K regions and B terms, the coefficients are float32, and the arithmetic here is float64.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmto._deploy.inputs import INPUT, NONE, TASK, TERM, Inputs, Records, TaskScale, expanded
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array, Choice, Fixed, Space
from pmto.surrogates._base import rowwise_matmul

OUTSIDE, NO_SOLUTION = 1, 2
SOLUTION = np.dtype(
    [
        ("low", "f8"),
        ("high", "f8"),
        ("origin", "f8"),
        ("width", "f8"),
        ("step", "f8"),
        ("divisor", "f8"),
        ("is_log", "i4"),
        ("first_position", "i4"),
    ]
)
OVERSHOOT = 0.01  # A polynomial is clipped this far beyond the range, so that it reaches a bound.
SWEEPS = 48  # Over equalities that share variables. Others need one.
ROWS_AT_ONCE = 2048


class Answers(NamedTuple):
    x: Array  # (n, S), as codes
    outside: Mask  # (n,)
    no_solution: Mask  # (n,)

    @property
    def flags(self) -> NDArray[np.intp]:
        return OUTSIDE * self.outside + NO_SOLUTION * self.no_solution


@dataclass(frozen=True, eq=False)
class CompactPolicy:
    """Each polynomial uses as many of the first ``terms`` as it has coefficients."""

    ARRAYS: ClassVar[dict[str, Any]] = {
        "ranges": TASK,
        "places": np.int16,
        "inputs": INPUT,
        "terms": TERM,
        "gates": np.float32,
        "maps": np.float32,
        "no_solution": np.float32,
        "scales": SOLUTION,
        "positions": np.int16,
        "equalities": np.float64,
    }

    ranges: Records  # (T,)
    places: NDArray[np.int16]
    inputs: Records  # (F,)
    terms: Records  # (B,)
    gates: NDArray[np.float32]  # (K, ≤ B): the region whose polynomial is highest answers.
    maps: NDArray[np.float32]  # (K, S, ≤ B): each variable, from 0 to 1 over its range.
    no_solution: NDArray[np.float32]  # (≤ B,): above 0 where the task seems to have none.
    scales: Records  # (S,)
    positions: NDArray[np.int16]  # Each choice's positions by rank, end to end.
    equalities: Array  # (E, S + T + 1): each row's product with (x, task, 1) is to be 0.

    @property
    def sweeps(self) -> int:
        return sweeps_over(self.scales, self.equalities)

    def __call__(self, codes: Array) -> Answers:
        """Answer tasks (n, T). Any numbers will do, and no row affects another."""
        values, outside = TaskScale(self.ranges, self.places).read(codes)
        unit, no_solution = np.empty((len(codes), len(self.scales))), np.empty(len(codes), bool)
        gates, maps = self.gates.astype(np.float64).T, self.maps.astype(np.float64).mT
        flag = self.no_solution.astype(np.float64)[:, None]
        for start in range(0, len(codes), ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            terms = expanded(Inputs(self.inputs)(values[rows]), self.terms)
            regions = rowwise_matmul(terms[:, : len(gates)], gates).argmax(axis=1)
            chosen = maps[regions] if len(maps) > 1 else maps[0]
            unit[rows] = rowwise_matmul(terms[:, : maps.shape[1]], chosen)
            no_solution[rows] = rowwise_matmul(terms[:, : len(flag)], flag)[:, 0] > 0
        x = balanced(self._codes(unit), values, self.scales, self.equalities, self.sweeps)
        return Answers(x, outside, no_solution)

    def _codes(self, unit: Array) -> Array:
        scales = self.scales
        x = scales["origin"] + scales["width"] * np.clip(unit, -OVERSHOOT, 1 + OVERSHOOT)
        logs = scales["is_log"] != 0
        x[:, logs] = np.exp(x[:, logs])
        x = rounded(x, scales)
        for j in np.flatnonzero(scales["first_position"] != NONE):
            x[:, j] = self.positions[scales["first_position"][j] + x[:, j].astype(np.intp)]
        return x

    def to_json(self) -> dict[str, Any]:
        """Return the arrays as nested lists, with a dict for each record."""

        def plain(array: NDArray[Any]) -> list[Any]:
            if names := array.dtype.names:
                return [dict(zip(names, row, strict=True)) for row in array.tolist()]
            return list(array.tolist())

        return {name: plain(getattr(self, name)) for name in self.ARRAYS} | {"sweeps": self.sweeps}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> CompactPolicy:
        def array(rows: list[Any], kind: Any) -> Any:
            names = np.dtype(kind).names
            return np.array([tuple(row[n] for n in names) for row in rows] if names else rows, kind)

        return cls(**{name: array(data[name], kind) for name, kind in cls.ARRAYS.items()})


def packing_units(maps: NDArray[Any]) -> NDArray[np.float32]:
    """Return a power of 2 (K, S, 1) for each polynomial, in which its coefficients fit 16 bits."""
    exponents = np.frexp(np.abs(maps).max(axis=2, keepdims=True))[1]
    return np.ldexp(np.float32(1), np.maximum(exponents - 15, -100))


def solution_scales(space: Space) -> tuple[Records, NDArray[np.int16]]:
    """Return the ``scales`` and ``positions`` that turn unit coordinates into codes."""
    scales, positions = np.empty(len(space), SOLUTION), list[int]()
    for j, parameter in enumerate(space.parameters):
        low, high = parameter.code_bounds
        if isinstance(parameter, Fixed):
            scales[j] = (low, high, low, 0, 0, 1, False, NONE)
        elif isinstance(parameter, Choice):
            scales[j] = (low, high, -0.5, high + 1, 1, 1, False, len(positions))
            positions += parameter.ranks[: len(parameter.options)].argsort().tolist()
        else:
            edges = np.array([low, high]) + parameter.spacing * np.array([-0.5, 0.5])
            origin, end = np.log(edges) if parameter.log else edges
            step = _as_fraction(parameter.spacing)
            scales[j] = (low, high, origin, end - origin, *step, parameter.log, NONE)
    return scales, np.array(positions, dtype=np.int16)


def _as_fraction(step: float) -> tuple[float, float]:
    """Three steps of 1 / 10 are exactly the 0.3 that the space allows; three of 0.1 are not."""
    exponent = int(Decimal(repr(float(step))).normalize().as_tuple().exponent)
    return (round(step * 10.0**-exponent), 10.0**-exponent) if -22 <= exponent < 0 else (step, 1)


def rounded(x: Array, scales: Records) -> Array:
    """Return the allowed values (n, S) that are nearest."""
    x, stepped = x.copy(), scales["step"] > 0
    step, divisor = scales["step"][stepped], scales["divisor"][stepped]
    x[:, stepped] = np.rint(x[:, stepped] * divisor / step) * step / divisor
    return np.clip(x, scales["low"], scales["high"]) + 0.0  # Rounding can give −0.


def balanced(x: Array, values: Array, scales: Records, equalities: Array, sweeps: int) -> Array:
    """Move the real variables of ``x`` (n, S) onto the equalities, at tasks ``values`` (n, T).

    Each gives the same share of the room that it has left, so none passes its bound.
    ``equalities`` is (E, S + T + 1), or (E, n, S + T + 1) if each task has its own.
    """
    for row in [*equalities] * sweeps:
        slopes = row[..., : len(scales)] * (scales["step"] == 0)
        residual = (np.hstack([x, values]) * row[..., :-1]).sum(1, keepdims=True) + row[..., -1:]
        room = (np.where(slopes * residual > 0, scales["low"], scales["high"]) - x) * (slopes != 0)
        reach = np.abs((slopes * room).sum(axis=1, keepdims=True))
        share = np.abs(residual) / np.maximum(np.maximum(reach, np.abs(residual)), 1e-300)
        x = np.clip(x + share * room, scales["low"], scales["high"])
    return x


def sweeps_over(scales: Records, equalities: Array) -> int:
    if not len(equalities):
        return 0
    uses = (equalities[:, : len(scales)] != 0).sum(axis=0) * (scales["step"] == 0)
    return SWEEPS if uses.max() > 1 else 1
