"""``pmto ask``, ``tell`` and ``import``: for evaluations that run elsewhere."""

from __future__ import annotations

import json
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from pmto._cli._setup import open_or_start, open_study
from pmto._cli._shared import (
    AsJson,
    Sheet,
    StudyPath,
    TaskValues,
    emit,
    file_or_input,
    note,
    typed_task,
)
from pmto._core import TaskSet
from pmto._tables._cells import Numbers
from pmto._tables._trials import add_table, tell_table, trial_columns
from pmto._tables._writer import as_text
from pmto.problems._base import whole_number
from pmto.problems._definition import Outcomes


def ask(
    study: StudyPath,
    task: TaskValues = None,
    count: Annotated[int, Option("--count", "-n", help="How many trials.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Print new trials to evaluate, as CSV with an empty column for the value."""
    with open_or_start(study) as opened:
        definition, history = opened._definition, opened._ledger.history
        at: Any = None
        if task and isinstance(definition, TaskSet):
            name = " ".join(task).removeprefix("task=")
            named = any(member.key == name for member in definition.members)
            at = int(name) if name.isdecimal() and not named else name
        elif task:
            at = definition.task.by_name(typed_task(definition.task, task, bounded=True)[0])
        asked = opened.ask(whole_number("--count", count), at)
    ids = np.array([trial.id for trial in asked], dtype=np.int64)
    trials = [
        {"id": number} | definition.by_name(history.points[number]) for number in ids.tolist()
    ]
    columns = trial_columns(definition, history, ids)
    emit(
        trials,
        as_text({k: v for k, v in columns.items() if k not in ("reason", "outputs")}),
        as_json,
    )


def tell(
    study: StudyPath,
    trial: Annotated[int | None, Argument(metavar="[ID]", help="The trial's id.")] = None,
    value: Annotated[
        str | None, Argument(help="A number, a JSON list, or a JSON object of outputs.")
    ] = None,
    failed: Annotated[str | None, Option(metavar="REASON", help="Record a failure.")] = None,
    file: Annotated[
        str | None, Option(help="CSV or JSON rows of id and value, or - for input.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Record the result of one trial, or a file of results."""
    if [value, failed, file].count(None) != 2 or (trial is None) == (file is None):
        raise ValueError("give ID VALUE, or ID --failed REASON, or --file FILE")
    opened, count = open_study(study), 1
    if trial is None:
        count = tell_table(opened, file_or_input(file or "-"))
    elif value is None:
        opened._tell(
            np.array([whole_number("a trial id", trial, 0)]), Outcomes.failure(failed or "failed")
        )
    elif value.lstrip().startswith(("{", "[")):
        opened.tell(trial, json.loads(value))
    else:
        opened.tell(trial, Numbers([value], lambda: None if "," in value else ".")(value))
    total = opened.n_evaluations
    emit(
        {"told": count, "evaluations": total},
        f"Recorded {count}; the study holds {total}.",
        as_json,
    )


def import_(
    study: StudyPath,
    file: Annotated[str, Argument(help="A CSV, TSV, JSON or xlsx file, or - for input.")],
    value: Annotated[str | None, Option(metavar="COLUMN", help="The column of results.")] = None,
    sheet: Sheet = None,
    as_json: AsJson = False,
) -> None:
    """Add earlier results. Rows that the study already holds are skipped."""
    with open_or_start(study) as opened:
        added, table = add_table(opened, file_or_input(file), value, sheet)
    if table.unused:
        note(f"Columns not used: {', '.join(map(repr, table.unused))}")
    total, failed = opened.n_evaluations, opened._ledger.history.n_failed
    emit(
        {"added": added, "skipped": len(table) - added, "evaluations": total, "failed": failed},
        f"Added {added} of {len(table)} rows. The study holds {total}, of which {failed} failed.",
        as_json,
    )
