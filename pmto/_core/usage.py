"""The tables that say how a design is used: the tasks as they occur, and today's solutions.

They hold values by name, and no codes, so they outlast an amendment of the spaces.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto._core.wording import counted
from pmto.problems._spaces import Array, Space, is_number

Columns = Mapping[str, list[Any]]
MOST_KEPT_ROWS = 2000


def codes_of(space: Space, columns: Columns, count: int) -> Array:
    """Return (count, len(space)). A parameter with no column, or a constant, is in its middle."""
    codes = space.from_unit(np.full((count, len(space)), 0.5))
    for column, (name, parameter) in zip(codes.T, space.items(), strict=True):
        if name in columns and name not in space.constants:
            column[:] = [parameter.to_code(value) for value in columns[name]]
    return codes


def columns_of(space: Space, codes: Array) -> dict[str, list[Any]]:
    pairs = zip(space.items(), codes.T.tolist(), strict=True)
    return {
        name: [*map(p.to_value, own)] for (name, p), own in pairs if name not in space.constants
    }


def _agree(one: Columns, other: Columns) -> bool:
    """A model's answers differ a little between processors, and still are the same table."""

    def same(a: list[Any], b: list[Any]) -> bool:
        if len(a) != len(b) or not all(map(is_number, [*a, *b])):
            return a == b
        return bool(np.allclose(a, b, rtol=1e-9, atol=1e-4 * np.ptp(a)))

    return one.keys() == other.keys() and all(same(one[name], other[name]) for name in one)


@dataclass(frozen=True, eq=False)
class UsageTable:
    """Distinct ``tasks`` with ``shares`` that sum to 1. Neighbours in the table are near tasks."""

    tasks: Columns
    shares: list[float]

    @classmethod
    def of(cls, space: Space, codes: Array, weights: Array) -> UsageTable:
        """Merge equal rows of ``codes`` (n, T). Of very many, keep an even sample by weight."""
        codes, which = np.unique(codes[weights > 0], axis=0, return_inverse=True)
        shares: Any = np.bincount(which, weights[weights > 0] / weights.max())
        order = _locality_order(space.to_unit(codes), np.arange(len(codes)))
        codes, shares = codes[order], shares[order] / shares.sum()
        if len(codes) > MOST_KEPT_ROWS:
            drawn = _rows_at(shares, (np.arange(MOST_KEPT_ROWS) + 0.5) / MOST_KEPT_ROWS)
            shares = np.bincount(drawn, minlength=len(codes)) / MOST_KEPT_ROWS
            kept = np.unique([*drawn, *codes.argmin(axis=0), *codes.argmax(axis=0)])
            codes, shares = codes[kept], shares[kept]
        return cls(columns_of(space, codes), shares.tolist())

    def codes(self, space: Space) -> Array:
        return codes_of(space, self.tasks, len(self.shares))

    def drawn(self, space: Space, unit: Array) -> Array:
        """Return codes (n, T) for ``unit`` (n, T). The table may lack some parameters."""
        codes, own = space.from_unit(unit), [name in self.tasks for name in space]
        codes[:, own] = self.codes(space)[_rows_at(np.array(self.shares), unit[:, 0])][:, own]
        return codes

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UsageTable) and _agree(
            {**self.tasks, "": self.shares}, {**other.tasks, "": other.shares}
        )

    def __str__(self) -> str:
        means = [
            f"{name} {np.dot(column, self.shares):.6g}"
            for name, column in self.tasks.items()
            if all(map(is_number, column))
        ]
        return counted(len(self.shares), "task") + f" around {', '.join(means)}" * bool(means)


@dataclass(frozen=True, eq=False)
class BaselineTable:
    """The solutions ``x`` that are in use at ``tasks``. With no task columns, there is one."""

    tasks: Columns
    x: Columns

    def __len__(self) -> int:
        return len(next(iter(self.x.values())))

    def __eq__(self, other: object) -> bool:
        is_table = isinstance(other, BaselineTable)
        return is_table and _agree(self.tasks, other.tasks) and _agree(self.x, other.x)  # type: ignore[attr-defined]

    def __str__(self) -> str:
        first = ", ".join(f"{name} = {column[0]}" for name, column in self.x.items())
        return f"{counted(len(self), 'solution')} from {first}" if self.tasks else first


def _rows_at(shares: Array, places: Array) -> np.ndarray:
    return np.searchsorted(shares.cumsum(), places * shares.sum(), "right").clip(0, len(shares) - 1)


def _locality_order(unit: Array, rows: np.ndarray) -> np.ndarray:
    """Order ``rows`` as the leaves of a k-d tree, so that an even sample of them is stratified."""
    if len(rows) <= max(len(unit) // (2 * MOST_KEPT_ROWS), 1):
        return rows
    rows = rows[unit[rows, np.ptp(unit[rows], axis=0).argmax()].argsort(kind="stable")]
    return np.concatenate([_locality_order(unit, half) for half in np.array_split(rows, 2)])
