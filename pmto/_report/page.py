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

from pmto._analysis import (
    HeldOut,
    Progress,
    Sweep,
    answers_at,
    facts_of,
    forecast_held_out,
    influence_shares,
    middle_task,
    progress_of,
    spaces_of,
    stops,
)
from pmto._core import PathLike, listed, replacing
from pmto._engine import Engine, fronts_of, transfer_of, validation_of
from pmto._figures import (
    Axes,
    draw_archive,
    draw_forecasts,
    draw_front,
    draw_influence,
    draw_progress,
    draw_sweep,
    draw_transfer,
    draw_uncertainty,
    draw_validation,
    new_axes,
    objective_names,
    ranked,
    short,
)
from pmto._model import Predictor
from pmto._report.sliders import slider_data
from pmto._report.summary import best_rows, opening
from pmto._version import __version__
from pmto.methods._evolutionary import Evolutionary
from pmto.problems._base import require
from pmto.problems._spaces import Array

MOST_PANELS = 72  # Each takes time to draw.
OPEN_PANELS = 12
MOST_FRONTS = 6
LARGE = (4.6, 3.3)  # Inches.
SMALL = (3.1, 2.4)
LONGEST_FACT = 2000


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    source: str


def write_report(engine: Engine, path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"a report's name must end in .html, but got {path}")
    require("matplotlib", "plot", "a report")
    import jinja2

    source = files("pmto._report")
    parts = {kind: source.joinpath(f"page.{kind}").read_text("utf-8") for kind in ("css", "js")}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(source.joinpath("page.html").read_text("utf-8"))
    with replacing(path) as file, engine.frozen():
        page = template.render(parts | Page(engine).contents())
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
    def __init__(self, engine: Engine) -> None:
        self.engine, self.definition = engine, engine.definition
        self.has_results = engine.has_true_result
        self.model = engine.predictor() if self.has_results and engine.has_task_model else None

    @cached_property
    def shares(self) -> Array:
        assert self.model
        return influence_shares(self.model)

    @property
    def _which(self) -> str:
        """What a title adds where a figure shows only the first of several objectives."""
        goal = self.definition.goal
        return f": {objective_names(goal)[0]}" if len(goal) > 1 else ""

    def contents(self) -> dict[str, Any]:
        engine, model = self.engine, self.model
        held = forecast_held_out(engine, model) if model else None
        trend = progress_of(engine, model) if self.has_results else None
        facts = facts_of(engine) | spaces_of(self.definition)
        panels = list(self._sweeps(model)) if model else []
        return {
            "name": engine.path.name if engine.path else "A pmto study",
            "version": __version__,
            "paragraphs": opening(engine, held, trend),
            "bests": best_rows(engine) if self.has_results else [],
            "sliders": slider_data(model, self.shares) if model else None,
            "figures": list(self._figures(held, trend)),
            "panels": panels[:OPEN_PANELS],
            "more_panels": panels[OPEN_PANELS:],
            "all_panels": not model or len(panels) == len(model.solution) * len(model.task),
            "by_elites": bool(model and model.policy.kind == "elites"),
            "facts": {name: str(fact)[:LONGEST_FACT] for name, fact in facts.items()},
        }

    def _sweeps(self, model: Predictor) -> Iterator[Figure]:
        n_columns = max(MOST_PANELS // len(model.solution), 1)
        columns, middle = ranked(self.shares)[:n_columns], middle_task(model)
        sweeps = [Sweep.of(model, column, middle) for column in sorted(columns)]
        for variable, name in enumerate(model.solution.names[:MOST_PANELS]):
            for sweep in sweeps:
                title = f"{name} against {model.task.names[sweep.column]}"
                yield _figure(title, "", partial(draw_sweep, sweep, variable), SMALL)

    def _figures(self, held: HeldOut | None, trend: Progress | None) -> Iterator[Figure]:
        engine, method = self.engine, self.engine.method
        if validation := validation_of(engine):
            caption = "The model's answers to fresh tasks. A dot on the line was foreseen exactly."
            yield _figure(f"Validation{self._which}", caption, partial(draw_validation, validation))
        if held:
            caption = f"{len(held.real)} {held.what}, forecast by a model fitted without them."
            draw = partial(draw_forecasts, held)
            yield _figure(f"Predicted against observed{self._which}", caption, draw)
        if trend:
            yield _figure("Progress", trend.verdict, partial(draw_progress, trend))
        if self.model:
            yield from self._maps(self.model)
        if self.has_results and self.definition.n_objectives > 1:
            yield from self._fronts()
        if self.has_results and isinstance(method, Evolutionary) and method.hooks.transfers:
            caption = "Solutions that came from another task and proved useful."
            yield _figure("Who helped whom", caption, partial(draw_transfer, transfer_of(engine)))

    def _maps(self, model: Predictor) -> Iterator[Figure]:
        columns = sorted(ranked(self.shares)[:2])
        rest = " The other task parameters are in the middle." * (len(model.task) > 2)
        caption = f"More evaluations would help most where this is high.{rest}"
        draw = partial(draw_uncertainty, model, columns, middle_task(model), None)
        yield _figure(f"Where the model is unsure{self._which}", caption, draw)
        if len(model.task) > 1:
            caption = "How much of the change in the answers is due to each."
            bars = partial(draw_influence, model, self.shares)
            yield _figure("Which task parameters matter", caption, bars)
        if isinstance(self.engine.method, Evolutionary) or self.definition.tasks is not None:
            draw = partial(draw_archive, self.engine, model, columns)
            yield _figure("The archive", "The best value found for each task.", draw)

    def _fronts(self) -> Iterator[Figure]:
        definition = self.definition
        if not definition.has_task_parameters:
            several = [found for found in fronts_of(self.engine) if found.values.shape[1] > 1]
            for found in several[:MOST_FRONTS]:
                draw = partial(
                    draw_front, found, definition.goal_at(definition.read_task(found.task))
                )
                yield _figure(f"Pareto front of task {found.task}", "As evaluated.", draw)
        elif self.model:
            caption = "As predicted, for tasks that differ in the most influential parameter."
            yield _figure("Pareto fronts", caption, partial(self._predicted_fronts, self.model))

    def _predicted_fronts(self, model: Predictor, ax: Axes) -> Axes:
        task, column = middle_task(model), ranked(self.shares)[0]
        name, goal = model.task.names[column], self.definition.goal
        codes = stops(model.task, column, 5)[:5] if len(goal) == 2 else task[[column]]
        for task[column] in codes:
            if np.isfinite(answers_at(model, task[None])).all():
                label = short(listed({name: model.task.by_name(task)[name]}))
                draw_front(model.front(task), goal, ax, label)
        ax.legend(fontsize="x-small")
        return ax
