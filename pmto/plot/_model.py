"""Figures of a task model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pmto._analysis import model as insight
from pmto._model.task_model import TaskModel
from pmto._study import Study
from pmto.plot._canvas import Axes, given_or_new, short, show_parameter, spans_decades
from pmto.problems._base import one_of
from pmto.problems._spaces import Array, Choice, Space
from pmto.surrogates._policies.elites import EliteAnswers

MAP_SIDE, MOST_BARS = 17, 12


def model_of(source: Study | TaskModel) -> TaskModel:
    if not isinstance(source, Study | TaskModel):
        raise TypeError(f"expected a Study or a TaskModel, but got {source!r}")
    return source.task_model() if isinstance(source, Study) else source


def column_of(space: Space, name: str) -> int:
    return space.names.index(one_of(f"a {space.role} parameter", name, space.names))


def task_at(model: TaskModel, at: Mapping[str, Any] | None) -> Array:
    return model.task.read_one(model.task.by_name(insight.middle_task(model)) | dict(at or {}))


def ranked(shares: Array) -> list[int]:
    """Return the task parameters' columns, the most influential first."""
    return np.argsort(-shares.sum(axis=0), kind="stable").tolist()


def map_columns(model: TaskModel, against: str | Sequence[str] | None) -> list[int]:
    if against is None:
        few = len(model.task) <= 2
        return list(range(len(model.task))) if few else ranked(insight.influence(model))[:2]
    names = [against] if isinstance(against, str) else list(against)
    if len(set(names)) != len(names) or len(names) not in (1, 2):
        raise ValueError(f"against takes one or two task parameters, but got {against!r}")
    return [column_of(model.task, name) for name in names]


def solution(
    source: Study | TaskModel,
    variable: str | None = None,
    against: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    weights: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a solution variable against a task parameter; by default the first of each.

    The other task parameters are as ``at`` says, or in the middle. The band holds the values that
    the model cannot tell from the answer; for an evolutionary method, those of nearby elites.
    """
    model = model_of(source)
    row = column_of(model.solution, variable or model.solution.names[0])
    column = column_of(model.task, against or model.task.names[0])
    sweep = insight.Sweep.of(model, column, task_at(model, at), weights)
    return draw_sweep(sweep, row, given_or_new(ax))


def draw_sweep(sweep: insight.Sweep, variable: int, ax: Axes) -> Axes:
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


def uncertainty(
    source: Study | TaskModel,
    against: str | Sequence[str] | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    weights: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the width of the first objective's 90 % interval over one or two task parameters.

    By default those are the most influential. For an evolutionary method, the map shows how far
    the nearby elites' values disagree.
    """
    model = model_of(source)
    columns, middle = map_columns(model, against), task_at(model, at)
    axes = [insight.stops(model.task, c, MAP_SIDE * (3 - len(columns))) for c in columns]
    grids = np.meshgrid(*axes)
    tasks = np.tile(middle, (grids[0].size, 1))
    tasks[:, columns] = np.column_stack([grid.ravel() for grid in grids])
    widths, ax = insight.doubt(model, tasks, weights).reshape(grids[0].shape), given_or_new(ax)
    by_elites = isinstance(model._answers, EliteAnswers)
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


def influence(source: Study | TaskModel, *, ax: Axes | None = None) -> Axes:
    """Draw each task parameter's share in the change of the solution, and of the expected value."""
    model = model_of(source)
    return draw_influence(model, insight.influence(model), given_or_new(ax))


def draw_influence(model: TaskModel, shares: Array, ax: Axes) -> Axes:
    columns = ranked(shares)[:MOST_BARS]
    places = np.arange(len(columns))
    for share, offset, label in zip(shares, (-0.2, 0.2), ("Solution", "Value"), strict=True):
        ax.barh(places + offset, 100 * share[columns], 0.4, label=label)
    ax.set_yticks(places, [short(model.task.names[column]) for column in columns])
    ax.set(xlabel="Share of the change, %", ylim=(max(len(columns), 2) - 0.4, -0.6))
    ax.legend(fontsize="small")
    return ax
