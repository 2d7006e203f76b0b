"""The report's tables: of trials, and of each unlike task's best."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pmto._core import Trial, Validation, listed, number, objective_names, with_unit
from pmto._engine import Engine, fronts_of

MOST_TRIALS, MOST_CELLS = 2000, 60_000
MOST_COLUMNS = 24  # Of each group.
LONGEST_TEXT, LIST_ENTRIES = 600, 6
MOST_BESTS, MOST_VARIABLES = 50, 8
GROUPS = ("", "Task", "Target", "Result", "Solution", "Output", "Note")


def trial_data(engine: Engine, validation: Validation | None) -> dict[str, Any]:
    """Return what table.js reads: the validated trials, and as many of the latest as fit."""
    checks, size = validation.checks if validation else [], engine.history.size
    roles = {probe.id: "probe" for check in checks for probe in check.probes}
    roles |= {check.trial.id: "validation" for check in checks}
    count = min(MOST_TRIALS, MOST_CELLS // (10 + min(engine.definition.width, 2 * MOST_COLUMNS)))
    validated = np.array([check.trial.id for check in checks[: count // 2]], dtype=np.int64)
    ids = np.union1d(validated, np.arange(max(size - count, 0), size))
    rows = [dict(_cells(engine, trial, roles.get(trial.id))) for trial in engine.trials(ids)]
    keys = list(dict.fromkeys(key for row in rows for key in row))
    keys = [key for group in GROUPS for key in [k for k in keys if k[0] == group][:MOST_COLUMNS]]
    return {
        "columns": [{"group": group, "name": name} for group, name in keys],
        "rows": [[row.get(key) for key in keys] for row in rows],
        "total": size,
    }


def _cells(engine: Engine, trial: Trial, role: str | None) -> Iterator[tuple[tuple[str, str], Any]]:
    definition, point = engine.definition, engine.history.points[np.array([trial.id])][0]
    yield ("", "id"), trial.id
    yield ("", "status"), "infeasible" if trial.feasible is False else trial.status
    if role:
        yield ("", "purpose"), role
    if trial.fidelity:
        yield ("", "fidelity"), trial.fidelity
    if definition.has_task_parameters:
        for name, value in definition.by_name(point)["task"].items():
            group = "Target" if name in definition.targets else "Task"
            yield (group, with_unit(definition.task, name)), _cell(value)
    else:
        yield ("Task", "task"), _cell(trial.task)
    goal, space = definition.goal_at(point), definition.solution_at(point)
    if trial.value is not None:
        for name, value in zip(objective_names(goal), np.ravel(trial.value).tolist(), strict=True):
            yield ("Result", name), value
    for name, value in (trial.outputs or {}).items():
        if name not in goal.names:
            yield ("Result" if name in goal.outputs else "Output", name), _cell(value)
    if trial.noise is not None:
        yield ("Result", "standard error"), trial.noise
    for name, parameter, code in zip(
        space.names[:MOST_COLUMNS], space.parameters, point, strict=False
    ):
        yield ("Solution", with_unit(space, name)), _cell(parameter.to_value(code))
    if trial.reason:
        yield ("Note", "reason"), _cell(trial.reason)


def _cell(value: Any) -> Any:
    """Return a finite number, or else text."""
    if type(value) in (int, float) and abs(value) < 1e308:
        return value
    if isinstance(value, list):
        more = f", … {len(value):,} in all" * (len(value) > LIST_ENTRIES)
        value = ", ".join(map(number, value[:LIST_ENTRIES])) + more
    text = str(value)
    return text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 1] + "…"


def best_rows(engine: Engine) -> list[tuple[str, str, str]]:
    """Return each unlike task's name, best value and solution."""
    definition = engine.definition
    if definition.has_task_parameters:
        return []
    rows = []
    for front in fronts_of(engine)[:MOST_BESTS]:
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
