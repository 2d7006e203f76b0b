"""``pmto status``."""

from __future__ import annotations

from dataclasses import asdict

from pmto._analysis import (
    about_binding,
    advice_on,
    binding_shares,
    causes_of,
    facts_of,
    levels_of,
    spaces_of,
    why_no_regret,
)
from pmto._cli.setup import open_study
from pmto._cli.shared import (
    AsJson,
    StudyPath,
    aligned,
    emit,
    without_gaps,
)
from pmto._core import counted
from pmto.problems._definition import plain

MOST_CAUSES, LONGEST_CAUSE = 5, 240


def status(study: StudyPath = "study.toml", as_json: AsJson = False) -> None:
    """Show how far a study is, how good its answers are, and why trials failed."""
    opened = open_study(study)
    engine = opened._engine
    facts, spaces = {"study": str(engine.path)} | facts_of(engine), spaces_of(engine.definition)
    causes = causes_of(engine.history)
    shown, rest = causes[:MOST_CAUSES], causes[MOST_CAUSES:]
    failures = [(f"{len(cause.ids)} failed with", cause.brief(LONGEST_CAUSE)) for cause in shown]
    if rest:
        count = sum(len(cause.ids) for cause in rest)
        failures.append((f"{count} failed with", counted(len(rest), "other cause")))
    quality = None if why_no_regret(engine.method) else opened.quality()
    advice = advice_on(engine, engine.fitted_predictor())
    result = facts | {role: space.to_json()["parameters"] for role, space in spaces.items()}
    if engine.definition.fidelities:
        result["fidelities"] = levels_of(engine)
    if engine.definition.formulas:
        result["formulas"] = dict(engine.definition.formulas)
    lines = [aligned([*facts.items(), *spaces.items(), *failures])]
    if quality:
        result["quality"] = without_gaps(plain(asdict(quality)))
        lines.append(str(quality))
    if binding := binding_shares(engine.fitted_predictor()):
        result["binding"] = binding
        lines += about_binding(binding)
    emit(
        result | {"failures": {cause.text: len(cause.ids) for cause in shown}, "advice": advice},
        "\n".join([*lines, *advice]),
        as_json,
    )
