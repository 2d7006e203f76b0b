"""``pmto ask`` and ``pmto tell``: for evaluations that run elsewhere."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from pmto._cli.setup import open_or_start, open_study
from pmto._cli.shared import (
    AsJson,
    Noise,
    ResultFile,
    StudyPath,
    TaskValues,
    emit,
    file_or_input,
    note,
    typed_task,
)
from pmto._core import as_text, folded, task_with_targets
from pmto._engine import Engine, check_ids, read_told
from pmto._tables import Numbers, asked_columns, tell_table
from pmto.problems._base import whole_number
from pmto.problems._definition import Outcomes


def ask(
    study: StudyPath,
    task: TaskValues = None,
    count: Annotated[int, Option("--count", "-n", help="The number of trials to print.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Print new trials to evaluate, as CSV with an empty column for the value."""
    with open_or_start(study) as opened:
        engine = opened._engine
        definition, history = engine.definition, engine.history
        at: Any = None
        if task and not definition.has_task_parameters:
            name = " ".join(task).removeprefix("task=")
            named = any(member.key == name for member in definition.members)
            at = int(name) if name.isdecimal() and not named else name
        elif task:
            typed = {folded(pair.partition("=")[0]) for pair in task}
            spare = task_with_targets(definition, history, None) or {}
            task += [f"{name}={v}" for name, v in spare.items() if folded(name) not in typed]
            at = definition.task.by_name(typed_task(definition.task, task, bounded=True)[0])
        asked = opened.ask(whole_number("--count", count), at)
    ids = np.array([trial.id for trial in asked], dtype=np.int64)
    trials = [
        {"id": trial.id}
        | definition.by_name(history.points[trial.id])
        | ({"fidelity": trial.fidelity} if trial.fidelity else {})
        for trial in asked
    ]
    emit(
        trials,
        as_text(asked_columns(definition, history, ids)),
        as_json,
    )


def tell(
    study: StudyPath,
    trial: Annotated[int | None, Argument(metavar="[ID]", help="The trial's id.")] = None,
    value: Annotated[
        str | None, Argument(help="The result: a number, a JSON list, or a JSON object of outputs.")
    ] = None,
    failed: Annotated[
        str | None, Option(metavar="REASON", help="Record that the trial failed, and why.")
    ] = None,
    file: Annotated[
        str | None,
        Option(
            help="A table with each trial's id, value and any changed parameters. - reads "
            "standard input."
        ),
    ] = None,
    result_file: ResultFile = None,
    noise: Noise = None,
    as_json: AsJson = False,
) -> None:
    """Record the result of one trial, or a file of results."""
    if [value, failed, file, result_file].count(None) != 3 or (trial is None) == (file is None):
        raise ValueError("give ID VALUE, ID --result-file FILE, ID --failed REASON, or --file FILE")
    if noise is not None and value is None and result_file is None:
        raise ValueError("--noise goes with ID VALUE. A file has the errors in a column")
    opened = open_study(study)
    engine, count = opened._engine, 1
    if trial is None:
        count, edits = tell_table(engine, file_or_input(file or "-"))
        for edit in edits:
            note(edit)
    elif result_file:
        _tell_result_file(study, engine, whole_number("a trial id", trial, 0), result_file, noise)
    elif value is None:
        engine.tell(
            np.array([whole_number("a trial id", trial, 0)]), Outcomes.failure(failed or "failed")
        )
    elif value.lstrip().startswith(("{", "[")):
        opened.tell(trial, json.loads(value), noise=noise)
    else:
        opened.tell(
            trial, Numbers([value], lambda: None if "," in value else ".")(value), noise=noise
        )
    total = opened.n_evaluations
    emit(
        {"told": count, "evaluations": total},
        f"Recorded {count}; the study holds {total}.",
        as_json,
    )


def _tell_result_file(
    study: str, engine: Engine, number: int, path: Path, noise: float | None
) -> None:
    from pmto._cli.simulator_table import read_result_file

    ids, definition = np.array([number]), engine.definition
    readout, found = read_result_file(study, definition, path)
    with engine.transaction(definition) as history:
        check_ids(history, ids)
        read = partial(read_told, definition, history, history.points[number], noise=noise)
        engine.tell(ids, readout.outcomes(found, read))
    if reason := engine.history.reasons.get(number):
        note(f"Trial {number} is recorded as failed: {reason}")
