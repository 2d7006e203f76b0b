"""Figures of a task model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmto._analysis import Sweep, influence_shares, interval_widths, stops
from pmto._figures.canvas import Axes, short, show_parameter, spans_decades
from pmto._model import Predictor
from pmto.problems._base import one_of
from pmto.problems._spaces import Array, Choice, Space

MAP_SIDE = 17  # Each cell of a map costs an answer.
MOST_BARS = 12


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


def draw_sweep(sweep: Sweep, variable: int, ax: Axes) -> Axes:
    model, across = sweep.model, sweep.tasks[:, sweep.column]
    apart = isinstance(model.task.parameters[sweep.column], Choice)
    is_choice = isinstance(model.solution.parameters[variable], Choice)
    [line] = ax.plot(across, sweep.x[:, variable], "o" if apart or is_choice else "-", markersize=4)
    if not is_choice:
        shade = {"color": line.get_color(), "alpha": 0.2, "linewidth": 8 * apart}
        (ax.vlines if apart else ax.fill_between)(across, *sweep.band(variable), **shade)
    show_parameter(ax, "x", model.task, sweep.column)
    show_parameter(ax, "y", model.solution, variable)
    return ax


def draw_influence(model: Predictor, shares: Array, ax: Axes) -> Axes:
    columns = ranked(shares)[:MOST_BARS]
    places = np.arange(len(columns))
    for share, offset, label in zip(shares, (-0.2, 0.2), ("Solution", "Value"), strict=True):
        ax.barh(places + offset, 100 * share[columns], 0.4, label=label)
    ax.set_yticks(places, [short(model.task.names[column]) for column in columns])
    ax.set(xlabel="Share of the change, %", ylim=(max(len(columns), 2) - 0.4, -0.6))
    ax.legend(fontsize="small")
    return ax


def draw_uncertainty(
    model: Predictor, columns: list[int], middle: Array, weights: Any, ax: Axes
) -> Axes:
    """Map the task parameters ``columns``, with the others as in ``middle`` (T,)."""
    axes = [stops(model.task, c, MAP_SIDE * (3 - len(columns))) for c in columns]
    grids = np.meshgrid(*axes)
    tasks = np.tile(middle, (grids[0].size, 1))
    tasks[:, columns] = np.column_stack([grid.ravel() for grid in grids])
    widths = interval_widths(model, tasks, weights).reshape(grids[0].shape)
    by_elites = model.policy.kind == "elites"
    label = "Spread of nearby elites" if by_elites else "Width of the 90 % interval"
    if len(columns) == 1:
        ax.plot(axes[0], widths, ".-")
        ax.set_ylabel(label)
        ax.set_ylim(bottom=0)
    else:
        norm = "log" if spans_decades(widths) else "linear"
        mesh = ax.pcolormesh(*axes, widths, cmap="YlOrRd", norm=norm, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=label)
    for side, column in zip("xy", columns, strict=False):
        show_parameter(ax, side, model.task, column)
    return ax
