"""Curves of any length as a method takes them: on one grid along their axis.

The grid follows the runs' own samples, so it is dense where a solver took short steps, and
logarithmic where their axes are. It is stretched to each run's own ends.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pmto._core.outputs import as_numbers
from pmto.problems._definition import ResultReader, is_ordered, length_of
from pmto.problems._spaces import Array

GRID_SIZE = 400
LONGEST_WHOLE = 10_000  # Curves that keep one length, up to this, are learned sample by sample.
FIRST_RUNS = 12  # They set the grid, which then stays, so that each fit can start from the last.
GRID_ERROR = 0.02  # Of a formula's spread: what the grid may change in it.


@dataclass(frozen=True)
class Curves:
    """``runs`` has the raw outputs at each of ``points`` (n, W), and is empty for a failure."""

    reader: ResultReader
    runs: Sequence[Mapping[str, Any]]
    points: Array

    @cached_property
    def _axis(self) -> str | None:
        """The axis, unless its curves can be taken as they are."""
        axes = Counter(
            map(self.reader.axes.axis_of, [run for run in self.runs if run][:FIRST_RUNS])
        )
        if (axis := max(filter(None, axes), key=axes.__getitem__, default=None)) is None:
            return None
        sizes = {len(run[axis]) for run in self.runs if length_of(run.get(axis))}
        return axis if len(sizes) > 1 or max(sizes) > LONGEST_WHOLE else None

    @cached_property
    def _rows(self) -> list[int]:
        axis = self._axis
        return [row for row, run in enumerate(self.runs) if axis and is_ordered(run.get(axis))]

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The axis and each curve, (n, L). A row that lacks one is NaN."""
        if not (name := self._axis) or not self._rows:
            return {}
        axes = {row: np.asarray(self.runs[row][name], dtype=np.float64) for row in self._rows}
        grids, found = _grids(list(axes.values())), dict[str, dict[int, Array]]()
        for (row, axis), grid in zip(axes.items(), grids, strict=True):
            for key, value in self.runs[row].items():
                if length_of(value) == len(axis) and (curve := as_numbers(value)) is not None:
                    if np.isfinite(curve).all():
                        on_grid = grid if key == name else _resampled(curve, axis, grid)
                        found.setdefault(key, {})[row] = on_grid
        arrays = {}
        for key, rows in found.items():
            sizes = {length_of(self.runs[row].get(key)) for row in axes} - {None}
            if len(sizes) > 1 or len(rows) == len(axes):  # Or it has the axis's length by chance.
                arrays[key] = np.full((len(self.runs), grids.shape[1]), np.nan)
                arrays[key][list(rows)] = list(rows.values())
        return arrays

    @property
    def places(self) -> list[str]:
        """What a user calls each point of the grid, whose index would mean nothing to them."""
        if self._axis not in self.arrays:
            return []
        typical = np.median(self.arrays[self._axis][self._rows[:FIRST_RUNS]], axis=0)
        return [f"{self._axis}={place:.3g}" for place in typical]

    @cached_property
    def distorted(self) -> set[str]:
        """The formulas that do not follow from ``arrays``: they count samples, or need more."""
        formulas, rows, half = self.reader.formulas, self._rows, FIRST_RUNS // 2
        rows = sorted({*rows[:half], *rows[-half:]})
        curves = formulas.keyed_outputs(self.arrays)
        names = [name for name in formulas if curves.keys() & formulas.outputs(name)]
        ends = np.full((len(names), 2, len(rows), 2), np.nan)  # Exact or not; least and most.
        for k, row in enumerate(rows if names else ()):
            run = self.runs[row]
            for side, raw in enumerate(
                [run, {**run, **{n: a[row] for n, a in self.arrays.items()}}]
            ):
                results = self.reader.results(raw, self.points[row])
                for j, name in enumerate(names):
                    if (value := results[name]) is not None:
                        ends[j, side, k] = np.min(value), np.max(value)
        return {name for name, pair in zip(names, ends, strict=True) if not _agree(*pair)}


def _grids(axes: Sequence[Array]) -> Array:
    """Return (n, L): the same shares of the way along each axis."""
    first, ends = axes[:FIRST_RUNS], np.array([axis[[0, -1]] for axis in axes])
    places = np.linspace(0, 1, GRID_SIZE)
    own = np.array([np.interp(places * (len(a) - 1), np.arange(len(a)), a) for a in first])
    is_log = ends.min() > 0 and _unevenness(np.log(own)) < _unevenness(own) / 2
    scaled = np.log if is_log else np.asarray
    shares = np.unique(np.quantile(_shares(scaled(own)), places))
    start, end = scaled(ends).T[:, :, None]
    grids = start + shares * (end - start)
    grids = np.exp(grids) if is_log else grids
    grids[:, [0, -1]] = ends
    return grids


def _shares(axes: Array) -> Array:
    return ((axes - axes[:, :1]) / (axes[:, -1:] - axes[:, :1])).clip(0, 1)


def _unevenness(axes: Array) -> float:
    return float(np.abs(_shares(axes) - np.linspace(0, 1, axes.shape[1])).mean())


def _resampled(curve: Array, axis: Array, grid: Array) -> Array:
    """The ends and both extremes stay exact, since limits are on those."""
    sign = np.sign(axis[-1] - axis[0])
    values = np.interp(sign * grid, sign * axis, curve)
    values[[0, -1]], free = curve[[0, -1]], np.arange(1, len(grid) - 1)
    for peak in (curve.argmax(), curve.argmin()):
        if len(free) and curve[peak] not in curve[[0, -1]]:
            nearest = np.abs(grid[free] - axis[peak]).argmin()
            values[free[nearest]], free = curve[peak], np.delete(free, nearest)
    return values


def _agree(exact: Array, on_grid: Array) -> bool:
    """Both are (n, 2), with NaN where a formula is undefined. A few rows may differ by a jump."""
    defined = ~np.isnan(exact[:, 0])
    exact, on_grid = exact[defined], on_grid[defined]
    if not len(exact) or np.isnan(on_grid).any():
        return False
    spread = np.abs(exact - np.median(exact, axis=0)).mean(axis=0).max()
    allowed = GRID_ERROR * spread + 1e-9 * np.abs(exact)
    return bool((np.abs(on_grid - exact) <= allowed).all(axis=1).mean() >= 0.75)
