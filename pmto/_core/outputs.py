"""The raw outputs of a study's trials."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmto._core.rows import grown
from pmto.problems._definition import Outcomes
from pmto.problems._spaces import Array

LONG_LIST = 16  # From this length on, a list of floats is kept as an array.


def compacted(named: dict[str, Any]) -> dict[str, Any]:
    """Return outputs with each long list of floats as an array, in a quarter of the memory."""
    arrays = {
        name: np.array(value)
        for name, value in named.items()
        if type(value) is list and len(value) >= LONG_LIST and _are_floats(value)
    }
    return named | arrays if arrays else named


def _are_floats(entries: list[Any]) -> bool:
    """JSON writes the floats that are whole as integers, so a few of those may be among them."""
    kinds = set(map(type, entries))
    if kinds == {int, float}:
        return all(abs(entry) < 2**53 for entry in entries if type(entry) is int)
    return kinds == {float}


def as_numbers(value: Any) -> Array | None:
    if isinstance(value, np.ndarray):
        return value
    entries = value if isinstance(value, list) else [value]
    if entries and all(entry is None or isinstance(entry, int | float) for entry in entries):
        try:
            return np.array(value, dtype=np.float64)
        except OverflowError:
            pass
    return None


class Outputs:
    """The dicts that the function returned, by trial. A batch's columns stay columns."""

    def __init__(self) -> None:
        self._single: dict[int, dict[str, Any]] = {}
        self._batches: list[Outcomes] = []
        self._places = np.empty((0, 2), dtype=np.int32)

    def __bool__(self) -> bool:
        return bool(self._single or self._batches)

    def copy(self) -> Outputs:
        twin = Outputs()
        vars(twin).update({name: part.copy() for name, part in vars(self).items()})
        return twin

    def add(self, ids: NDArray[np.int64], outcomes: Outcomes) -> None:
        self._single.update((int(ids[r]), compacted(each)) for r, each in outcomes.outputs.items())
        if outcomes.columns:
            known = len(self._places)
            self._places = grown(self._places, ids.max() + 1)
            self._places[known:] = -1
            self._places[ids, 0], self._places[ids, 1] = len(self._batches), np.arange(len(ids))
            self._batches.append(outcomes)

    def stored(self, number: int) -> dict[str, Any] | None:
        """As ``get``, but a long list stays an array."""
        if number < len(self._places) and self._places[number, 0] >= 0:
            return self._batches[self._places[number, 0]].row(self._places[number, 1])
        return self._single.get(number)

    def get(self, number: int) -> dict[str, Any] | None:
        if (named := self.stored(number)) is None:
            return None
        return {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in named.items()}

    def drop(self, ids: NDArray[np.int64]) -> None:
        self._places[ids[ids < len(self._places)]] = -1
        for number in self._single.keys() & ids.tolist():
            del self._single[number]

    def arrays(
        self, ids: NDArray[np.int64], ok: NDArray[np.bool_], but: Container[str]
    ) -> dict[str, Array]:
        """Return (n,) or (n, L) for each output that has one shape in all the rows that are ``ok``.

        What a row lacks, or has in another shape, is NaN, and so is an infinity.
        """
        found: dict[str, dict[int, Array | None]] = defaultdict(dict)
        for row, number in enumerate(ids.tolist() if self else ()):
            for name, value in (self.stored(number) or {}).items():
                if value is not None and name not in but:
                    found[name][row] = as_numbers(value)
        arrays = {}
        for name, rows in found.items():
            shapes = {getattr(value, "shape", None) for row, value in rows.items() if ok[row]}
            if len(shapes) == 1 and (shape := shapes.pop()) is not None:
                array = arrays[name] = np.full((len(ids), *shape), np.nan)
                for row, value in rows.items():
                    if value is not None and value.shape == shape:
                        array[row] = value
                array[np.isinf(array)] = np.nan
        return arrays
