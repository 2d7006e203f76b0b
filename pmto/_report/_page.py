"""A study as one HTML page."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

import pmto
from pmto._analysis import model as insight
from pmto._analysis.held_out import HeldOut, held_out
from pmto._analysis.progress import Progress, progress
from pmto._analysis.status import facts_of, spaces_of
from pmto._core import PathLike, TaskSet, listed, replacing
from pmto._model.task_model import TaskModel
from pmto._report._sliders import slider_data
from pmto._report._summary import best_rows, opening
from pmto._study import Study
from pmto.evolution._multifactorial import PopulationSolver
from pmto.methods._evolutionary.method import Evolutionary
from pmto.plot import _model as of_model
from pmto.plot import _study as of_study
from pmto.plot._canvas import Axes, new_axes, short
from pmto.problems._base import require
from pmto.problems._spaces import Array
from pmto.surrogates._policies.elites import EliteAnswers

MOST_PANELS, OPEN_PANELS, MOST_FRONTS = 72, 12, 6
LARGE, SMALL = (4.6, 3.3), (3.1, 2.4)
LONGEST_FACT = 2000


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    source: str


def write_report(study: Study, path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"a report's name must end in .html, but got {path}")
    require("matplotlib", "plot", "a report")
    import jinja2

    source = files("pmto._report")
    parts = {kind: source.joinpath(f"page.{kind}").read_text("utf-8") for kind in ("css", "js")}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(source.joinpath("page.html").read_text("utf-8"))
    with replacing(path) as file, study._ledger.frozen():
        page = template.render(parts | Page(study).contents())
        file.write(page.encode(errors="replace"))


def _figure(title: str, caption: str, draw: Callable[..., Axes], size: Any = LARGE) -> Figure:
    """In an SVG the browser sets the text, so that names in any script show."""
    from matplotlib import rc_context

    picture = io.BytesIO()
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "pmto", "text.usetex": False}),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        figure = draw(ax=new_axes(size)).figure
        figure.savefig(picture, format="svg", dpi=120, metadata={"Date": None})
    # XML has no room for control characters, which a name might hold.
    text = picture.getvalue().translate(None, bytes({*range(32)} - {9, 10, 13}))
    return Figure(title, caption, "data:image/svg+xml;base64," + base64.b64encode(text).decode())


class Page:
    def __init__(self, study: Study) -> None:
        self.study, self.definition = study, study._definition
        self.has_results = study.n_evaluations > study._ledger.history.n_failed
        self.model = study.task_model() if self.has_results and study._has_task_model else None

    @cached_property
    def shares(self) -> Array:
        assert self.model
        return insight.influence(self.model)

    @property
    def _which(self) -> str:
        """What a title adds where a figure shows only the first of several objectives."""
        goal = self.definition.goal
        return f": {of_study.objective_names(goal)[0]}" if len(goal) > 1 else ""

    def contents(self) -> dict[str, Any]:
        study, model = self.study, self.model
        held = held_out(study, model) if model else None
        trend = progress(study, model) if self.has_results else None
        facts = facts_of(study) | spaces_of(self.definition)
        panels = list(self._sweeps(model)) if model else []
        return {
            "name": study.path.name if study.path else "A pmto study",
            "version": pmto.__version__,
            "paragraphs": opening(study, held, trend),
            "bests": best_rows(study) if self.has_results else [],
            "sliders": slider_data(model, self.shares) if model else None,
            "figures": list(self._figures(held, trend)),
            "panels": panels[:OPEN_PANELS],
            "more_panels": panels[OPEN_PANELS:],
            "all_panels": not model or len(panels) == len(model.solution) * len(model.task),
            "by_elites": bool(model and isinstance(model._answers, EliteAnswers)),
            "facts": {name: str(fact)[:LONGEST_FACT] for name, fact in facts.items()},
        }

    def _sweeps(self, model: TaskModel) -> Iterator[Figure]:
        n_columns = max(MOST_PANELS // len(model.solution), 1)
        columns, middle = of_model.ranked(self.shares)[:n_columns], insight.middle_task(model)
        sweeps = [insight.Sweep.of(model, column, middle) for column in sorted(columns)]
        for variable, name in enumerate(model.solution.names[:MOST_PANELS]):
            for sweep in sweeps:
                title = f"{name} against {model.task.names[sweep.column]}"
                yield _figure(title, "", partial(of_model.draw_sweep, sweep, variable), SMALL)

    def _figures(self, held: HeldOut | None, trend: Progress | None) -> Iterator[Figure]:
        study, solver = self.study, getattr(self.study._method, "solver", None)
        if study.validation:
            caption = "The model's answers to fresh tasks. A dot on the line was foreseen exactly."
            yield _figure(f"Validation{self._which}", caption, partial(of_study.validation, study))
        if held:
            caption = f"{len(held.real)} {held.what}, forecast by a model fitted without them."
            draw = partial(of_study.draw_forecasts, held)
            yield _figure(f"Predicted against observed{self._which}", caption, draw)
        if trend:
            yield _figure("Progress", trend.verdict, partial(of_study.draw_progress, trend))
        if self.model:
            yield from self._maps(self.model)
        if self.has_results and self.definition.n_objectives > 1:
            yield from self._fronts()
        if self.has_results and isinstance(solver, PopulationSolver) and solver._transfers:
            caption = "Solutions that came from another task and proved useful."
            yield _figure("Who helped whom", caption, partial(of_study.transfer, study))

    def _maps(self, model: TaskModel) -> Iterator[Figure]:
        names = [model.task.names[column] for column in sorted(of_model.ranked(self.shares)[:2])]
        rest = " The other task parameters are in the middle." * (len(model.task) > 2)
        caption = f"More evaluations would help most where this is high.{rest}"
        draw = partial(of_model.uncertainty, model, names)
        yield _figure(f"Where the model is unsure{self._which}", caption, draw)
        if len(model.task) > 1:
            caption = "How much of the change in the answers is due to each."
            bars = partial(of_model.draw_influence, model, self.shares)
            yield _figure("Which task parameters matter", caption, bars)
        if isinstance(self.study._method, Evolutionary) or self.definition.tasks is not None:
            draw = partial(of_study.archive, self.study, names)
            yield _figure("The archive", "The best value found for each task.", draw)

    def _fronts(self) -> Iterator[Figure]:
        if isinstance(definition := self.definition, TaskSet):
            several = [found for found in self.study.pareto() if found.values.shape[1] > 1]
            for found in several[:MOST_FRONTS]:
                draw = partial(
                    of_study.draw_front, found, definition.goal_at(definition.read_task(found.task))
                )
                yield _figure(f"Pareto front of task {found.task}", "As evaluated.", draw)
        elif self.model:
            caption = "As predicted, for tasks that differ in the most influential parameter."
            yield _figure("Pareto fronts", caption, partial(self._predicted_fronts, self.model))

    def _predicted_fronts(self, model: TaskModel, ax: Axes) -> Axes:
        task, column = insight.middle_task(model), of_model.ranked(self.shares)[0]
        name, goal = model.task.names[column], self.definition.goal
        codes = insight.stops(model.task, column, 5)[:5] if len(goal) == 2 else task[[column]]
        for task[column] in codes:
            if np.isfinite(insight.answers(model, task[None])).all():
                label = short(listed({name: model.task.by_name(task)[name]}))
                of_study.draw_front(model.front(model.task.point(task)), goal, ax, label)
        ax.legend(fontsize="x-small")
        return ax
