"""Figures of a study's results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmto._analysis import (
    LEAST_TO_HOLD_OUT,
    forecast_held_out,
    middle_task,
    progress_of,
)
from pmto._core import Front, Validation
from pmto._engine import Engine, transfer_of, validation_of
from pmto._figures import (
    Axes,
    archive_chart,
    draw,
    forecast_chart,
    front_chart,
    map_columns,
    progress_chart,
    transfer_chart,
    validation_chart,
)
from pmto._model import TaskModel
from pmto._study import Study
from pmto.plot._model import predictor_of
from pmto.problems._spaces import Points


def _engine_of(study: Any) -> Engine:
    if not isinstance(study, Study):
        raise TypeError(f"this figure needs a Study, but got {study!r}")
    engine = study._engine
    if not engine.n_succeeded:
        raise ValueError("a figure needs at least one successful evaluation; there is none")
    return engine


def held_out(study: Study, *, ax: Axes | None = None) -> Axes:
    """Draw the first objective's real values against forecasts by a model fitted without them.

    That takes a fit of its own. An evolutionary method's elites are forecast from the others.
    """
    engine = _engine_of(study)
    if (found := forecast_held_out(engine, engine.predictor())) is None:
        raise ValueError(f"holding out needs {LEAST_TO_HOLD_OUT} results, or elites")
    return draw(forecast_chart(found), ax)


def validation(source: Study | Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the first objective's real values in a validation against the expected ones."""
    found = source if isinstance(source, Validation) else validation_of(_engine_of(source))
    if found is None:
        raise ValueError("this study has no validation yet; study.validate makes one")
    return draw(validation_chart(found), ax)


def progress(study: Study, *, ax: Axes | None = None) -> Axes:
    """Draw the study's progress against evaluations.

    For a GP method, that is each trial's gap to the best that the task model expects for its
    task. For an evolutionary one, it is the best values so far, or the hypervolumes.
    """
    return draw(progress_chart(progress_of(_engine_of(study), None)), ax)


def front(source: Study | TaskModel, task: Points | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a task's Pareto front: the predicted one, or for unlike tasks the one that was found.

    By default the task is the middle one, or the first. A third objective is the colour.
    """
    definition = source._engine.definition if isinstance(source, Study) else None
    if isinstance(source, Study) and definition and not definition.has_task_parameters:
        codes = definition.read_task(0 if task is None else task)
        key, goal = definition.shown_task(codes), definition.goal_at(codes)
        found = {each.task: each for each in source.pareto()}.get(key)
        found = found or Front(key, [], np.empty((0, len(goal))))
    else:
        model = predictor_of(source)
        task = model.task.point(middle_task(model)) if task is None else task
        goal, found = model.definition.goal, TaskModel(model).front(task)
    if len(goal) < 2:
        raise ValueError("a Pareto front needs several objectives, and this task has one")
    return draw(front_chart({"": found}, goal), ax)


def archive(
    study: Study, against: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Map each task's best value over one or two task parameters: by default the most influential.

    With several objectives, it is the best of the first.
    """
    engine = _engine_of(study)
    model = engine.predictor()
    return draw(archive_chart(engine, model, map_columns(model, against)), ax)


def transfer(study: Study, *, ax: Axes | None = None) -> Axes:
    """Draw who helped whom: the successful transfers from each task to each other."""
    return draw(transfer_chart(transfer_of(_engine_of(study))), ax)
