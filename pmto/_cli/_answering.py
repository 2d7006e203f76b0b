"""``pmto query``, ``export``, ``status`` and ``list``."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from pmto._cli._setup import open_study
from pmto._cli._shared import (
    AsJson,
    Sheet,
    StudyPath,
    TaskValues,
    aligned,
    emit,
    file_or_input,
    note,
    read_tasks,
    typed_task,
)
from pmto._files import is_database
from pmto._tables._reader import space_columns
from pmto._tables._results import result_columns
from pmto._tables._trials import SEPARATORS
from pmto._tables._writer import as_text, space_cells
from pmto._task_model import TaskModel
from pmto._task_set import TaskSet
from pmto.methods._registry import METHODS
from pmto.problems._catalogue import FAMILIES

COMMONEST_FAILURES = 3


def _model_of(target: str) -> TaskModel:
    path = Path(target).expanduser()
    is_model = path.is_file() and not is_database(path) and path.suffix not in (".toml", ".pmto")
    return (
        TaskModel.load(path)
        if is_model or path.suffix == ".npz"
        else open_study(target).task_model()
    )


def query(
    source: Annotated[str, Argument(help="A model file, a study file or a study.toml.")],
    task: TaskValues = None,
    tasks: Annotated[
        str | None, Option(metavar="FILE", help="A table of tasks, or - for input.")
    ] = None,
    sheet: Sheet = None,
    weights: Annotated[
        str | None, Option(metavar="W1,W2", help="How much each objective matters.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print the best solution for a task; for a table of tasks, as CSV."""
    if (task and tasks) or (sheet and not tasks):
        raise ValueError("give either NAME=VALUE pairs, or --tasks with or without --sheet")
    model = _model_of(source)
    if tasks:
        codes = read_tasks(model.task, file_or_input(tasks), bounded=False, sheet=sheet)
    else:
        codes = typed_task(model.task, task or [], bounded=False)
    x, numbers = model._estimate(codes, model._weights(_weights(weights), len(codes)))
    model._warn(codes, x)
    if not model._definition.constrained or np.isnan(numbers["feasible"]).any():
        del numbers["feasible"], numbers["no_solution"]
    columns = {name: column.tolist() for name, column in numbers.items()}
    answers = [
        {"task": model.task.by_name(codes[row]), "x": model.solution.by_name(x[row])}
        | {name: column[row] for name, column in columns.items()}
        for row in range(len(x) if as_json or not tasks else 0)
    ]
    if tasks:
        names = space_columns(model.task, model.solution, reserved=columns)
        cells = space_cells(model.task, codes, names) | space_cells(model.solution, x, names)
        emit(answers, as_text(cells | _flat(model, numbers)), as_json)
    else:
        emit(answers[0], _worded(model, answers[0]), as_json)


def _weights(typed: str | None) -> list[float] | None:
    try:
        return None if typed is None else [float(part) for part in typed.split(",")]
    except ValueError:
        raise ValueError(f"--weights takes numbers such as 0.7,0.3, but got {typed!r}") from None


def _objectives(model: TaskModel) -> list[str]:
    return list(result_columns(model._definition))[: len(model._definition.goal)]


def _flat(model: TaskModel, numbers: dict[str, Any]) -> dict[str, list[Any]]:
    """With several objectives, each has columns of its own."""
    columns: dict[str, list[Any]] = {}
    for name, column in numbers.items():
        headings = [name] if column.ndim == 1 else [f"{o}.{name}" for o in _objectives(model)]
        columns |= dict(zip(headings, column.reshape(len(column), -1).T.tolist(), strict=True))
    return columns


def _worded(model: TaskModel, answer: dict[str, Any]) -> str:
    lines = []
    for name, value in answer["x"].items():
        shown = f"{value:.7g}" if isinstance(value, float) else value
        lines.append(f"{name} = {shown} {getattr(model.solution[name], 'unit', '')}".rstrip())
    names = _objectives(model) if isinstance(answer["value"], list) else ["value"]
    ranges = np.reshape([answer[part] for part in ("value", "low", "high")], (3, -1)).T
    for name, (value, low, high) in zip(names, ranges, strict=True):
        lines.append(f"expected {name} {value:.6g} (90 %: {low:.6g} to {high:.6g})")
    if "feasible" in answer:
        lines.append(f"feasible with probability {min(answer['feasible'], 0.999):.3f}")
    return "\n".join(lines)


def export(
    study: StudyPath,
    file: Annotated[
        Path, Argument(help="A .npz for the task model; a .csv or .tsv for the trials.")
    ],
    best: Annotated[
        bool, Option("--best", help="Only each task's best trial, or its Pareto set.")
    ] = False,
) -> None:
    """Write a study's task model, or its trials, to a file."""
    if file.suffix.lower() == ".npz":
        if best:
            raise ValueError("--best goes with a .csv or .tsv file")
        open_study(study).task_model().save(file)
    elif file.suffix.lower() in SEPARATORS:
        open_study(study).export(file, best=best)
    else:
        raise ValueError(
            f"{file} must end in .npz for the task model, or .csv or .tsv for the trials"
        )
    note(f"Wrote {file}.")


def status(study: StudyPath, as_json: AsJson = False) -> None:
    """Show how far a study is, and why trials failed."""
    opened = open_study(study)
    definition, history = opened._definition, opened._ledger.history
    causes = Counter(re.sub(r" \(see .*\)$", "", reason) for reason in history.reasons.values())
    facts = {
        "study": str(opened.path),
        "method": opened._method.name,
        "seed": definition.seed,
        "goal": "; ".join(dict.fromkeys(map(str, definition.goals))),
        "evaluations": history.n_told,
        "ok": history.n_told - history.n_failed,
        "failed": history.n_failed,
        "pending": history.size - history.n_told,
    }
    spaces = {"solution": definition.solution, "task": definition.task}
    if isinstance(definition, TaskSet):
        spaces, about = {}, f"{len(definition.members)} unlike tasks, {definition.label}"
        facts["tasks"] = about.removesuffix(", ")
    commonest = dict(causes.most_common(COMMONEST_FAILURES))
    failures = [
        (f"{count} failed with", " ".join(reason.split())) for reason, count in commonest.items()
    ]
    result = facts | {role: space.to_json()["parameters"] for role, space in spaces.items()}
    emit(
        result | {"failures": commonest},
        aligned([*facts.items(), *spaces.items(), *failures]),
        as_json,
    )


def list_(as_json: AsJson = False) -> None:
    """List the built-in problems and the methods."""
    groups = {
        "problems": {name: family.summary for name, family in FAMILIES.items()},
        "methods": {name: kind._summary for name, kind in METHODS.items()},
    }
    parts = [f"{title.title()}\n{aligned(entries.items())}" for title, entries in groups.items()]
    emit(groups, "\n\n".join(parts), as_json)
