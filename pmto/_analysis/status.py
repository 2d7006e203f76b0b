"""A study's plain facts, for ``pmto status``, notebooks and the report."""

from __future__ import annotations

import html
import re
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from pmto._core import Definition, History, TaskSet
from pmto.problems._spaces import Space

if TYPE_CHECKING:
    from pmto._study import Study

COMMONEST_FAILURES, LEAST_RESULTS_A_PARAMETER = 3, 10


def facts_of(study: Study) -> dict[str, Any]:
    definition = study._definition
    with study._ledger.reading() as history:
        facts = {
            "method": study._method.name,
            "seed": definition.seed,
            "goal": "; ".join(dict.fromkeys(map(str, definition.goals))),
            "evaluations": history.n_told,
            "ok": history.n_told - history.n_failed,
            "failed": history.n_failed,
            "pending": history.size - history.n_told,
        }
    if definition.known:
        facts["known constraints"] = str(definition.known)
    if isinstance(definition, TaskSet):
        about = f"{len(definition.members)} unlike tasks, {definition.label}"
        facts["tasks"] = about.removesuffix(", ")
    return facts


def too_few_results(study: Study) -> str | None:
    worked = study.n_evaluations - study._ledger.history.n_failed
    if worked >= LEAST_RESULTS_A_PARAMETER * study._definition.width:
        return None
    return (
        f"{worked} results are few for {study._definition.width} parameters, so an answer may be "
        "far off. Plan on 20 to 50 for each, or try the answers with `pmto validate`."
    )


def spaces_of(definition: Definition) -> dict[str, Space]:
    unlike = isinstance(definition, TaskSet)
    return {} if unlike else {"solution": definition.solution, "task": definition.task}


def commonest_failures(history: History) -> dict[str, int]:
    causes: Counter[str] = Counter()
    for reason, count in Counter(history.reasons.values()).items():
        cause = re.sub(r" \(see .*\)$", "", reason)
        causes[re.sub(r"(?<=-runs[/\\])\d{5,}", "…", cause)] += count  # Each trial has its folder.
    return dict(causes.most_common(COMMONEST_FAILURES))


def notebook_view(title: str, rows: Iterable[tuple[str, Any]]) -> str:
    def cell(tag: str, content: Any) -> str:
        # A notebook would take text between dollar signs for a formula.
        text = html.escape(str(content)).replace("$", "<span>$</span>")
        return f'<{tag} style="text-align: left">{text}</{tag}>'

    lines = (f"<tr>{cell('th', name)}{cell('td', value)}</tr>" for name, value in rows)
    return f"<table>{cell('caption', title)}{''.join(lines)}</table>"
