"""Curves of any length as a method takes them: on one grid along their axis.

The grid follows the runs' own samples, so it is dense where a solver took short steps, and
logarithmic where their axes are. It is stretched to each run's own ends.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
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
    def _name(self) -> str | None:
        """The output that most of the first runs have as their axis."""
        names = Counter(map(self.reader.axes.axis_of, islice(filter(None, self.runs), FIRST_RUNS)))
        return max(filter(None, names), key=names.__getitem__, default=None)

    @cached_property
    def _axes(self) -> dict[int, Array]:
        """Each row's axis, unless the lists can be taken as they are."""
        runs = {row: run for row, run in enumerate(self.runs) if run}
        if (name := self._name) is None:  # A long list runs along its samples' numbers.
            size = max(
                (length_of(v) or 0 for v in next(iter(runs.values()), {}).values()), default=0
            )
            return dict.fromkeys(runs, np.arange(1.0 * size)) if size > LONGEST_WHOLE else {}
        sizes = {length_of(run.get(name)) or 0 for run in runs.values()} - {0}
        if len(sizes) == 1 and max(sizes) <= LONGEST_WHOLE:
            return {}
        ordered = {row: run[name] for row, run in runs.items() if is_ordered(run.get(name))}
        return {row: np.asarray(axis, dtype=np.float64) for row, axis in ordered.items()}

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The axis and each curve, (n, L). A row that lacks one is NaN."""
        if not (axes := self._axes):
            return {}
        grids, found = _grids(list(axes.values())), dict[str, dict[int, Array]]()
        for (row, axis), grid in zip(axes.items(), grids, strict=True):
            for name, value in self.runs[row].items():
                if length_of(value) == len(axis) and (curve := as_numbers(value)) is not None:
                    if np.isfinite(curve).all():
                        on_grid = grid if name == self._name else _resampled(curve, axis, grid)
                        found.setdefault(name, {})[row] = on_grid
        arrays = {}
        for name, rows in found.items():
            sizes = [size for row in axes if (size := length_of(self.runs[row].get(name)))]
            if len(set(sizes)) > 1 or 2 * len(rows) > len(sizes):  # Or it fits by chance.
                arrays[name] = np.full((len(self.runs), grids.shape[1]), np.nan)
                arrays[name][list(rows)] = list(rows.values())
        return arrays

    @property
    def places(self) -> list[str]:
        """What a user calls each point of the grid, whose index would mean nothing to them."""
        if not (first := list(islice(self._axes.values(), FIRST_RUNS))):
            return []
        places = np.median(_grids(first), axis=0)
        return [f"{self._name}={at:.3g}" if self._name else f"{at:.0f}" for at in places]

    @cached_property
    def distorted(self) -> set[str]:
        """The formulas that do not follow from ``arrays``: they count samples, or need more."""
        formulas, rows, half = self.reader.formulas, list(self._axes), FIRST_RUNS // 2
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
