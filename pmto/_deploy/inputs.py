"""How a deployed policy or table reads a task, and the polynomial terms that a policy builds on it.

A choice arrives as its position, and is then known by its *place*: its rank if it is ordered.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmto.problems._definition import Mask
from pmto.problems._spaces import Array, Choice, Fixed, Space

Records = NDArray[Any]  # A structured array. Each becomes an array of structs in C.
NONE = -1
TASK = np.dtype(
    [
        ("low", "f8"),
        ("high", "f8"),
        ("middle", "f8"),
        ("trained_low", "f8"),
        ("trained_high", "f8"),
        ("first_place", "i4"),
    ]
)
INPUT = np.dtype(
    [("origin", "f8"), ("slope", "f8"), ("parameter", "i2"), ("is_log", "i2"), ("place", "i2")]
)
TERM = np.dtype([("earlier", "i2"), ("input", "i2")])
SLACK = 1e-12  # Of the trained range, in features, as the full model has it.


@dataclass(frozen=True, eq=False)
class TaskScale:
    """``ranges`` (T,) has ``TASK`` records, and ``places`` each choice's places, end to end."""

    ranges: Records
    places: NDArray[np.int16]

    @classmethod
    def of(cls, space: Space, trained: Array, bounds: Array | None = None) -> TaskScale:
        """``trained`` (2, features) is the trained range. ``bounds`` (2, T) narrows the codes."""
        low, high = space.code_bounds if bounds is None else bounds
        middle = np.clip(space.from_unit(np.full((1, len(space)), 0.5))[0], low, high)
        ends = space.from_features(trained + [[-SLACK], [SLACK]])
        places, ranges = list[int](), np.empty(len(space), TASK)
        for j, (parameter, block) in enumerate(zip(space.parameters, space.blocks, strict=True)):
            first, (least, most) = NONE, ends[:, j]
            if isinstance(parameter, Choice):
                first, count = len(places), len(parameter.options)
                if parameter.is_ordered:
                    own = parameter.ranks[:count]
                    least, most = own[int(least)], own[int(most)]
                else:  # The trained options come first, so that they too form a range.
                    untrained = trained[1, block][:count] < 0.5
                    own = untrained.argsort(kind="stable").argsort().astype(np.float64)
                    least, most = 0, count - 1 - untrained.sum()
                places += own.astype(int).tolist()
            ranges[j] = (low[j], high[j], middle[j], least, most, first)
        return cls(ranges, np.array(places, dtype=np.int16))

    def read(self, codes: Array) -> tuple[Array, Mask]:
        """Return values (n, T) within the ranges, and which of ``codes`` (n, T) were outside."""
        ranges = self.ranges
        values = np.clip(codes, ranges["low"], ranges["high"])
        outside = values != codes
        values = np.where(np.isnan(values), ranges["middle"], values)
        for j in np.flatnonzero(ranges["first_place"] != NONE):
            positions = np.rint(values[:, j]).astype(np.intp)
            values[:, j] = self.places[ranges["first_place"][j] + positions]
        outside |= (values < ranges["trained_low"]) | (values > ranges["trained_high"])
        return values, np.asarray(outside.any(axis=1))

    def place(self, column: int, codes: Array) -> Array:
        """Return the values (n,) of one parameter's legal ``codes`` (n,)."""
        if (first := self.ranges["first_place"][column]) == NONE:
            return codes
        return self.places[first + codes.astype(np.intp)].astype(np.float64)


@dataclass(frozen=True, eq=False)
class Inputs:
    """The F numbers from −1 to 1 that the polynomials are of, as ``INPUT`` records.

    ``powers`` (F,) is the highest power of each that can tell more values apart.
    """

    records: Records
    powers: Sequence[float] = ()

    @classmethod
    def of(cls, space: Space) -> Inputs:
        rows: list[tuple[Any, ...]] = []
        powers: list[float] = []
        for j, parameter in enumerate(space.parameters):
            if isinstance(parameter, Choice) and not parameter.is_ordered:
                # The last option is told by the absence of the others.
                rows += [(0.5, 2, j, False, k) for k in range(len(parameter.options) - 1)]
                powers += [1] * (len(parameter.options) - 1)
            elif not isinstance(parameter, Fixed) and parameter.n_values > 1:
                is_log = getattr(parameter, "log", False)
                low, high = np.log(parameter.code_bounds) if is_log else parameter.code_bounds
                rows.append((low / 2 + high / 2, 2 / (high - low), j, is_log, NONE))
                powers.append(parameter.n_values - 1)
        # C has no empty arrays, so a task of constants gets an input that is always 0.
        return cls(np.array(rows or [(0, 0, 0, False, NONE)], INPUT), powers or [0])

    def __call__(self, values: Array) -> Array:
        """Return (n, F) for ``values`` (n, T), as ``TaskScale.read`` returns them."""
        records = self.records
        inputs, logs = values[:, records["parameter"]], records["is_log"] != 0
        inputs[:, logs] = np.log(inputs[:, logs])
        inputs = np.where(records["place"] == NONE, inputs, inputs == records["place"])
        return (inputs - records["origin"]) * records["slope"]


def monomials(
    parameters: Sequence[int], powers: Sequence[float], most_terms: int, most_degree: int
) -> Records:
    """Return the constant and then whole degrees of products, as many as fit in ``most_terms``.

    Input i belongs to ``parameters[i]``, and two inputs of one parameter are never multiplied.
    The first degree is always there. If the second does not fit, its squares stand for it.
    """
    found: list[tuple[int, ...]] = [()]
    for degree in range(1, most_degree + 1):
        longer = [
            (*term, i)
            for term in found
            if len(term) == degree - 1
            for i in range(term[-1] if term else 0, len(powers))
            if term.count(i) < powers[i]
            and all(k == i or parameters[k] != parameters[i] for k in term)
        ]
        if degree > 1 and len(found) + len(longer) > most_terms:
            found += [term for term in longer if degree == 2 and term[0] == term[1]]
            break
        found += longer
    numbers = {term: number for number, term in enumerate(found)}
    return np.array([(numbers[term[:-1]], term[-1] if term else 0) for term in found], TERM)


def degrees_of(terms: Records) -> NDArray[np.intp]:
    degrees = np.zeros(len(terms), dtype=np.intp)
    for number in range(1, len(terms)):
        degrees[number] = degrees[terms["earlier"][number]] + 1
    return degrees


def expanded(inputs: Array, terms: Records) -> Array:
    """Return the terms' values (n, B) at ``inputs`` (n, F). The first is 1."""
    values, columns = np.ones((len(terms), len(inputs))), np.ascontiguousarray(inputs.T)
    for number, (earlier, factor) in enumerate(terms[1:].tolist(), 1):
        np.multiply(values[earlier], columns[factor], out=values[number])
    return np.ascontiguousarray(values.T)
