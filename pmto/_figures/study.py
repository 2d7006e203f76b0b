"""Figures of a study's results."""

from __future__ import annotations

import numpy as np

from pmto._analysis import (
    HeldOut,
    Progress,
)
from pmto._core import Definition, Front, Transfer, Validation
from pmto._engine import Engine, elites_of
from pmto._figures.canvas import Axes, short, show_parameter, spans_decades
from pmto._model import Predictor
from pmto.problems._definition import Goal
from pmto.problems._spaces import Array

MOST_DOTS = 20_000  # More would only cover each other.
MOST_NAMED_TASKS = 12
MOST_CELLS = 100


def objective_names(goal: Goal) -> list[str]:
    numbered = [f"objective {index + 1}" for index in range(len(goal))]
    return list(goal.names) or (numbered if len(goal) > 1 else ["value"])


def draw_forecasts(found: HeldOut, ax: Axes) -> Axes:
    ax.plot(found.real, found.expected, "o", markersize=3, rasterized=len(found.real) > 200)
    both = np.concatenate([found.real, found.expected])
    if spans_decades(both):
        ax.set(xscale="log", yscale="log")
    limits = (ax.get_xlim(), ax.get_ylim())
    ends = min(limits[0][0], limits[1][0]), max(limits[0][1], limits[1][1])
    ax.vlines(found.real, found.low, found.high, alpha=0.25, linewidth=1, rasterized=True)
    ax.plot(ends, ends, color="0.5", linewidth=1, zorder=0)
    ax.set(xlabel="Observed", ylabel="Predicted, with the 90 % interval", xlim=ends, ylim=ends)
    return ax


def draw_validation(found: Validation, ax: Axes) -> Axes:
    worked = [check for check in found.checks if check.trial.status == "ok"]
    columns = [[np.ravel(n)[0] for n in (c.trial.value, c.expected, c.low, c.high)] for c in worked]
    return draw_forecasts(HeldOut("", *np.reshape(columns, (-1, 4)).T), ax)


def draw_progress(found: Progress, ax: Axes) -> Axes:
    if found.dots:
        ax.plot(*found.dots, ".", color="0.65", markersize=3, label="Trial", rasterized=True)
    for curve, name in zip(found.curves.T, found.names, strict=True):
        ax.plot(found.evaluations, curve, ".-", markersize=4, label=short(name))
    if spans_decades(found.dots[1] if found.dots else found.curves):
        ax.set_yscale("log", nonpositive="clip")
    ax.set(xlabel="Evaluations", ylabel=found.label)
    ax.locator_params(axis="x", nbins=5, integer=True)
    if all(found.names) and len(ax.lines) > 1:
        ax.legend(fontsize="x-small", ncols=1 + len(ax.lines) // 5)
    return ax


def draw_front(found: Front, goal: Goal, ax: Axes, label: str | None = None) -> Axes:
    values, names = found.values[:: 1 + len(found) // MOST_DOTS], objective_names(goal)
    colour = {"c": values[:, 2]} if len(goal) > 2 else {}
    dots = ax.scatter(*values.T[:2], s=12, label=label, rasterized=len(values) > 200, **colour)
    if colour:
        ax.figure.colorbar(dots, ax=ax, label=short(names[2]))
    ax.locator_params(axis="x", nbins=5)
    ax.set(xlabel=short(names[0]), ylabel=short(names[1]))
    return ax


def draw_archive(engine: Engine, model: Predictor, columns: list[int], ax: Axes) -> Axes:
    """Map each task's best value over the task parameters ``columns``."""
    definition = engine.definition
    tasks, costs = _bests(engine, definition, model)
    values, name = costs * definition.goal.signs[0], short(objective_names(definition.goal)[0])
    size = float(np.clip(40_000 / len(tasks), 2, 30))
    if len(columns) == 1:
        ax.scatter(tasks[:, columns[0]], values, s=size, rasterized=True)
        ax.set_ylabel(name)
    else:
        norm = "log" if spans_decades(values) else "linear"
        dots = ax.scatter(*tasks.T[columns], s=size, c=values, norm=norm, lw=0, rasterized=True)
        ax.figure.colorbar(dots, ax=ax, label=name)
    for side, column in zip("xy", columns, strict=False):
        show_parameter(ax, side, model.task, column)
    return ax


def _bests(engine: Engine, definition: Definition, model: Predictor) -> tuple[Array, Array]:
    if (table := model.policy.elite_table) is not None:  # PT-ME's are the best of each cell.
        tasks, costs = model.task.from_features(table.tasks), table.costs.values[..., 0].min(axis=0)
    else:
        elites = elites_of(engine)
        tasks, costs = (
            definition.split(elites.points[elites.starts])[1],
            elites.scores[elites.starts, 0],
        )
    every = 1 + len(tasks) // MOST_DOTS
    return tasks[::every], costs[::every]


def draw_transfer(found: Transfer, ax: Axes) -> Axes:
    count = len(found.tasks)
    edges = np.arange(0, count, -(-count // MOST_CELLS))  # Many tasks are summed in blocks.
    cells = np.add.reduceat(np.add.reduceat(found.successes, edges, 0), edges, 1)
    extent = (-0.5, count - 0.5, count - 0.5, -0.5)
    image = ax.imshow(cells, cmap="Blues", vmin=0, extent=extent, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="Successful transfers")
    ax.set(xlabel="Source task", ylabel="Task that was helped")
    if count <= MOST_NAMED_TASKS:
        names = [short(t if isinstance(t, str) else place) for place, t in enumerate(found.tasks)]
        ax.set_xticks(range(count), names, rotation=90 * (max(map(len, names)) > 3))
        ax.set_yticks(range(count), names)
    return ax
