"""Figures of a task model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from pmto._analysis import Sweep, TaskGrid, answers_at, influence_shares, middle_task
from pmto._figures import (
    Axes,
    column_of,
    draw,
    influence_chart,
    map_columns,
    sweep_chart,
    uncertainty_chart,
)
from pmto._model import Predictor, TaskModel, Weights
from pmto._study import Study
from pmto.problems._spaces import Array


def predictor_of(source: Study | TaskModel) -> Predictor:
    if not isinstance(source, Study | TaskModel):
        raise TypeError(f"expected a Study or a TaskModel, but got {source!r}")
    return source._engine.predictor() if isinstance(source, Study) else source._predictor


def task_at(model: Predictor, at: Mapping[str, Any] | None) -> Array:
    return model.task.read_one(model.task.by_name(middle_task(model)) | dict(at or {}))


def solution(
    source: Study | TaskModel,
    variable: str | None = None,
    against: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    weights: Weights | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a solution variable against a task parameter; by default the first of each.

    The other task parameters are as ``at`` says, or in the middle. The band holds the values that
    the model cannot tell from the answer; for an evolutionary method, those of nearby elites.
    """
    model = predictor_of(source)
    row = column_of(model.solution, variable or model.solution.names[0])
    column = column_of(model.task, against or model.task.names[0])
    sweep = Sweep.of(model, column, task_at(model, at), weights)
    return draw(sweep_chart(sweep, row), ax)


def uncertainty(
    source: Study | TaskModel,
    against: str | Sequence[str] | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    weights: Weights | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the width of the first objective's 90 % interval over one or two task parameters.

    By default those are the most influential. For an evolutionary method, the map shows how far
    the nearby elites' values disagree.
    """
    model = predictor_of(source)
    grid = TaskGrid.of(model.task, map_columns(model, against), task_at(model, at))
    x = answers_at(model, grid.tasks, weights)
    return draw(uncertainty_chart(model, grid, x, weights), ax)


def influence(source: Study | TaskModel, *, ax: Axes | None = None) -> Axes:
    """Draw each task parameter's share in the change of the solution, and of the expected value."""
    model = predictor_of(source)
    return draw(influence_chart(model, influence_shares(model)), ax)
