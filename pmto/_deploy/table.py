"""A lookup table on arrays. It interpolates linearly in the user's units, as other tools do.

With N nodes, the last task parameter runs fastest.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmto._deploy.compact import Answers, CompactPolicy
from pmto._deploy.grid import Grid
from pmto._deploy.inputs import NONE, TASK, Records, TaskScale
from pmto.problems._spaces import Array, Space

AXIS = np.dtype([("first", "i4"), ("count", "i4"), ("stride", "i4"), ("is_interpolated", "i4")])
VARIABLE = np.dtype([("low", "f8"), ("high", "f8"), ("is_interpolated", "i4")])
CORNERS_AT_ONCE = 2**17


class Cells(NamedTuple):
    """The C corners of each task's cell."""

    corners: NDArray[np.intp]  # (n, C)
    weights: Array  # (n, C)
    nearest: NDArray[np.intp]  # (n,)
    shares: list[Array]  # (n,) for each interpolated axis: of the way through the cell


@dataclass(frozen=True, eq=False)
class Table:
    ARRAYS: ClassVar[dict[str, Any]] = {
        "ranges": TASK,
        "places": np.int16,
        "axes": AXIS,
        "breakpoints": np.float64,
        "variables": VARIABLE,
        "nodes": np.float64,
        "no_solution": np.uint8,
    }

    ranges: Records  # (T,)
    places: NDArray[np.int16]
    axes: Records  # (T,)
    breakpoints: Array  # Each axis's, end to end. A choice has places.
    variables: Records  # (S,)
    nodes: Array  # (N, S), as codes
    no_solution: NDArray[np.uint8]  # (N,)

    @classmethod
    def blank(cls, grid: Grid, solution: Space, trained: Array) -> Table:
        """``trained`` (2, task features) is the trained range."""
        scale, counts = TaskScale.of(grid.space, trained, grid.bounds), np.array(grid.shape)
        firsts, strides = counts.cumsum() - counts, counts.prod() // counts.cumprod()
        axes = zip(firsts, counts, strides, grid.is_interpolated, strict=True)
        variables = [(*p.code_bounds, p.n_values == np.inf) for p in solution.parameters]
        return cls(
            scale.ranges,
            scale.places,
            np.array(list(axes), AXIS),
            np.concatenate([np.sort(scale.place(j, axis)) for j, axis in enumerate(grid.axes)]),
            np.array(variables, VARIABLE),
            np.tile(solution.code_bounds[0], (counts.prod(), 1)),
            np.zeros(counts.prod(), np.uint8),
        )

    @classmethod
    def of_rows(cls, task: Space, solution: Space, tasks: Array, x: Array) -> Table:
        """Return the table that has the codes ``x`` (N, S) at ``tasks`` (N, T), in any order."""
        pairs = zip(task.items(), tasks.T, strict=True)
        given = {name: list(map(p.to_value, np.unique(column))) for (name, p), column in pairs}
        everywhere = np.outer([0.0, 1.0], np.ones(task.n_features))
        table = cls.blank(Grid.declare(task, given), solution, everywhere)
        rows = table.cells(table.scale.read(tasks)[0]).nearest
        if not len(rows) == len(set(rows.tolist())) == len(table.nodes):
            raise ValueError(
                f"a table needs one row for each of the {len(table.nodes):,} combinations of its "
                f"breakpoints, but its {len(rows):,} rows have {len(set(rows.tolist())):,}"
            )
        table.nodes[rows] = x
        return table

    @property
    def scale(self) -> TaskScale:
        return TaskScale(self.ranges, self.places)

    def axis(self, column: int) -> Array:
        """Return one task parameter's breakpoints. For a choice, they are places."""
        first, count = self.axes[column]["first"], self.axes[column]["count"]
        return self.breakpoints[first : first + count]

    def axis_codes(self, column: int) -> Array:
        if (first := self.ranges["first_place"][column]) == NONE:
            return self.axis(column)
        places = self.places[first : first + int(self.ranges["high"][column]) + 1]
        return places.argsort()[self.axis(column).astype(np.intp)].astype(np.float64)

    @property
    def tasks(self) -> Array:
        """The nodes' tasks (N, T), as codes."""
        counts, strides = self.axes["count"], self.axes["stride"]
        steps = np.arange(len(self.nodes))[:, None] // strides % counts
        return np.column_stack([self.axis_codes(j)[step] for j, step in enumerate(steps.T)])

    def cells(self, values: Array) -> Cells:
        """Locate ``values`` (n, T), as ``TaskScale.read`` returns them."""
        nearest, shares = np.zeros(len(values), dtype=np.intp), []
        corners, weights = nearest[:, None].copy(), np.ones((len(values), 1))
        for j, (_, count, stride, is_interpolated) in enumerate(self.axes.tolist()):
            if count == 1:
                continue
            axis = self.axis(j)
            below = np.searchsorted(axis[1:-1], values[:, j], side="right")
            share = (values[:, j] - axis[below]) / (axis[below + 1] - axis[below])
            nearest += (near := stride * (below + (share >= 0.5)))
            if is_interpolated:
                shares.append(share)
                corners += stride * below[:, None]
                corners = np.hstack([corners, corners + stride])
                weights = np.hstack([weights * (1 - share[:, None]), weights * share[:, None]])
            else:
                corners += near[:, None]
        return Cells(corners, weights, nearest, shares)

    def __call__(self, codes: Array) -> Answers:
        """Answer tasks (n, T). Any numbers will do, and no row affects another."""
        values, outside = self.scale.read(codes)
        x, no_solution = np.empty((len(codes), len(self.variables))), np.empty(len(codes), bool)
        step = CORNERS_AT_ONCE >> int(self.axes["is_interpolated"].sum())
        for start in range(0, len(codes), step):
            corners, weights, nearest, shares = self.cells(
                values[rows := slice(start, start + step)]
            )
            blend = self.nodes[corners.T]
            # One axis at a time, so that a flat stretch stays flat to the last digit.
            for share in shares:
                below, above, way = blend[::2], blend[1::2], share[:, None]
                blend = np.where(way < 1, below + way * (above - below), above)
            x[rows] = np.where(self.variables["is_interpolated"], blend[0], self.nodes[nearest])
            no_solution[rows] = (self.no_solution[corners] * weights > 0).any(axis=1)
        x = np.clip(x, self.variables["low"], self.variables["high"])
        return Answers(x, outside, no_solution)


Deployed = CompactPolicy | Table
