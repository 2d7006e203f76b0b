"""``pmto correct``, ``pmto drop`` and ``pmto retry``."""

from __future__ import annotations

import json
import re
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from pmto._cli.setup import open_as_stored
from pmto._cli.shared import AsJson, Noise, ResultFile, StudyPath, emit
from pmto._core import Ids, Trial, counted
from pmto._engine import Engine
from pmto._tables import Numbers

IDS_HELP = "Trial ids, such as 3 7 10-14."


def correct(
    study: StudyPath,
    trial: Annotated[int, Argument(metavar="ID", help="The trial's id.")],
    value: Annotated[
        str | None,
        Argument(
            help="The right result: a number, a JSON list, or a JSON object of the outputs to "
            "replace."
        ),
    ] = None,
    failed: Annotated[
        str | None, Option(metavar="REASON", help="Mark the trial as failed, and say why.")
    ] = None,
    result_file: ResultFile = None,
    noise: Noise = None,
    as_json: AsJson = False,
) -> None:
    """Replace the result of a trial. The file keeps the earlier one in its history."""
    if [value, failed, result_file].count(None) != 2:
        raise ValueError("give ID VALUE, ID --result-file FILE, or ID --failed REASON")
    opened = open_as_stored(study)
    before = opened.trials
    if result_file:
        from pmto._cli.simulator_table import read_result_file

        definition = opened._engine.definition
        _, result = read_result_file(study, definition, result_file)
        result = (
            result["value"] if isinstance(result, dict) and not definition.goal.names else result
        )
    else:
        result = RuntimeError(failed) if value is None else _result(value)
    opened.correct(trial, result, noise=noise)
    was, now = before[trial], opened.trials[trial]
    emit(
        {"id": trial, "was": was.value, "value": now.value, "status": now.status},
        f"Trial {trial} was {_shown(was)}, and is now {_shown(now)}.",
        as_json,
    )


def _result(typed: str) -> Any:
    if not typed.lstrip().startswith(("{", "[")):
        return Numbers([typed], lambda: None if "," in typed else ".")(typed)
    try:
        return json.loads(typed)
    except ValueError as error:
        raise ValueError(f'{typed!r} is not JSON, such as {{"loss": 1.5}}: {error}') from None


def _shown(trial: Trial) -> Any:
    return trial.value if trial.status == "ok" else trial.status


def drop(
    study: StudyPath,
    trials: Annotated[list[str], Argument(metavar="ID...", help=IDS_HELP)],
    undo: Annotated[bool, Option("--undo", help="Let dropped trials count again.")] = False,
    as_json: AsJson = False,
) -> None:
    """Withdraw trials. They stay in the file, and give their budget back."""
    engine = _engine_of(study)
    ids, done = (
        (engine.restore if undo else engine.drop)(_ids(trials, engine)),
        engine.n_evaluations,
    )
    verb, hint = ("Restored", "") if undo else ("Dropped", " --undo takes that back.")
    emit(
        {verb.lower(): ids.tolist(), "evaluations": done},
        f"{verb} {counted(len(ids), 'trial')}; the study holds {counted(done, 'result')}.{hint}",
        as_json,
    )


def retry(
    study: StudyPath = "study.toml",
    trials: Annotated[list[str] | None, Argument(metavar="[ID]...", help=IDS_HELP)] = None,
    as_json: AsJson = False,
) -> None:
    """Have the next run repeat failed trials. Without ids, it repeats all of them.

    A trial that lacks a limited output may be named too.
    """
    engine = _engine_of(study)
    ids = engine.retry(_ids(trials, engine) if trials else None)
    text = (
        f"Set {counted(len(ids), 'trial')} to be run again. "
        "The next `pmto run` or `pmto ask` starts there."
    )
    emit(
        {"retried": ids.tolist(), "evaluations": engine.n_evaluations},
        text if len(ids) else "There is no failed trial to retry.",
        as_json,
    )


def _engine_of(study: str) -> Engine:
    return open_as_stored(study)._engine


def _ids(typed: list[str], engine: Engine) -> Ids:
    ids: list[int] = []
    for word in " ".join(typed).replace(",", " ").split():
        match = re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", word)
        if not match or int(match[1]) > (last := int(match[2] or match[1])):
            raise ValueError(f"expected ids such as 3 7 10-14, but got {word!r}")
        if last >= engine.history.size:
            raise ValueError(f"there is no trial {last}; the study has {engine.history.size}")
        ids.extend(range(int(match[1]), last + 1))
    return np.array(ids, dtype=np.int64)
