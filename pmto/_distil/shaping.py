"""A table's shape in numbers: limits on the steps between its nodes, and its roughness.

``nodes`` is (N, S), as codes. Where they are flattened, a node's variables stand together.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto._deploy import Table, why_not_single
from pmto._distil.shape import Shape, levels
from pmto._distil.variables import Variables
from pmto.problems._spaces import Array, Choice, Space


class Roughness:
    """How far each node lies off the line through its two neighbours, along each ordered axis.

    Those are second differences on an even grid. Variables and task parameters count in unit
    coordinates.
    """

    def __init__(self, table: Table, task: Space, variables: Variables) -> None:
        from scipy import sparse

        self.variables, counts = variables, table.axes["count"]
        parts = [sparse.csr_array((0, len(table.nodes)))]
        for j in np.flatnonzero(Variables(task).ordered & (counts > 2)).tolist():
            gaps = np.diff(task.parameters[j].to_unit(table.axis_codes(j)))
            rises = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(len(gaps), counts[j]))
            slopes = (sparse.diags_array(gaps.mean() / gaps) @ rises).tocsr()
            before, after = (
                sparse.eye_array(each.prod()) for each in (counts[:j], counts[j + 1 :])
            )
            bends = sparse.kron(before, slopes[1:] - slopes[:-1], "csr")
            parts.append(sparse.kron(bends, after, "csr"))
        self.matrix = sparse.vstack(parts, "csr")
        self.count = max(1, self.matrix.shape[0] * int(variables.ordered.sum()))

    def bends(self, nodes: Array) -> Array:
        """Return (Q, S)."""
        return self.matrix @ (self.variables.space.to_unit(nodes) * self.variables.ordered)

    def __call__(self, nodes: Array) -> float:
        """Return the root of the mean square."""
        return float(np.sqrt(np.square(self.bends(nodes)).sum() / self.count))


class StepLimits:
    """For E pairs of neighbours: a variable's level may rise by ``low`` to ``high`` between them.

    ``starts`` and ``ends`` (E,) count the flattened nodes.
    """

    def __init__(self, shape: Shape, table: Table, task: Space, variables: Variables) -> None:
        self.variables, space = variables, variables.space
        numbers, found = np.arange(len(table.nodes)), [np.empty((4, 0))]
        real = np.float64 if why_not_single(task, space) else np.float32
        for j, along in np.argwhere(np.isfinite(shape.slopes).any(axis=0)):
            _, count, stride, _ = table.axes[along].tolist()
            axis = levels(task.parameters[along], table.axis_codes(along))
            place = numbers // stride % count
            starts, place = numbers[place < count - 1], place[place < count - 1]
            ends = np.abs(levels(space.parameters[j], space.code_bounds[:, j]))
            whole = variables.stepped[j] and not np.any(self._allowed(j) % 1)
            least, most = (
                _largest_rises(abs(slope), axis, 0 if whole else ends.max(), real)[place]
                for slope in shape.slopes[:, j, along]
            )
            flat = starts * len(space) + j
            found.append(np.array([flat, flat + stride * len(space), -least, most]))
        starts, ends, self.low, self.high = np.hstack(found)
        self.starts, self.ends = starts.astype(np.intp), ends.astype(np.intp)
        self.columns = np.unique(self.starts % len(space))

    def _allowed(self, j: int) -> Array:
        """Return a choice's levels in order, or a range's step."""
        parameter: Any = self.variables.space.parameters[j]
        if isinstance(parameter, Choice):
            return np.sort(levels(parameter, parameter.every_code()))
        return np.array([parameter.spacing])

    def _levels(self, nodes: Array) -> Array:
        pairs = zip(self.variables.space.parameters, nodes.T, strict=True)
        return np.column_stack([levels(parameter, codes) for parameter, codes in pairs])

    def excess(self, nodes: Array) -> Array:
        """Return how far each rise (E,) lies above its limits, or below them if negative."""
        flat = self._levels(nodes).ravel()
        rises = flat[self.ends] - flat[self.starts]
        return rises - np.clip(rises, self.low, self.high)

    def units(self, nodes: Array) -> Array:
        """Return the rises (E,) that would cross a variable's range, at its scale around here."""
        space = self.variables.space
        stretch = self.variables.stretch(nodes)
        for j in self.columns:
            if isinstance(space.parameters[j], Choice):
                stretch[:, j] = np.ptp(self._allowed(j))
        least = np.minimum(stretch.ravel()[self.starts], stretch.ravel()[self.ends])
        return np.where(least > 0, least, 1)

    def met(self, nodes: Array, share: float = 0.5) -> Array:
        """Return nodes that keep the limits exactly.

        With a ``share`` of 0 they are the highest that lie nowhere above ``nodes``, and with 1 the
        lowest that lie nowhere below.
        """
        if not self.excess(nodes).any():
            return nodes
        given = self._levels(nodes)
        below, above = self._envelope(given, -1), self._envelope(given, 1)
        found = self._envelope(np.clip(below + share * (above - below), below, above), -1)
        for j, parameter in enumerate(self.variables.space.parameters):
            if isinstance(parameter, Choice):
                every = levels(parameter, parameter.every_code())
                found[:, j] = every.argsort()[np.searchsorted(np.sort(every), found[:, j])]
        return found

    def _envelope(self, given: Array, side: int) -> Array:
        """Move levels (N, S) to one ``side``, each no further than its neighbours demand."""
        found, pick = given.copy(), np.maximum if side > 0 else np.minimum
        forward, back = (self.low, -self.high) if side > 0 else (self.high, -self.low)
        while True:
            before, flat = found.copy(), found.reshape(-1)
            pick.at(flat, self.ends, flat[self.starts] + forward)
            pick.at(flat, self.starts, flat[self.ends] + back)
            for j in self.columns[self.variables.stepped[self.columns]]:
                found[:, j] = self._snapped(j, found[:, j], side)
            if (found == before).all():
                return found

    def _snapped(self, j: int, values: Array, side: int) -> Array:
        parameter: Any = self.variables.space.parameters[j]
        if isinstance(parameter, Choice):
            allowed = side * self._allowed(j)[::side]
            return side * allowed[np.searchsorted(allowed, side * values)]
        near = parameter.nearest(values)
        return np.where(side * near < side * values, parameter.moved(near, side), near)


def _largest_rises(slope: float, axis: Array, size: float, real: Any) -> Array:
    """Return the rise in each cell that keeps a ``slope``, also with all numbers as ``real``.

    ``size`` is that of the variable's values, or 0 if rounding cannot change them.
    """
    if np.isinf(slope):
        return np.full(len(axis) - 1, np.inf)
    gaps = np.minimum(np.diff(axis), np.diff(axis.astype(real).astype(np.float64)))
    return np.maximum(slope * gaps - 3 * float(np.finfo(real).eps) * size, 0)


@dataclass(frozen=True, eq=False)
class Penalty:
    """What a fit adds to its mean loss: a sum of squares, of the broken steps and of the bends.

    ``units`` (E,) are the steps'.
    """

    steps: StepLimits
    roughness: Roughness
    units: Array
    stiffness: float = 0.0
    smoothing: float = 0.0

    def _weights(self, nodes: Array) -> tuple[Array, float]:
        return self.stiffness / len(nodes) / self.units**2, self.smoothing / self.roughness.count

    def _terms(self, nodes: Array) -> tuple[Array, Array]:
        of_steps, of_bends = self._weights(nodes)
        bends = np.square(self.roughness.bends(nodes)).sum(axis=1)
        return of_steps * np.square(self.steps.excess(nodes)), of_bends * bends

    def __call__(self, nodes: Array) -> float:
        return float(sum(each.sum() for each in self._terms(nodes)))

    def around(self, nodes: Array) -> Array:
        """Return the sum (N,) of the terms that each node has a part in."""
        steps, bends = self._terms(nodes)
        total = (self.roughness.matrix != 0).T @ bends
        for flat in (self.steps.starts, self.steps.ends):
            total += np.bincount(flat // nodes.shape[1], steps, len(nodes))
        return np.asarray(total)

    def derivatives(self, nodes: Array) -> tuple[Array, Any]:
        """Return the gradient (N, S), and the sparse Gauss-Newton matrix (N·S, N·S)."""
        from scipy import sparse

        (of_steps, of_bends), steps = self._weights(nodes), self.steps
        excess, stretch = steps.excess(nodes), self.roughness.variables.stretch(nodes).ravel()
        broken, unit = np.flatnonzero(excess), sparse.eye_array(nodes.size, format="csr")
        rises = unit[steps.ends[broken]] - unit[steps.starts[broken]]
        gradient = rises.T @ (of_steps * excess)[broken]
        matrix = rises.T @ sparse.diags_array(of_steps[broken]) @ rises
        if of_bends:
            bends = sparse.kron(self.roughness.matrix, sparse.eye_array(nodes.shape[1]), "csr")
            bends = bends @ sparse.diags_array(1 / np.where(stretch > 0, stretch, np.inf))
            gradient = gradient + of_bends * (bends.T @ self.roughness.bends(nodes).ravel())
            matrix = matrix + of_bends * (bends.T @ bends)
        return 2 * gradient.reshape(nodes.shape), 2 * matrix.tocsr()
