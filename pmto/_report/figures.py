"""Which charts a study's report has, and their form in the page."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto._analysis import Sweep, TaskGrid, TaskMap, answers_at, middle_task, regret_course, stops
from pmto._core import listed, objective_names
from pmto._engine import fronts_of, transfer_of
from pmto._figures import (
    Chart,
    Mark,
    archive_chart,
    forecast_chart,
    front_chart,
    influence_chart,
    limit_chart,
    progress_chart,
    ranked,
    regret_chart,
    short,
    sweep_chart,
    task_map_chart,
    transfer_chart,
    uncertainty_chart,
    validation_chart,
)
from pmto._model import Predictor
from pmto._report.findings import Findings
from pmto.methods._evolutionary import Evolutionary
from pmto.problems._spaces import Array

MOST_PANELS, MOST_FRONTS = 72, 6
NUMBERS = ("x", "y", "upper", "values")  # The arrays of a mark.
DIGITS = 5  # Of the spread of a chart's numbers.


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    chart: Chart

    @property
    def data(self) -> dict[str, Any]:
        """What charts.js reads."""
        chart = self.chart
        axes = {"x": vars(chart.x), "y": vars(chart.y), "scale": chart.scale and vars(chart.scale)}
        return axes | {"marks": list(map(_mark_data, chart.marks))}


def _mark_data(mark: Mark) -> dict[str, Any]:
    parts = {name: part for name, part in vars(mark).items() if part is not None}
    return parts | {name: _rounded(parts[name]) for name in NUMBERS if name in parts}


def _rounded(numbers: Any) -> list[float | None]:
    flat = np.ravel(numbers).astype(np.float64)
    finite, digits = flat[np.isfinite(flat)] / 2, 17
    if len(finite) and (spread := np.ptp(finite)):
        digits = min(DIGITS + 1 + int(np.log10(max(np.abs(finite).max() / spread, 1))), digits)
    return [float(f"{each:.{digits}g}") if abs(each) < 1e308 else None for each in flat.tolist()]


def _first(found: Findings) -> str:
    """What a title adds where a figure shows only the first of several objectives."""
    goal = found.definition.goal
    return f": {objective_names(goal)[0]}" if len(goal) > 1 else ""


def of_answers(found: Findings, model: Predictor, shares: Array) -> Iterator[Figure]:
    """``shares`` are the task parameters' influences."""
    engine, definition, columns = found.engine, found.definition, sorted(ranked(shares)[:2])
    grid = TaskGrid.of(model.task, columns, middle_task(model))
    x = answers_at(model, grid.tasks)
    rest = " The other task parameters are in the middle." * (len(model.task) > 2)
    rest += " The objectives have equal weights." * (definition.n_objectives > 1)
    caption = "Where a task has no solution, an answer sits on a bound, or the answers jump."
    yield Figure(
        "The task range", caption + rest, task_map_chart(model, TaskMap.of(model, grid, x))
    )
    points, hopeless = found.sample
    for place, limit in enumerate(definition.goal.limits):
        chart = limit_chart(
            engine, model, place, ranked(shares)[0], points[~hopeless], found.validation
        )
        yield Figure(f"Limit: {limit}", "For tasks all over the range. The limit is dashed.", chart)
    if found.validation:
        caption = "The model's answers to fresh tasks. A dot on the line was foreseen exactly."
        yield Figure(f"Validation{_first(found)}", caption, validation_chart(found.validation))
    if held := found.held_out:
        caption = f"{len(held.real)} {held.what}, forecast by a model fitted without them."
        yield Figure(f"Predicted against observed{_first(found)}", caption, forecast_chart(held))
    caption = f"The answer's value is least certain where this is high.{rest}"
    yield Figure(
        f"Where the model is unsure{_first(found)}", caption, uncertainty_chart(model, grid, x)
    )
    if len(model.task) > 1:
        caption = "How much of the change in the answers is due to each."
        yield Figure("Which task parameters matter", caption, influence_chart(model, shares))
    if isinstance(engine.method, Evolutionary) or definition.tasks is not None:
        caption = "The best value found for each task."
        yield Figure("The archive", caption, archive_chart(engine, model, columns))
    if definition.n_objectives > 1:
        caption = "As predicted, for tasks that differ in the most influential parameter."
        yield Figure("Pareto fronts", caption, _predicted_fronts(model, ranked(shares)[0]))


def _predicted_fronts(model: Predictor, column: int) -> Chart:
    task, name, goal = middle_task(model), model.task.names[column], model.definition.goal
    codes, fronts = stops(model.task, column, 5)[:5] if len(goal) == 2 else task[[column]], {}
    for task[column] in codes:
        if np.isfinite(answers_at(model, task[None])).all():
            fronts[short(listed({name: model.task.by_name(task)[name]}))] = model.front(task)
    return front_chart(fronts, goal)


def of_search(found: Findings) -> Iterator[Figure]:
    engine, definition, method = found.engine, found.definition, found.engine.method
    if found.model and found.model.regrets:
        spent, figures = regret_course(engine, found.model)
        if len(spent) > 1:
            chart = regret_chart(
                spent, figures[:, 0], "Cost" if definition.fidelities else "Evaluations"
            )
            caption = "As the model estimated it along the way."
            yield Figure(f"Regret{_first(found)}", caption, chart)
    caption = found.progress.verdict
    if found.quality:
        which = "trial at the true fidelity" if definition.fidelities else "trial"
        caption = (
            f"Each {which} against the answer for its task. Trials go where they teach most, so "
            "this need not fall as the answers improve."
        )
    yield Figure("Progress", caption, progress_chart(found.progress))
    if definition.n_objectives > 1 and not definition.has_task_parameters:
        several = [front for front in fronts_of(engine) if front.values.shape[1] > 1]
        for front in several[:MOST_FRONTS]:
            chart = front_chart({"": front}, definition.goal_at(definition.read_task(front.task)))
            yield Figure(f"Pareto front of task {front.task}", "As evaluated.", chart)
    if isinstance(method, Evolutionary) and method.hooks.transfers:
        caption = "Solutions that came from another task and proved useful."
        yield Figure("Who helped whom", caption, transfer_chart(transfer_of(engine)))


def of_solution(model: Predictor, shares: Array) -> tuple[list[Figure], bool]:
    """Return each variable against each task parameter, and whether all such pairs are there."""
    variables = [j for j, p in enumerate(model.solution.parameters) if p.n_values > 1]
    columns = [j for j in ranked(shares) if model.task.parameters[j].n_values > 1]
    kept, middle = (
        sorted(columns[: max(MOST_PANELS // max(len(variables), 1), 1)]),
        middle_task(model),
    )
    sweeps = [Sweep.of(model, column, middle) for column in kept]
    panels = [
        Figure(
            f"{model.solution.names[variable]} against {model.task.names[sweep.column]}",
            "",
            sweep_chart(sweep, variable),
        )
        for variable in variables[:MOST_PANELS]
        for sweep in sweeps
    ]
    return panels, len(panels) == len(variables) * len(columns)
