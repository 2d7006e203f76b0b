"""Charts of a study's results."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pmto._analysis import HeldOut, Progress
from pmto._core import Check, Front, Transfer, Validation, listed, objective_names
from pmto._engine import Engine, elites_of
from pmto._figures.chart import (
    ALARM,
    INK,
    MUTED,
    Axis,
    Chart,
    Mark,
    padded,
    parameter_axis,
    short,
    spans_decades,
)
from pmto._model import Predictor
from pmto.problems._definition import Goal
from pmto.problems._spaces import Array

MOST_DOTS = 5000  # More would only cover each other.
MOST_NAMED_TASKS = 12
MOST_CELLS = 100
BROKE_A_LIMIT = "Broke a limit"


def forecast_chart(found: HeldOut) -> Chart:
    both = np.concatenate([found.real, found.expected])
    limits = padded(both, log := spans_decades(both))
    marks = [
        Mark("points", found.real, found.expected),
        Mark("whiskers", found.real, found.low, found.high),
        Mark("line", limits or both[:1], limits or both[:1], colour=MUTED),
    ]
    across = Axis("Observed", log, limits=limits)
    return Chart(across, replace(across, label="Predicted, with the 90 % interval"), marks)


def validation_chart(found: Validation) -> Chart:
    worked = [check for check in found.checks if check.trial.status == "ok"]
    columns = [[np.ravel(n)[0] for n in (c.trial.value, c.expected, c.low, c.high)] for c in worked]
    real, expected, *ends = np.reshape(columns, (-1, 4)).T
    chart = forecast_chart(HeldOut("", real, expected, *ends))
    answers, *rest = chart.marks
    marks = [replace(answers, notes=list(map(_about, worked)), label="Answer"), *rest]
    if broken := [row for row, check in enumerate(worked) if check.trial.feasible is False]:
        notes, place = [_about(worked[row]) for row in broken], (real[broken], expected[broken])
        marks.append(Mark("dots", *place, label=BROKE_A_LIMIT, colour=ALARM, notes=notes))
    return replace(chart, marks=marks)


def _about(check: Check) -> str:
    task = check.trial.task
    return f"Trial {check.trial.id}" + (f": {listed(task)}" if isinstance(task, dict) else "")


def limit_chart(
    engine: Engine,
    model: Predictor,
    place: int,
    column: int,
    answers: Array,
    validation: Validation | None,
) -> Chart:
    """Show the output of the goal's limit at ``place`` against the task parameter ``column``.

    That is what is expected of the points ``answers`` (n, W), or else what the elites gave.
    """
    definition, history = engine.definition, engine.history
    limit, result = definition.goal.limits[place], len(definition.goal) + place
    across = len(definition.solution) + column
    forecasts = model.outputs(*definition.split(answers)) if len(answers) else {}
    if limit.name in forecasts:
        values, low, high = limit.worst_forecast(forecasts[limit.name]).T
        marks = [
            Mark("points", answers[:, across], values, label="Expected of an answer"),
            Mark("whiskers", answers[:, across], low, high),
        ]
    else:
        ids = elites_of(engine).ids
        ids = ids[:: 1 + len(ids) // MOST_DOTS]
        spot = model.tasks_of(history.points[ids])[:, column], history.values[ids, result]
        marks = [Mark("points", *spot, label="Best trial of a task")]
    checks = [c for c in validation.checks if c.trial.status == "ok"] if validation else []
    ids = np.array([check.trial.id for check in checks], dtype=np.int64)
    real, (least, most) = history.values[ids, result], limit.bounds
    broken = (real < least) | (real > most)
    for rows, label, colour in ((~broken, "Validated", INK), (broken, BROKE_A_LIMIT, ALARM)):
        if rows.any():
            notes = [_about(checks[row]) for row in np.flatnonzero(rows)]
            spot = model.tasks_of(history.points[ids[rows]])[:, column], real[rows]
            marks.append(Mark("dots", *spot, label=label, colour=colour, notes=notes))
    marks += [Mark("rule", [], [level], colour=ALARM) for level in limit[1:] if level is not None]
    heights = np.concatenate([mark.y for mark in marks if mark.kind != "whiskers"])
    height = Axis(short(limit.name), limits=padded(heights))
    return Chart(parameter_axis(model.task, column), height, marks)


def progress_chart(found: Progress) -> Chart:
    marks = [Mark("points", *found.dots, label="Trial", colour=MUTED)] if found.dots else []
    marks += [
        Mark("line", found.evaluations, curve, label=short(name) * all(found.names))
        for curve, name in zip(found.curves.T, found.names, strict=True)
    ]
    log = spans_decades(found.dots[1] if found.dots else found.curves)
    return Chart(Axis("Evaluations", whole=True), Axis(found.label, log), marks)


def regret_chart(spent: Array, figures: Array, unit: str) -> Chart:
    """``figures`` (n, 2) are the expected regret and its bound, after ``spent`` (n,)."""
    marks = [
        Mark("line", spent, figures[:, 0], label="Expected"),
        Mark("line", spent, figures[:, 1], label="90 % bound", colour=MUTED),
    ]
    return Chart(Axis(unit, whole=True), Axis("Regret", bool(figures.min() > 0)), marks)


def front_chart(fronts: Mapping[str, Front], goal: Goal) -> Chart:
    """``fronts`` go by their labels. A third objective is the colour."""
    names, marks = [Axis(short(name)) for name in objective_names(goal)], []
    for label, front in fronts.items():
        first, second, *rest = front.values[:: 1 + len(front) // MOST_DOTS].T
        marks.append(Mark("dots", first, second, values=rest[0] if rest else None, label=label))
    return Chart(names[0], names[1], marks, names[2] if len(goal) > 2 else None)


def archive_chart(engine: Engine, model: Predictor, columns: list[int]) -> Chart:
    """Map each task's best value over the task parameters ``columns``."""
    definition = engine.definition
    tasks, costs = _bests(engine, model)
    values, name = costs * definition.goal.signs[0], short(objective_names(definition.goal)[0])
    across, *up = (parameter_axis(model.task, column) for column in columns)
    if not up:
        return Chart(across, Axis(name), [Mark("dots", tasks[:, columns[0]], values)])
    dots = Mark("dots", tasks[:, columns[0]], tasks[:, columns[1]], values=values)
    return Chart(across, up[0], [dots], Axis(name, spans_decades(values)))


def _bests(engine: Engine, model: Predictor) -> tuple[Array, Array]:
    if (table := model.policy.elite_table) is not None:  # PT-ME's are the best of each cell.
        tasks, costs = model.task.from_features(table.tasks), table.costs.values[..., 0].min(axis=0)
    else:
        elites = elites_of(engine)
        tasks, costs = (
            model.tasks_of(elites.points[elites.starts]),
            elites.scores[elites.starts, 0],
        )
    every = 1 + len(tasks) // MOST_DOTS
    return tasks[::every], costs[::every]


def transfer_chart(found: Transfer) -> Chart:
    count = len(found.tasks)
    size = -(-count // MOST_CELLS)  # Many tasks are summed in blocks.
    edges = np.arange(0, count, size)
    cells = np.add.reduceat(np.add.reduceat(found.successes, edges, 0), edges, 1)
    names = [short(t if isinstance(t, str) else place) for place, t in enumerate(found.tasks)]
    ticks = list(enumerate(names)) if count <= MOST_NAMED_TASKS else None
    middles = edges + (size - 1) / 2
    return Chart(
        Axis("Source task", whole=True, ticks=ticks),
        Axis("Task that was helped", whole=True, ticks=ticks, limits=(count - 0.5, -0.5)),
        [Mark("image", middles, middles, values=cells)],
        Axis("Successful transfers"),
    )
