"""A study's plain facts, for ``pmto status``, notebooks and the report."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmto._core import Definition
from pmto._engine import Engine
from pmto.problems._spaces import Space

LEAST_RESULTS_A_PARAMETER = 10  # The usual rule of thumb for a surrogate's first design.


def facts_of(engine: Engine) -> dict[str, Any]:
    with engine.reading() as history:
        definition = engine.definition
        facts = {
            "method": engine.method.name,
            "seed": definition.seed,
            "goal": "; ".join(dict.fromkeys(map(str, definition.goals))),
            "evaluations": history.n_told,
            "ok": history.n_told - history.n_failed,
            "failed": history.n_failed,
            "pending": history.n_pending,
        }
        apart = {
            "dropped": len(history.dropped),
            "lack a limited output": int(history.is_incomplete(history.told).sum()),
            "outside the ranges": int(np.isin(history.outside, history.told).sum()),
            "not used": int(np.isin(history.unused, history.told).sum()),
            "amendments": engine.n_amendments,
        }
        facts |= {name: count for name, count in apart.items() if count}
        if definition.fidelities:
            facts["spent"] = history.charged
            facts["fidelities"] = levels_in_brief(engine, with_costs=True)
    stated: dict[str, Any] = {
        "targets": ", ".join(definition.targets),
        "formulas": "; ".join(f"{name} = {text}" for name, text in definition.formulas.items()),
        "noise": definition.noise,
        "axis": definition.axis,
        "usage": definition.usage and str(definition.usage),
        "baseline": definition.baseline and str(definition.baseline),
    }
    stated |= definition.use.in_words()
    facts |= {name: text for name, text in stated.items() if text}
    if definition.known:
        facts["known constraints"] = str(definition.known)
    if not definition.has_task_parameters:
        about = f"{len(definition.members)} unlike tasks, {definition.label}"
        facts["tasks"] = about.removesuffix(", ")
    return facts


def levels_of(engine: Engine) -> list[dict[str, Any]]:
    """Return what each fidelity got, and its learned correlation with the true one, if known."""
    history = engine.history
    rows = zip(
        engine.definition.fidelities,
        history.count_by_level(history.told).tolist(),
        engine.agreement.tolist(),
        strict=False,
    )
    return [
        {
            "name": level.name,
            "cost": level.cost,
            "evaluations": count,
            "spent": float(f"{count * (level.cost or 0):.13g}"),
            "agreement": agreement if np.isfinite(agreement) else None,
        }
        for level, count, agreement in rows
    ]


def levels_in_brief(engine: Engine, *, with_costs: bool = False) -> str:
    parts, levels = [], levels_of(engine)
    for level in levels:
        part = f"{level['evaluations']} {level['name']}"
        if with_costs:
            part += f" for {level['spent']:g}" if level["cost"] else ", retired"
        if level["agreement"] is not None and level is not levels[-1]:
            part += f", agreement {level['agreement']:.2f}"
        parts.append(part)
    return "; ".join(parts)


def too_few_results(engine: Engine) -> str | None:
    worked, definition = engine.n_succeeded, engine.definition
    n_free = definition.width - len(definition.solution.constants) - len(definition.task.constants)
    n_free -= len(definition.targets) - len(definition.target_space.constants)
    if worked >= LEAST_RESULTS_A_PARAMETER * n_free:
        return None
    return (
        f"{worked} results are few for {n_free} parameters, so an answer may be "
        "far off. Plan on 20 to 50 for each, or try the answers with `pmto validate`."
    )


def spaces_of(definition: Definition) -> dict[str, Space]:
    if not definition.has_task_parameters:
        return {}
    disturbance = definition.task.only(definition.use.disturbances)
    spaces = {"solution": definition.solution, "task": definition.asked_task}
    return spaces | ({"disturbance": disturbance} if disturbance else {})
