"""A study's plain facts, for ``pmto status``, notebooks and the report."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np

from pmto._core import Definition, History
from pmto._engine import Engine
from pmto.problems._spaces import Space

COMMONEST_FAILURES = 3  # Reasons that are shown.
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
            "outside the ranges": int(np.isin(history.outside, history.told).sum()),
            "not used": int(np.isin(history.unused, history.told).sum()),
            "amendments": engine.n_amendments,
        }
        facts |= {name: count for name, count in apart.items() if count}
    if definition.known:
        facts["known constraints"] = str(definition.known)
    if not definition.has_task_parameters:
        about = f"{len(definition.members)} unlike tasks, {definition.label}"
        facts["tasks"] = about.removesuffix(", ")
    return facts


def too_few_results(engine: Engine) -> str | None:
    worked, definition = engine.n_succeeded, engine.definition
    n_free = definition.width - len(definition.solution.constants) - len(definition.task.constants)
    if worked >= LEAST_RESULTS_A_PARAMETER * n_free:
        return None
    return (
        f"{worked} results are few for {n_free} parameters, so an answer may be "
        "far off. Plan on 20 to 50 for each, or try the answers with `pmto validate`."
    )


def spaces_of(definition: Definition) -> dict[str, Space]:
    unlike = not definition.has_task_parameters
    return {} if unlike else {"solution": definition.solution, "task": definition.task}


def commonest_failures(history: History) -> dict[str, int]:
    causes: Counter[str] = Counter()
    for reason, count in Counter(history.reasons.values()).items():
        cause = re.sub(r" \(see .*\)$", "", reason)
        causes[re.sub(r"(?<=-runs[/\\])\d{5,}", "…", cause)] += count  # Each trial has its folder.
    return dict(causes.most_common(COMMONEST_FAILURES))
