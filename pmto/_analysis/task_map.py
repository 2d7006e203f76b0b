"""Where in the task range there is no solution, the answers jump, or they sit on a bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto._analysis.sensitivity import answers_at, stops
from pmto._model import LIKELY, Predictor
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array, Choice, Space

MAP_SIDE = 17  # Each cell of a map costs an answer.
ON_BOUND = 1e-3  # As a share of the range.
LEAST_VALUES = 5  # With fewer, most values are at or beside an end.
JUMP = 0.12  # Of a variable's range.
HALVINGS = 4  # A steep slope is gone after so many, and a jump is not.


@dataclass(frozen=True)
class TaskGrid:
    """``tasks`` (n, T) run through ``axes``, the codes of one or two ``columns``, first fastest."""

    columns: list[int]
    axes: list[Array]
    tasks: Array

    @classmethod
    def of(cls, space: Space, columns: list[int], middle: Array, side: int = MAP_SIDE) -> TaskGrid:
        """The other task parameters are as in ``middle`` (T,)."""
        axes = [stops(space, column, side if columns[1:] else 3 * side) for column in columns]
        grids = np.meshgrid(*axes)
        tasks = np.tile(middle, (grids[0].size, 1))
        tasks[:, columns] = np.column_stack([grid.ravel() for grid in grids])
        return cls(columns, axes, tasks)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.tasks) // len(self.axes[0]), len(self.axes[0])


@dataclass(frozen=True)
class TaskMap:
    """``sides`` (n, S) are as ``bound_sides`` gives them. ``jumps`` (k, 2) are pairs of rows."""

    grid: TaskGrid
    no_solution: Mask
    sides: np.ndarray
    jumps: np.ndarray

    @classmethod
    def of(cls, model: Predictor, grid: TaskGrid, x: Array) -> TaskMap:
        """``x`` (n, S) are the answers to the grid's tasks."""
        hopeless = without_solution(model, x, grid.tasks)
        rows = np.arange(len(x)).reshape(grid.shape)
        pairs = [np.empty((0, 2), dtype=np.intp)]
        for column, lines in zip(grid.columns, (rows, rows.T), strict=False):
            if np.isinf(model.task.parameters[column].n_values):  # Or every change is a step.
                pairs.append(np.column_stack([lines[:, :-1].ravel(), lines[:, 1:].ravel()]))
        neighbours = np.vstack(pairs)
        neighbours = neighbours[~hopeless[neighbours].any(axis=1)]
        jumps = neighbours[_jumping(model, grid.tasks[neighbours], x[neighbours])]
        return cls(grid, hopeless, bound_sides(model.solution, x) * ~hopeless[:, None], jumps)


def without_solution(model: Predictor, x: Array, tasks: Array) -> Mask:
    """``x`` (n, S) are from ``answers_at``."""
    hopeless = np.isnan(x[:, 0])
    if (rows := ~hopeless).any():
        hopeless[rows] = model.feasible(x[rows], tasks[rows]) < LIKELY
    return hopeless


def bound_sides(space: Space, x: Array) -> np.ndarray:
    """Return (n, S): −1 where a variable is at its lower bound, 1 at its upper, and otherwise 0."""
    sides = np.zeros(x.shape, dtype=np.int64)
    for j, parameter in enumerate(space.parameters):
        unordered = isinstance(parameter, Choice) and not parameter.is_ordered
        if parameter.n_values >= LEAST_VALUES and not unordered:
            ends = parameter.to_unit(parameter.from_unit(np.array([0.0, 1.0])))
            sides[:, j] = (np.abs(parameter.to_unit(x[:, j])[:, None] - ends) <= ON_BOUND) @ [-1, 1]
    return sides


def _distances(space: Space, a: Array, b: Array) -> Array:
    """Return (n,): the largest change. One step of an ordered variable counts for nothing."""
    gaps = np.abs(space.to_unit(a) - space.to_unit(b))
    for j, parameter in enumerate(space.parameters):
        if isinstance(parameter, Choice) and not parameter.is_ordered:
            gaps[:, j] = gaps[:, j] > 0
        else:
            gaps[:, j] -= 1 / parameter.n_values
    return np.nan_to_num(gaps).max(axis=1)


def _jumping(model: Predictor, tasks: Array, x: Array) -> Mask:
    """Bisect between pairs of ``tasks`` (k, 2, T) with answers ``x`` (k, 2, S), in place."""
    space = model.solution
    for _ in range(HALVINGS):
        if not len(rows := np.flatnonzero(_distances(space, x[:, 0], x[:, 1]) > JUMP)):
            break
        middle = tasks[rows].mean(axis=1)
        found = answers_at(model, middle)
        nearer = np.argmin([_distances(space, found, x[rows, end]) for end in (0, 1)], axis=0)
        tasks[rows, nearer], x[rows, nearer] = middle, found
    return _distances(space, x[:, 0], x[:, 1]) > JUMP
