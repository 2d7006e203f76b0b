"""Comparing a policy or a table with the full model, at tasks that it was not fitted to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pmto._core import Definition, counted
from pmto._deploy import Answers, Deployed, ExportCheck, Guard, Table
from pmto._distil.examples import Examples
from pmto._distil.judge import FullModel
from pmto._distil.loss import Loss
from pmto._distil.shaping import Roughness
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array

MOST_GAIN_LOST = 0.05
OTHER_DESIGN = 0.15  # Of some variable's range.
FAILING = 0.05  # So far beyond the margin that keeps the full model from failing, a solution fails.


def breaks_known(answer: Callable[[Array], Answers], definition: Definition, tasks: Array) -> Mask:
    """Mark the tasks (n, T) whose answer breaks a known constraint, and has no flag."""
    if definition.known is None:
        return np.zeros(len(tasks), dtype=bool)
    answers = answer(tasks)
    return ~definition.known.allows(answers.x, tasks) & ~answers.no_solution


def checked(
    deployed: Deployed,
    guard: Guard,
    model: FullModel,
    loss: Loss,
    fresh: Examples,
    many_tasks: Array,
    fixed_design: Array,
    least_gain: float,
    *,
    keeps_design: bool,
    shaped: tuple[str, Table] | None,
) -> ExportCheck:
    """Known constraints are tried at ``many_tasks`` (m, T). ``fixed_design`` is (S,).

    A table is checked without its ``guard``, which only C has. ``shaped`` has the words for its
    shape, and the table without that.
    """
    answer = deployed if isinstance(deployed, Table) else partial(guard.answers, deployed)
    definition, judge, variables = model.definition, loss.judge, loss.variables
    space, answers = definition.solution, answer(fresh.tasks)

    def judged(codes: Array) -> tuple[Array, Array]:
        """Return each answer's loss, and its probability of being feasible."""
        values = judge.values(np.hstack([space.to_features(codes), fresh.cases]))
        beyond = (values - np.maximum(fresh.values, 0))[:, 1:][:, list(judge.on_failure)]
        feasible = np.nan_to_num(model.feasible(codes, fresh.tasks), nan=1)
        feasible = feasible * (beyond <= FAILING).all(axis=1)
        if definition.known:
            feasible *= definition.known.allows(codes, fresh.tasks)
        if judge.scale is None:
            return np.abs(variables.gaps(space.to_unit(codes), fresh.x)).max(axis=1), feasible
        return judge.scale * (values[:, 0] - fresh.values[:, 0]), feasible

    losses, feasible = judged(answers.x)
    model_feasible = fresh.feasible * fresh.allowed
    # Where there is no solution, a cost says nothing.
    rows = np.flatnonzero(~fresh.hopeless | fresh.hopeless.all())
    gain = np.abs(judged(space.from_unit(np.tile(fixed_design, (len(fresh), 1))))[0][rows]).mean()
    elsewhere = variables.distance(space.to_unit(answers.x), fresh.x)[rows] > OTHER_DESIGN
    worst = rows[losses[rows].argmax()]
    check = ExportCheck(
        subject=_subject(deployed),
        n_tasks=len(fresh),
        feasible=float(feasible.mean()),
        model_feasible=float(model_feasible.mean()),
        riskiest_task=definition.task.by_name(fresh.tasks[(feasible - model_feasible).argmin()]),
        mean_loss=float(losses[rows].mean()),
        worst_loss=float(losses[worst]),
        worst_task=definition.task.by_name(fresh.tasks[worst]),
        gain=float(gain),
        tolerable_loss=MOST_GAIN_LOST * float(max(gain, least_gain * (judge.scale or 1))),
        loss_unit=_loss_unit(definition, judge.scale is not None),
        has_surrogate=judge.scale is not None,
        other_design=float(elsewhere.mean()),
        other_design_loss=float(losses[rows[elsewhere]].mean()) if elsewhere.any() else 0.0,
        keeps_design=keeps_design,
        no_solution=float(answers.no_solution.mean()),
        n_known_tasks=len(many_tasks),
        n_broken=int(breaks_known(answer, definition, many_tasks).sum()) if len(many_tasks) else 0,
    )
    if known := definition.known:
        texts = tuple(text or "a function" for text in known.to_json())
        check = replace(check, not_compiled=guard.repair.rules.left_out if guard.repair else texts)
    if not isinstance(deployed, Table):
        return check
    roughness = Roughness(deployed, definition.task, variables)
    check = replace(check, roughness=roughness(deployed.nodes))
    if shaped is None:
        return check
    text, plain = shaped
    costs = (losses - judged(plain(fresh.tasks).x)[0])[rows[~answers.no_solution[rows]]]
    conflicts = deployed.tasks[deployed.no_solution > plain.no_solution]
    return replace(
        check,
        shape=text,
        shape_cost=float(costs.mean()) if len(costs) else 0.0,
        plain_roughness=roughness(plain.nodes),
        shape_conflicts=tuple(map(definition.task.by_name, conflicts)),
    )


def _subject(deployed: Deployed) -> str:
    if isinstance(deployed, Table):
        counts = [str(count) for count in deployed.axes["count"] if count > 1]
        return f"table of {' x '.join(counts) or 1} node{'s' * bool(counts)}"
    return f"compact policy of {counted(len(deployed.maps), 'region')}"


def _loss_unit(definition: Definition, has_surrogate: bool) -> str:
    if not has_surrogate:
        return "as the distance from the full model's answer, where 1 is a variable's whole range"
    if definition.n_objectives > 1:
        return "as the weighted cost, where 1 is the extent of the task's front"
    return "in the objective's units"
