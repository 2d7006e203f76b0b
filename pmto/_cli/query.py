"""``pmto query``."""

from __future__ import annotations

from collections.abc import Container
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from pmto._analysis import too_few_results
from pmto._cli.assignments import At, held_by
from pmto._cli.setup import open_study
from pmto._cli.shared import (
    AsJson,
    Sheet,
    TaskValues,
    emit,
    file_or_input,
    note,
    typed_numbers,
    typed_task,
)
from pmto._core import as_text, is_database, space_cells, space_columns
from pmto._engine import Engine, robust_point_of
from pmto._model import Predictor, about_mean, load_model, means_of
from pmto._tables import read_table, result_columns
from pmto.methods._minimax import RobustMethod
from pmto.problems._definition import plain
from pmto.problems._spaces import Array, Space

INTERVAL = ("value", "low", "high")
ROWS_AT_ONCE = 1024


def query(
    source: Annotated[str, Argument(help="A model file, a study file or a study.toml.")],
    task: TaskValues = None,
    tasks: Annotated[
        str | None, Option(metavar="FILE", help="A table of tasks, or - for standard input.")
    ] = None,
    sheet: Sheet = None,
    weights: Annotated[
        str | None, Option(metavar="W1,W2", help="How much each objective matters.")
    ] = None,
    front: Annotated[
        bool,
        Option("--front", help="Print the task's best trade-offs between the objectives, as CSV."),
    ] = False,
    at: At = None,
    as_json: AsJson = False,
) -> None:
    """Print the best solution for a task or a table of tasks, or a study's robust design."""
    if (task and tasks) or (sheet and not tasks):
        raise ValueError("give either NAME=VALUE pairs, or --tasks with or without --sheet")
    if front and (tasks or weights):
        raise ValueError("--front takes one task as NAME=VALUE pairs, and no --weights")
    model, caution = _source_of(source)
    if isinstance(model, Engine):
        if task or tasks or weights or front or at:
            raise ValueError("a study of robust design has one answer, so query takes no task")
        emit(*_robust(model), as_json)
        return
    model = held_by(model, at)
    if tasks:
        codes, labels = _listed_tasks(model.task, tasks, sheet)
    else:
        codes, labels = typed_task(model.task, task or [], bounded=False), {}
        _note_commas(model.task, task or [], codes[0])
    if caution:
        note(caution)
    for name, mean in means_of(model).items():
        note(about_mean(name, mean))
    if front:
        note(_understood(model, codes[0]))
        emit(*_front(model, codes[0]), as_json)
        return
    x, numbers = _estimate(model, codes, weights)
    columns = {name: column.tolist() for name, column in numbers.items()}
    limited, regrets = _limited_outputs(model, x, codes), _regrets(model, codes)
    columns |= {name: column.tolist() for name, column in regrets.items()}
    binding = model.binding(x, codes)
    columns |= {"binding": list(map(list, binding))} if any(binding) else {}
    answers = [
        {"task": model.task.by_name(codes[row]), "x": model.solution.by_name(x[row])}
        | {name: column[row] for name, column in columns.items()}
        | ({"outputs": {name: _interval(a[row]) for name, a in limited.items()}} if limited else {})
        | (
            {"labels": {name: plain(cells[row]) for name, cells in labels.items()}}
            if labels
            else {}
        )
        for row in range(len(x) if as_json or not tasks else 0)
    ]
    if tasks:
        names = space_columns(model.task, model.solution, reserved=columns)
        cells = space_cells(model.task, codes, names) | space_cells(model.solution, x, names)
        cells |= _flat(model, numbers, taken=cells)
        for name, array in limited.items():
            parts = zip(INTERVAL, array.T.tolist(), strict=True)
            cells |= {h: column for part, column in parts if (h := f"{name}.{part}") not in cells}
        cells |= _flat(model, regrets, taken=cells)
        cells |= {"binding": list(map("; ".join, binding))} if any(binding) else {}
        # Labels come last, so that our own columns keep their places.
        cells |= {f"input.{name}" if name in cells else name: c for name, c in labels.items()}
        emit(answers, as_text(cells), as_json)
    else:
        emit(answers[0], f"{_understood(model, codes[0])}\n{_worded(model, answers[0])}", as_json)


def _listed_tasks(space: Space, file: str, sheet: str | None) -> tuple[Array, dict[str, list[Any]]]:
    """Return the tasks (n, T) of a table, and its other columns."""
    source, names = file_or_input(file), space_columns(space)
    table = read_table(source, names, spaces=[space], sheet=sheet, keep_others=True)
    if not len(table):
        raise ValueError(f"{table.name} has a header, but no tasks below it")
    return table.codes(space, bounded=False), table.others


def _note_commas(space: Space, pairs: list[str], task: Array) -> None:
    texts = [value for value in space.by_name(task).values() if isinstance(value, str)]
    if "".join(pairs).count(",") > "".join(texts).count(","):
        note("A comma is read as part of one number. For several tasks, use --tasks FILE.")


def _estimate(model: Predictor, codes: Array, weights: str | None) -> tuple[Array, dict[str, Any]]:
    """Return the answers (n, S), and the figures that apply to this model, each with n rows.

    Beyond the declared range they would be those of another task, so there they are ``None``.
    """
    shares = model.read_weights(typed_numbers("--weights", weights), len(codes))
    x, numbers = model.estimate(codes, shares)
    model.warn_if_doubtful(codes, x)
    if not model.definition.constrained:
        del numbers["feasible"], numbers["no_solution"]
    elif model.policy.kind == "elites":
        del numbers["feasible"]
    if (beyond := _beyond(model.task, codes)).any():
        for name in numbers.keys() - {"outside"}:
            numbers[name] = numbers[name].astype(object)
            numbers[name][beyond] = None
    return x, numbers


def _limited_outputs(model: Predictor, x: Array, codes: Array) -> dict[str, np.ndarray]:
    """Return (n, 3) for each limited output or its worst entry; ``None`` beyond the range."""
    limits, limited = model.definition.goal.limits, dict[str, list[Array]]()
    for start in range(0, len(x) if limits else 0, ROWS_AT_ONCE):  # Lists take much room.
        part = model.outputs(x[start : start + ROWS_AT_ONCE], codes[start : start + ROWS_AT_ONCE])
        for limit in (limit for limit in limits if limit.name in part):
            limited.setdefault(limit.name, []).append(limit.worst_forecast(part[limit.name]))
    beyond = _beyond(model.task, codes)[:, None]
    return {
        name: np.where(beyond, np.array(None), np.vstack(parts)) for name, parts in limited.items()
    }


def _regrets(model: Predictor, codes: Array) -> dict[str, np.ndarray]:
    """Return the regret and its bound if the model knows them; ``None`` beyond the range."""
    beyond, known = _beyond(model.task, codes), model.regret(codes) if model.regrets else {}
    return {name: np.where(beyond, np.array(None), each.T).T for name, each in known.items()}


def _interval(numbers: np.ndarray) -> dict[str, float | None]:
    return dict(zip(INTERVAL, numbers.tolist(), strict=True))


def _beyond(space: Space, codes: Array) -> Any:
    """Mark the tasks (…, T) in whose place the model answers for the nearest within the range."""
    return (np.clip(codes, *space.code_bounds) != codes).any(axis=-1)


def _understood(model: Predictor, task: Array) -> str:
    def worded(codes: Array) -> str:
        return ", ".join(_assignments(model.task, model.task.by_name(codes)))

    if not _beyond(model.task, task):
        return f"For {worded(task)}:"
    nearest = worded(np.clip(task, *model.task.code_bounds))
    return f"{worded(task)} is beyond the range. For the nearest task within it, {nearest}:"


def _source_of(target: str) -> tuple[Predictor | Engine, str | None]:
    """Return what answers, which for robust design is the study, and a caution about it."""
    path = Path(target).expanduser()
    is_model = path.is_file() and not is_database(path) and path.suffix not in (".toml", ".pmto")
    if is_model or path.suffix == ".npz":
        return load_model(path), None
    if "=" in target and not path.exists():
        raise ValueError(f"name the study or model first, as in: pmto query study.toml {target}")
    engine = open_study(target)._engine
    if isinstance(engine.method, RobustMethod):
        return engine, None
    return engine.predictor(), too_few_results(engine)


def _robust(engine: Engine) -> tuple[dict[str, Any], str]:
    definition = engine.definition
    point, value = robust_point_of(engine)
    named = definition.by_name(point)
    worst = "; ".join(_assignments(definition.task, named["task"]))
    lines = [
        *_assignments(definition.solution, named["x"]),
        f"worst value {value:.6g}, at {worst}",
    ]
    return {"design": named["x"], "disturbance": named["task"], "value": value}, "\n".join(lines)


def _front(model: Predictor, task: Array) -> tuple[list[dict[str, Any]], str]:
    front, objectives = model.front(task), _objectives(model)
    x = model.solution.read(front.x)[0]
    cells = space_cells(model.solution, x, space_columns(model.solution, reserved=objectives))
    beyond = _beyond(model.task, task)
    values = np.full(front.values.shape, None) if beyond else front.values
    answers = [
        {"x": model.solution.by_name(row), "value": expected}
        for row, expected in zip(x, values.tolist(), strict=True)
    ]
    return answers, as_text(cells | dict(zip(objectives, values.T.tolist(), strict=True)))


def _assignments(space: Space, point: dict[str, Any]) -> list[str]:
    lines = []
    for name, value in point.items():
        shown = f"{value:.7g}" if isinstance(value, float) else value
        lines.append(f"{name} = {shown} {getattr(space[name], 'unit', '')}".rstrip())
    return lines


def _objectives(model: Predictor) -> list[str]:
    return list(result_columns(model.definition))[: len(model.definition.goal)]


def _flat(model: Predictor, numbers: dict[str, Any], taken: Container[str]) -> dict[str, list[Any]]:
    """With several objectives, each has columns of its own. One alone also goes by its name."""
    columns: dict[str, list[Any]] = {}
    for name, column in numbers.items():
        headings = [name] if column.ndim == 1 else [f"{o}.{name}" for o in _objectives(model)]
        columns |= dict(zip(headings, column.reshape(len(column), -1).T.tolist(), strict=True))
    if "value" in columns and (name := _objectives(model)[0]) not in taken:
        columns.setdefault(name, columns["value"])
    return columns


def _worded(model: Predictor, answer: dict[str, Any]) -> str:
    lines = _assignments(model.solution, answer["x"])
    if np.ravel(answer["value"])[0] is None:
        return "\n".join([*lines, "What it gives at the task that you asked for is not known."])
    names = _objectives(model)
    ranges = np.reshape([answer[part] for part in INTERVAL], (3, -1)).T
    for name, (value, low, high) in zip(names, ranges, strict=True):
        lines.append(f"expected {name} {value:.6g} (90 %: {low:.6g} to {high:.6g})")
    if "regret" in answer:
        regrets = np.reshape([answer["regret"], answer["regret_high"]], (2, -1)).T
        for name, (regret, bound) in zip(names, regrets, strict=True):
            lines.append(f"expected regret in {name} {regret:.2g} (90 %: at most {bound:.2g})")
    for limit in model.definition.goal.limits:
        if expected := answer.get("outputs", {}).get(limit.name):
            value, low, high = expected.values()
            lines.append(
                f"expected {limit.name} {value:.6g} (90 %: {low:.6g} to {high:.6g}); limit {limit}"
            )
    if answer.get("binding"):
        lines.append(f"held back by {', '.join(answer['binding'])}")
    if "feasible" in answer:
        lines.append(f"feasible with probability {min(answer['feasible'], 0.999):.3f}")
    return "\n".join(lines)
