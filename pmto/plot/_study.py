"""Figures of a study's results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmto._analysis import held_out as _held_out
from pmto._analysis import progress as _progress
from pmto._analysis.model import middle_task
from pmto._core import Definition, Front, TaskSet, Transfer
from pmto._model.task_model import TaskModel
from pmto._running.validation import Validation
from pmto._study import Study
from pmto.plot._canvas import Axes, given_or_new, short, show_parameter, spans_decades
from pmto.plot._model import map_columns, model_of
from pmto.problems._definition import Goal
from pmto.problems._spaces import Array
from pmto.surrogates._policies.elites import EliteAnswers

MOST_DOTS, MOST_NAMED_TASKS, MOST_CELLS = 20_000, 12, 100


def _a_study(study: Any) -> Study:
    if not isinstance(study, Study):
        raise TypeError(f"this figure needs a Study, but got {study!r}")
    if study.n_evaluations == study._ledger.history.n_failed:
        raise ValueError("a figure needs at least one successful evaluation; there is none")
    return study


def objective_names(goal: Goal) -> list[str]:
    numbered = [f"objective {index + 1}" for index in range(len(goal))]
    return list(goal.names) or (numbered if len(goal) > 1 else ["value"])


def held_out(study: Study, *, ax: Axes | None = None) -> Axes:
    """Draw the first objective's real values against forecasts by a model fitted without them.

    That takes a fit of its own. An evolutionary method's elites are forecast from the others.
    """
    if (found := _held_out.held_out(_a_study(study), study.task_model())) is None:
        raise ValueError(f"holding out needs {_held_out.LEAST_RESULTS} results, or elites")
    return draw_forecasts(found, given_or_new(ax))


def validation(source: Study | Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the first objective's real values in a validation against the expected ones."""
    found = source if isinstance(source, Validation) else _a_study(source).validation
    if found is None:
        raise ValueError("this study has no validation yet; study.validate makes one")
    worked = [check for check in found.checks if check.trial.status == "ok"]
    columns = [[np.ravel(n)[0] for n in (c.trial.value, c.expected, c.low, c.high)] for c in worked]
    return draw_forecasts(_held_out.HeldOut("", *np.reshape(columns, (-1, 4)).T), given_or_new(ax))


def draw_forecasts(found: _held_out.HeldOut, ax: Axes) -> Axes:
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


def progress(study: Study, *, ax: Axes | None = None) -> Axes:
    """Draw the study's progress against evaluations.

    For a GP method, that is each trial's gap to the best that the task model expects for its
    task. For an evolutionary one, it is the best values so far, or the hypervolumes.
    """
    return draw_progress(_progress.progress(_a_study(study), None), given_or_new(ax))


def draw_progress(found: _progress.Progress, ax: Axes) -> Axes:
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


def front(source: Study | TaskModel, task: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw a task's Pareto front: the predicted one, or for unlike tasks the one that was found.

    By default the task is the middle one, or the first. A third objective is the colour.
    """
    if isinstance(source, Study) and isinstance(definition := source._definition, TaskSet):
        member = definition.member_at(definition.read_task(0 if task is None else task))
        found = {each.task: each for each in source.pareto()}.get(member.key)
        goal, found = member.goal, found or Front(member.key, [], np.empty((0, len(member.goal))))
    else:
        model = model_of(source)
        task = model.task.point(middle_task(model)) if task is None else task
        goal, found = model._definition.goal, model.front(task)
    if len(goal) < 2:
        raise ValueError("a Pareto front needs several objectives, and this task has one")
    return draw_front(found, goal, given_or_new(ax))


def draw_front(found: Front, goal: Goal, ax: Axes, label: str | None = None) -> Axes:
    values, names = found.values[:: 1 + len(found) // MOST_DOTS], objective_names(goal)
    colour = {"c": values[:, 2]} if len(goal) > 2 else {}
    dots = ax.scatter(*values.T[:2], s=12, label=label, rasterized=len(values) > 200, **colour)
    if colour:
        ax.figure.colorbar(dots, ax=ax, label=short(names[2]))
    ax.locator_params(axis="x", nbins=5)
    ax.set(xlabel=short(names[0]), ylabel=short(names[1]))
    return ax


def archive(
    study: Study, against: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Map each task's best value over one or two task parameters: by default the most influential.

    With several objectives, it is the best of the first.
    """
    model = _a_study(study).task_model()
    columns, definition, ax = map_columns(model, against), study._definition, given_or_new(ax)
    tasks, costs = _bests(study, definition, model)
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


def _bests(study: Study, definition: Definition, model: TaskModel) -> tuple[Array, Array]:
    if isinstance(model._answers, EliteAnswers):  # PT-ME's are the best of each cell.
        table = model._answers.table
        tasks, costs = model.task.from_features(table.tasks), table.costs.values[..., 0].min(axis=0)
    else:
        elites = study._elites()
        tasks, costs = (
            definition.split(elites.points[elites.starts])[1],
            elites.scores[elites.starts, 0],
        )
    every = 1 + len(tasks) // MOST_DOTS
    return tasks[::every], costs[::every]


def transfer(study: Study, *, ax: Axes | None = None) -> Axes:
    """Draw who helped whom: the successful transfers from each task to each other."""
    return draw_transfer(_a_study(study).transfer(), given_or_new(ax))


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
