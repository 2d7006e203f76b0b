"""``pmto query``, ``export``, ``status`` and ``list``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from pmto._analysis.status import commonest_failures, facts_of, spaces_of, too_few_results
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
from pmto._core import RobustDesign, is_database
from pmto._model.task_model import TaskModel
from pmto._tables._reader import space_columns
from pmto._tables._results import result_columns
from pmto._tables._trials import SEPARATORS
from pmto._tables._writer import as_text, space_cells
from pmto.methods._minimax.options import RobustMethod
from pmto.methods._registry import ALL_METHODS
from pmto.problems._catalogue import FAMILIES
from pmto.problems._spaces import Array, Space
from pmto.surrogates._policies.elites import EliteAnswers


def _source_of(target: str) -> tuple[TaskModel | RobustDesign, str | None]:
    """Return what answers, and a caution about it."""
    path = Path(target).expanduser()
    is_model = path.is_file() and not is_database(path) and path.suffix not in (".toml", ".pmto")
    if is_model or path.suffix == ".npz":
        return TaskModel.load(path), None
    if "=" in target and not path.exists():
        raise ValueError(f"name the study or model first, as in: pmto query study.toml {target}")
    study = open_study(target)
    if isinstance(study._method, RobustMethod):
        return study.robust_design(), None
    return study.task_model(), too_few_results(study)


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
    front: Annotated[bool, Option("--front", help="The task's whole Pareto set, as CSV.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print the best solution for a task or a table of them, or else the robust design."""
    if (task and tasks) or (sheet and not tasks):
        raise ValueError("give either NAME=VALUE pairs, or --tasks with or without --sheet")
    if front and (tasks or weights):
        raise ValueError("--front takes one task as NAME=VALUE pairs, and no --weights")
    model, caution = _source_of(source)
    if isinstance(model, RobustDesign):
        if task or tasks or weights or front:
            raise ValueError("a study of robust design has one answer, so query takes no task")
        emit(*_robust(model), as_json)
        return
    if tasks:
        codes = read_tasks(model.task, file_or_input(tasks), bounded=False, sheet=sheet)
    else:
        codes = typed_task(model.task, task or [], bounded=False)
    if caution:
        note(caution)
    if front:
        emit(*_front(model, codes[0]), as_json)
        return
    x, numbers = model._estimate(codes, model._weights(_weights(weights), len(codes)))
    model._warn(codes, x)
    if not model._definition.constrained:
        del numbers["feasible"], numbers["no_solution"]
    elif isinstance(model._answers, EliteAnswers):
        del numbers["feasible"]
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


def _robust(found: RobustDesign) -> tuple[dict[str, Any], str]:
    definition = found.study._definition
    named = definition.by_name(definition.read_point(found.design, found.disturbance))
    worst = "; ".join(_assignments(definition.task, named["task"]))
    lines = [
        *_assignments(definition.solution, named["x"]),
        f"worst value {found.value:.6g}, at {worst}",
    ]
    return {"design": named["x"], "disturbance": named["task"], "value": found.value}, "\n".join(
        lines
    )


def _front(model: TaskModel, task: Array) -> tuple[list[dict[str, Any]], str]:
    front, objectives = model.front(model.task.point(task)), _objectives(model)
    x = model.solution.read(front.x)[0]
    cells = space_cells(model.solution, x, space_columns(model.solution, reserved=objectives))
    answers = [
        {"x": model.solution.by_name(row), "value": values}
        for row, values in zip(x, front.values.tolist(), strict=True)
    ]
    return answers, as_text(cells | dict(zip(objectives, front.values.T.tolist(), strict=True)))


def _assignments(space: Space, point: dict[str, Any]) -> list[str]:
    lines = []
    for name, value in point.items():
        shown = f"{value:.7g}" if isinstance(value, float) else value
        lines.append(f"{name} = {shown} {getattr(space[name], 'unit', '')}".rstrip())
    return lines


def _weights(typed: str | None) -> list[float] | dict[str, float] | None:
    if typed is None:
        return None
    try:
        if "=" not in typed:
            return [float(part) for part in typed.split(",")]
        pairs = (part.rsplit("=", 1) for part in typed.split(","))
        return {name.strip(): float(weight) for name, weight in pairs}
    except ValueError:
        raise ValueError(
            f"--weights takes numbers such as 0.7,0.3 or mass=3,life=1, but got {typed!r}"
        ) from None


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
    lines = _assignments(model.solution, answer["x"])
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
        (opened := open_study(study)).export(file, best=best)
        if best and opened._has_task_model and 2 * len(opened.elites()) > opened.n_evaluations:
            note(
                "Most tasks were tried only once, so these rows are no recommendations. "
                "For those, use `pmto query STUDY --tasks FILE`."
            )
    else:
        raise ValueError(
            f"{file} must end in .npz for the task model, or .csv or .tsv for the trials"
        )
    note(f"Wrote {file}.")


def status(study: StudyPath = "study.toml", as_json: AsJson = False) -> None:
    """Show how far a study is, and why trials failed."""
    opened = open_study(study)
    facts, spaces = {"study": str(opened.path)} | facts_of(opened), spaces_of(opened._definition)
    commonest = commonest_failures(opened._ledger.history)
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
        "methods": {name: kind._summary for name, kind in ALL_METHODS.items()},
    }
    parts = [f"{title.title()}\n{aligned(entries.items())}" for title, entries in groups.items()]
    emit(groups, "\n\n".join(parts), as_json)
