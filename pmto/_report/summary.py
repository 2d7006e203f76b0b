"""The report's opening sentences, and its table for a study with no task model."""

from __future__ import annotations

import numpy as np

from pmto._analysis import HeldOut, Progress, advice_on, commonest_failures
from pmto._core import counted, findings, listed, number
from pmto._engine import Engine, fronts_of, robust_point_of, validation_of
from pmto.methods._minimax import RobustMethod

LONGEST_REASON = 300  # Characters.
MOST_ROWS = 50
MOST_VARIABLES = 8


def opening(engine: Engine, held: HeldOut | None, trend: Progress | None) -> list[str]:
    paragraphs = [_spent(engine), _quality(engine, held) if trend else "", trend and trend.verdict]
    paragraphs += advice_on(engine, engine.fitted_predictor())
    return [paragraph for paragraph in paragraphs if paragraph]


def _spent(engine: Engine) -> str:
    history, definition = engine.history, engine.definition
    sentences = [
        f"The method {engine.method.name} has spent {counted(history.n_told, 'evaluation')}"
    ]
    if definition.counts_cost:
        sentences[0] += f", at a cost of {number(history.charged, 6)}"
    if pending := history.n_pending:
        sentences[0] += f", and {pending:,} more {'is' if pending == 1 else 'are'} pending"
    if history.dropped:
        sentences.append(f"{counted(len(history.dropped), 'dropped trial')} did not count")
    if history.n_failed:
        causes = [
            f"{count:,} with “{' '.join(reason.split())[:LONGEST_REASON]}”"
            for reason, count in commonest_failures(history).items()
        ]
        sentences.append(f"{history.n_failed:,} failed: {'; '.join(causes)}")
    elif history.n_told:
        sentences.append("None failed")
    if definition.constrained and history.n_told:
        blocks = engine.snapshot().evaluations.blocks()
        feasible = sum(
            int((definition.scores(b.points, b.values)[:, -1] == 0).sum()) for b in blocks
        )
        sentences.append(f"{feasible:,} met the constraints")
    if history.n_failed == history.n_told:
        sentences.append("There are no answers yet")
    return ". ".join(sentences) + "."


def _quality(engine: Engine, held: HeldOut | None) -> str:
    definition = engine.definition
    if not definition.has_task_parameters:
        solved = sum(len(front) > 0 for front in fronts_of(engine))
        return (
            f"{solved:,} of {counted(len(definition.members), 'unlike task')} have a feasible "
            "solution. How far those are from the best possible, a study cannot tell."
        )
    if isinstance(engine.method, RobustMethod):
        point, value = robust_point_of(engine)
        named = definition.by_name(point)
        return (
            f"The most robust design is {listed(named['x'])}. Its worst value seems to be "
            f"{number(value)}, at {listed(named['task'])}."
        )
    if validation := validation_of(engine):
        return " ".join(findings(validation))
    advice = "The answers themselves are untested: pmto validate tries them on fresh tasks."
    if held is None:
        return f"There are too few results to judge the model by. {advice}"
    error, typical = np.median(np.abs(held.real - held.expected)), np.median(held.real)
    return (
        f"On {len(held.real)} held-out {held.what}, whose typical value is {number(typical, 3)}, "
        f"the forecast was typically off by {number(error, 2)}, and the 90 % interval held "
        f"{100 * held.coverage:.0f} % of them. {advice}"
    )


def best_rows(engine: Engine) -> list[tuple[str, str, str]]:
    """Return each unlike task's name, best value and solution."""
    definition = engine.definition
    if definition.has_task_parameters:
        return []
    rows = []
    for front in fronts_of(engine)[:MOST_ROWS]:
        if not len(front):
            rows.append((str(front.task), "none feasible", ""))
        elif front.values.shape[1] > 1:
            rows.append((str(front.task), "", f"A Pareto set of {len(front):,}"))
        else:
            space = definition.solution_at(definition.read_task(front.task))
            x = list(space.by_name(space.read(front.x)[0][0]).items())
            shown = listed(dict(x[:MOST_VARIABLES])) + ", …" * (len(x) > MOST_VARIABLES)
            rows.append((str(front.task), number(front.values.item(0), 6), shown))
    return rows
