"""A study as one HTML page."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from pmto._analysis import causes_of, facts_of, influence_shares, levels_of
from pmto._core import PathLike, replacing
from pmto._engine import Engine
from pmto._report import figures
from pmto._report.findings import Findings
from pmto._report.sliders import slider_data
from pmto._report.trials import best_rows, trial_data
from pmto._report.verdict import spending, verdict_of
from pmto._version import __version__
from pmto.methods._minimax import RobustMethod

SCRIPTS = ("page.js", "charts.js", "policy.js", "sliders.js", "table.js")
OPEN_PANELS, MOST_CAUSES, LONGEST_FACT = 12, 20, 2000
STAGES = ("Fitting the task model", "Judging the answers", "Charting", "Fitting the sliders")
COMMAND = re.compile(r"`(pmto [a-z -]+)`")
HAVE_TABLES = ("targets", "formulas", "fidelities")


def write_report(engine: Engine, path: PathLike, progress: bool = False) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"a report's name must end in .html, but got {path}")
    import jinja2

    def read(name: str) -> str:
        return files("pmto._report").joinpath(name).read_text("utf-8")

    def announce(stage: int) -> None:
        if progress and (engine.has_task_model or stage == 1):
            step = f" ({stage + 1} of {len(STAGES)})" * engine.has_task_model
            print(f"{STAGES[stage]}{step}", file=sys.stderr, flush=True)

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    template = environment.from_string(read("page.html"))
    parts = {"css": read("page.css"), "js": "\n".join(map(read, SCRIPTS)), "command": COMMAND}
    with replacing(path) as file, engine.frozen():
        file.write(template.render(parts | _contents(engine, announce)).encode(errors="replace"))


def _contents(engine: Engine, announce: Callable[[int], None]) -> dict[str, Any]:
    announce(0)
    found = Findings(engine)
    model, causes = found.model, causes_of(engine.history)
    announce(1)
    contents: dict[str, Any] = {
        "name": engine.path.name if engine.path else "A pmto study",
        "version": __version__,
        "spending": spending(engine),
        "verdict": verdict_of(found),
        "n_failed": engine.history.n_failed,
        "n_causes": len(causes),
        "causes": causes[:MOST_CAUSES],
        "bests": best_rows(engine) if found.has_results else [],
        "trials": trial_data(engine, found.validation),
    }
    announce(2)
    contents["search"] = list(figures.of_search(found)) if found.has_results else []
    if model:
        shares = influence_shares(model)
        panels, all_panels = figures.of_solution(model, shares)
        contents |= {
            "answers": list(figures.of_answers(found, model, shares)),
            "panels": panels[:OPEN_PANELS],
            "more_panels": panels[OPEN_PANELS:],
            "all_panels": all_panels,
            "by_elites": model.policy.kind == "elites",
        }
        announce(3)
        contents["sliders"] = slider_data(model)
    return contents | _statement(engine)


def _statement(engine: Engine) -> dict[str, Any]:
    definition, robust = engine.definition, isinstance(engine.method, RobustMethod)
    spaces = {
        "Design" if robust else "Solution": definition.solution,
        "Disturbance" if robust else "Task": definition.simulator_task,
        "Targets": definition.target_space,
    }
    facts = {name: fact for name, fact in facts_of(engine).items() if name not in HAVE_TABLES}
    return {
        "facts": {name: str(fact)[:LONGEST_FACT] for name, fact in facts.items()},
        "spaces": {
            role: {name: parameter.describe()[:LONGEST_FACT] for name, parameter in space.items()}
            for role, space in spaces.items()
            if len(space) and definition.has_task_parameters
        },
        "formulas": dict(definition.formulas),
        "levels": levels_of(engine),
    }
