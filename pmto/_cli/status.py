"""``pmto status``."""

from __future__ import annotations

from pmto._analysis import advice_on, commonest_failures, facts_of, levels_of, spaces_of
from pmto._cli.setup import open_study
from pmto._cli.shared import (
    AsJson,
    StudyPath,
    aligned,
    emit,
)


def status(study: StudyPath = "study.toml", as_json: AsJson = False) -> None:
    """Show how far a study is, why trials failed, and what may need mending."""
    engine = open_study(study)._engine
    facts, spaces = {"study": str(engine.path)} | facts_of(engine), spaces_of(engine.definition)
    commonest = commonest_failures(engine.history)
    failures = [
        (f"{count} failed with", " ".join(reason.split())) for reason, count in commonest.items()
    ]
    advice = advice_on(engine, engine.fitted_predictor())
    result = facts | {role: space.to_json()["parameters"] for role, space in spaces.items()}
    if engine.definition.fidelities:
        result["fidelities"] = levels_of(engine)
    if engine.definition.formulas:
        result["formulas"] = dict(engine.definition.formulas)
    emit(
        result | {"failures": commonest, "advice": advice},
        "\n".join([aligned([*facts.items(), *spaces.items(), *failures]), *advice]),
        as_json,
    )
