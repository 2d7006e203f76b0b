"""The report's opening: how good the answers are, how sure that is, and what to do next."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pmto._analysis import advice_on, answers_at, levels_in_brief, without_solution
from pmto._core import Check, Validation, counted, findings, listed, number
from pmto._engine import Engine, fronts_of, robust_point_of
from pmto._model import UNSEEN_OPTIMUM, Quality, about_doubling, about_gain, about_regret, about_use
from pmto._report.findings import Findings
from pmto.methods._minimax import RobustMethod

Tone = Literal["good", "fair", "poor", "unknown"]
CLOSE, FAIR = 0.03, 0.3  # The regret's bound, as a share of the gain over one design.
LEAST_GAIN = 0.05  # Of the results' spread. It stands in for the gain where one design serves all.
LEAST_COVERAGE, LEAST_CHECKS = 0.6, 5  # Of a validation. Less is hardly chance.
MANY_FAILURES, MANY_HOPELESS = 0.1, 0.5
OUTGROWN = 1.5  # A validation is of another model once the results have grown so much.
NOTABLE_MISS = 0.05  # Of the range of a robust design's validated results.
MOST_ALERTS = 5


@dataclass(frozen=True)
class Verdict:
    """``alerts`` are the validated answers that broke a limit or failed."""

    tone: Tone
    headline: str
    good: list[str]
    sure: list[str]
    steps: list[str]
    alerts: list[str]


def verdict_of(found: Findings) -> Verdict:
    engine, validation = found.engine, found.validation
    steps = _about_failures(engine)
    if not found.has_results:
        return Verdict("unknown", "There are no answers yet", [], [], steps, [])
    if found.quality and not found.quality.reason:
        tone, headline, good, sure, first = _by_regret(found, found.quality)
    else:
        tone, headline, good, sure, first = _by_progress(found)
    if found.model and (hopeless := found.sample[1].mean()):
        good.append(f"About {100 * hopeless:.0f} % of the tasks seem to have no solution.")
        if hopeless >= MANY_HOPELESS:
            tone, headline = "poor", "Most tasks seem to have no solution"
            first = "Check the limits and the ranges. If they are right, raise the budget."
    bad = [check for check in validation.checks if not check.trial.feasible] if validation else []
    hopeless_checks = _without_solution(found, bad)
    if validation:
        sure.insert(0, " ".join(findings(validation)))
        if doubt := _doubt(validation, bad, found.quality):
            tone, headline = "poor", doubt
            first = (
                "The validation's results have joined the study. Raise the budget, and validate "
                "again before you rely on the answers."
            )
            if bad and all(hopeless_checks):
                first = (
                    "Those tasks seem to have no solution. If you need them, widen the solution's "
                    "ranges or ease the limits, with `pmto run --amend`."
                )
    steps.insert(0, first)
    if found.definition.has_task_parameters:
        if not validation:
            sure.insert(0, "The answers have not been tried on the simulator.")
            steps.append("Try the answers on the simulator, with `pmto validate`.")
        elif engine.n_evaluations > OUTGROWN * (validation.n_evaluations + len(validation.checks)):
            steps.append(
                "The study has grown much since its validation. Run `pmto validate` again."
            )
    steps += advice_on(engine, found.model)
    alerts = [
        _alert(engine, check) + " This task seems to have no solution." * is_hopeless
        for check, is_hopeless in zip(bad[:MOST_ALERTS], hopeless_checks, strict=False)
    ]
    if len(bad) > MOST_ALERTS:
        alerts.append(f"{len(bad) - MOST_ALERTS:,} more are marked in the table of trials.")
    return Verdict(tone, headline, good, sure, steps, alerts)


def _by_regret(found: Findings, quality: Quality) -> tuple[Tone, str, list[str], list[str], str]:
    true = found.engine.snapshot().evaluations.at_truth()
    quartiles = np.quantile(true.values[true.ok, : len(quality.objectives)], [0.25, 0.75], axis=0)
    scale = np.fmax(quality.gain, LEAST_GAIN * np.ptp(quartiles, axis=0))
    good, sure = [about_regret(quality), about_gain(quality), *about_use(quality)], [UNSEEN_OPTIMUM]
    doubling = about_doubling(quality)
    if np.all(quality.regret_high <= CLOSE * scale):
        step = f"If that regret is small enough for you, the search is done. {doubling}"
        return "good", "The answers seem close to the best", good, sure, step
    if np.all(quality.regret_high <= FAIR * scale):
        step = f"If that regret matters to you, raise the budget. {doubling}"
        return "fair", "The answers are useful, and could still be better", good, sure, step
    return "poor", "The answers are still rough", good, sure, f"Raise the budget. {doubling}"


def _by_progress(found: Findings) -> tuple[Tone, str, list[str], list[str], str]:
    engine, definition = found.engine, found.definition
    if found.quality and (reason := found.quality.reason):
        return "unknown", "Nothing can be said yet", [reason], [], "Raise the budget."
    headline, _, detail = found.progress.verdict.partition(": ")
    good = [detail[:1].upper() + detail[1:]] if detail else []
    sure = [
        f"The method {engine.method.name} cannot tell how far its answers are from the best "
        "possible, and a search that has levelled off may still find a better valley."
    ]
    if not definition.has_task_parameters:
        solved = sum(len(front) > 0 for front in fronts_of(engine))
        tasks = counted(len(definition.members), "unlike task")
        good.insert(0, f"{solved:,} of {tasks} have a feasible solution.")
    elif isinstance(engine.method, RobustMethod):
        point, value = robust_point_of(engine)
        named = definition.by_name(point)
        good.insert(
            0,
            f"The most robust design is {listed(named['x'])}. Its worst value seems to be "
            f"{number(value)}, at {listed(named['task'])}.",
        )
    elif held := found.held_out:
        error, typical = np.median(np.abs(held.real - held.expected)), np.median(held.real)
        sure.append(
            f"On {len(held.real)} held-out {held.what}, whose typical value is "
            f"{number(typical, 3)}, the forecast was typically off by {number(error, 2)}, and the "
            f"90 % interval held {100 * held.coverage:.0f} % of them."
        )
    step = "The same search is unlikely to gain much more." if found.progress.has_settled else ""
    return "unknown", headline.rstrip("."), good, sure, step or "Raise the budget."


def _doubt(validation: Validation, bad: list[Check], quality: Quality | None) -> str | None:
    """What the simulator has shown outranks what the model thinks of itself."""
    if bad:
        kinds = {"failed" if check.trial.status == "failed" else "broke a limit" for check in bad}
        tried = counted(len(validation.checks), "validated answer")
        return f"{len(bad):,} of {tried} {' or '.join(sorted(kinds))}"
    if validation.robust:
        spread = np.ptp([check.trial.value for check in validation.checks])
        is_worse = validation.checks[0].shortfall > NOTABLE_MISS * spread > 0
        return "The validated design had a worse case than expected" if is_worse else None
    if not quality or quality.reason or len(validation.checks) < LEAST_CHECKS:
        return None
    shortfall = np.mean([check.shortfall for check in validation.checks], axis=0)
    if validation.coverage < LEAST_COVERAGE and np.any(shortfall > quality.regret_high):
        return "The validated answers were worse than the model expected"
    return None


def _without_solution(found: Findings, checks: list[Check]) -> list[bool]:
    if not (found.model and checks):
        return [False] * len(checks)
    points = found.engine.history.points[np.array([check.trial.id for check in checks])]
    tasks = found.model.tasks_of(points)
    return list(map(bool, without_solution(found.model, answers_at(found.model, tasks), tasks)))


def _alert(engine: Engine, check: Check) -> str:
    trial, goal, history = check.trial, engine.definition.goal, engine.history
    task = engine.definition.by_name(history.points[np.array([trial.id])][0])["task"]
    opening = f"Trial {trial.id}, at {listed(task)}"
    if trial.status == "failed":
        return f"{opening}, failed."
    results = history.values[trial.id, len(goal) :].tolist()
    breaches = [
        f"{limit.name} was {'missing' if np.isnan(value) else number(value, 6)}, against {limit}"
        for limit, value in zip(goal.limits, results, strict=True)
        if not limit.bounds[0] <= value <= limit.bounds[1]
    ]
    return f"{opening}: {'; '.join(breaches)}."


def _about_failures(engine: Engine) -> list[str]:
    history = engine.history
    if history.n_failed <= MANY_FAILURES * history.n_told:
        return []
    return [
        f"{history.n_failed:,} of {counted(history.n_told, 'evaluation')} failed; the causes are "
        "below. If one can be mended, do so, and `pmto retry` runs those trials again."
    ]


def spending(engine: Engine) -> str:
    history, definition = engine.history, engine.definition
    parts = [f"{counted(history.n_told, 'evaluation')} by the method {engine.method.name}"]
    if definition.counts_cost:
        parts[0] += f", at a cost of {number(history.charged, 6)}"
    if definition.fidelities:
        parts[0] += f" ({levels_in_brief(engine)})"
    if history.n_told:
        parts.append(f"{history.n_failed:,} failed" if history.n_failed else "None failed")
    if definition.constrained and history.n_told:
        blocks = engine.snapshot().evaluations.blocks()
        met = sum(int((definition.scores(b.points, b.values)[:, -1] == 0).sum()) for b in blocks)
        parts.append(f"{met:,} met the limits")
    if pending := history.n_pending:
        parts.append(f"{pending:,} more {'is' if pending == 1 else 'are'} pending")
    if history.dropped:
        parts.append(f"{counted(len(history.dropped), 'dropped trial')} did not count")
    return ". ".join(parts) + "."
