"""Charts of a task model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmto._analysis import Sweep, TaskGrid, TaskMap, influence_shares, interval_widths
from pmto._figures.chart import (
    ALARM,
    CALM,
    CAUTION,
    INK,
    Axis,
    Chart,
    Mark,
    parameter_axis,
    short,
    spans_decades,
)
from pmto._model import Predictor
from pmto.problems._base import one_of
from pmto.problems._spaces import Array, Choice, Space

MOST_BARS = 12
KINDS_OF_TASK = (("Inside the bounds", CALM), ("On a bound", CAUTION), ("No solution", ALARM))


def column_of(space: Space, name: str) -> int:
    return space.names.index(one_of(f"a {space.role} parameter", name, space.names))


def ranked(shares: Array) -> list[int]:
    """Return the task parameters' columns, the most influential first."""
    return np.argsort(-shares.sum(axis=0), kind="stable").tolist()


def map_columns(model: Predictor, against: str | Sequence[str] | None) -> list[int]:
    if against is None:
        few = len(model.task) <= 2
        return list(range(len(model.task))) if few else ranked(influence_shares(model))[:2]
    names = [against] if isinstance(against, str) else list(against)
    if len(set(names)) != len(names) or len(names) not in (1, 2):
        raise ValueError(f"against takes one or two task parameters, but got {against!r}")
    return [column_of(model.task, name) for name in names]


def sweep_chart(sweep: Sweep, variable: int) -> Chart:
    model, across = sweep.model, sweep.tasks[:, sweep.column]
    apart = isinstance(model.task.parameters[sweep.column], Choice)
    is_choice = isinstance(model.solution.parameters[variable], Choice)
    marks = [Mark("points" if apart or is_choice else "line", across, sweep.x[:, variable])]
    if not is_choice:
        low, high = sweep.band(variable)
        marks.append(Mark("whiskers" if apart else "band", across, low, high))
    axes = parameter_axis(model.task, sweep.column), parameter_axis(model.solution, variable)
    return Chart(*axes, marks)


def influence_chart(model: Predictor, shares: Array) -> Chart:
    columns = ranked(shares)[:MOST_BARS]
    names = [short(model.task.names[column]) for column in columns]
    marks = [
        Mark("bars", 100 * share[columns], np.arange(len(columns)) + offset, label=label)
        for share, offset, label in zip(shares, (-0.2, 0.2), ("Solution", "Value"), strict=True)
    ]
    down = Axis("", ticks=list(enumerate(names)), limits=(max(len(columns), 2) - 0.4, -0.6))
    return Chart(Axis("Share of the change, %", limits=(0, 105)), down, marks)


def uncertainty_chart(model: Predictor, grid: TaskGrid, x: Array, weights: Any = None) -> Chart:
    """``x`` (n, S) are the answers to the grid's tasks."""
    widths = interval_widths(model, grid.tasks, x, weights)
    by_elites = model.policy.kind == "elites"
    label = "Spread of nearby elites" if by_elites else "Width of the 90 % interval"
    across, *up = (parameter_axis(model.task, column) for column in grid.columns)
    if not up:
        top = float(np.nanmax(widths, initial=0))
        height = Axis(label, limits=(0, 1.05 * top) if top else None)
        return Chart(across, height, [Mark("line", grid.axes[0], widths)])
    cells = Mark("cells", grid.axes[0], grid.axes[1], values=widths.reshape(grid.shape))
    return Chart(across, up[0], [cells], Axis(label, spans_decades(widths)))


def task_map_chart(model: Predictor, found: TaskMap) -> Chart:
    """With one task parameter, the map is a strip."""
    grid, names = found.grid, model.solution.names
    notes = [
        "No solution"
        if hopeless
        else "\n".join(
            f"{names[j]} at its {'upper' if sides[j] > 0 else 'lower'} bound"
            for j in np.flatnonzero(sides)[:MOST_BARS]
        )
        for hopeless, sides in zip(found.no_solution, found.sides, strict=True)
    ]
    kinds = np.where(found.no_solution, 2, found.sides.any(axis=1)).reshape(grid.shape)
    across, *up = (parameter_axis(model.task, column) for column in grid.columns)
    rows = grid.axes[1] if up else np.zeros(1)
    marks = [Mark("cells", grid.axes[0], rows, values=kinds, notes=notes, kinds=KINDS_OF_TASK)]
    if len(found.jumps):
        between = grid.tasks[found.jumps].mean(axis=1)[:, grid.columns].T
        heights = between[1] if up else 0 * between[0]
        marks.append(Mark("points", between[0], heights, label="The answer jumps", colour=INK))
    return Chart(across, up[0] if up else Axis("", ticks=[]), marks)
