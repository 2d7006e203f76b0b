"""``pmto export`` of a compact policy or a lookup table."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pmto._cli.assignments import (
    assigned,
    held_by,
    put_once,
    typed_name,
    typed_solution,
    typed_values,
)
from pmto._cli.query import _source_of
from pmto._cli.shared import emit, note, typed_numbers
from pmto._deploy import POLICY_SUFFIXES, TABLE_SUFFIXES, Destination, checked_path
from pmto._model import Predictor, TaskModel
from pmto.problems._spaces import Space


@dataclass(frozen=True)
class Deployment:
    """The flags of the command, as they were typed."""

    grid: list[str] | None
    weights: str | None
    monotone: list[str] | None
    max_slope: list[str] | None
    smooth: str | None
    precision: str | None
    fallback: list[str] | None
    at: list[str] | None

    def write(self, source: str, file: Path, as_json: bool) -> None:
        checked_path(file, suffixes := TABLE_SUFFIXES if self.grid else POLICY_SUFFIXES)
        shares, (predictor, caution) = typed_numbers("--weights", self.weights), _source_of(source)
        if not isinstance(predictor, Predictor):
            raise ValueError("a study of robust design has one answer, which `pmto query` prints")
        model = TaskModel(predictor := held_by(predictor, self.at))
        options: dict[str, Any] = {
            "precision": "float64" if self.precision is None else self.precision,
            "fallback": typed_solution(model.solution, self.fallback) if self.fallback else None,
        }
        Destination.declare(file, suffixes, predictor.definition, **options)
        if self.grid:
            table = model.table(
                typed_grid(model.task, self.grid),
                weights=shares,
                monotone=_by_pair(model, "--monotone", self.monotone, "increasing"),
                max_slope=_by_pair(model, "--max-slope", self.max_slope, "0.5"),
                smooth=_share(self.smooth or "0"),
            )
            check = table.export(file, **options)
        else:
            check = model.export(file, weights=shares, **options)
        if caution:
            note(caution)
        emit(asdict(check) | {"concerns": check.concerns}, str(check), as_json)
        header = f" and {file.with_suffix('.h')}" if file.suffix.lower() == ".c" else ""
        note(f"Wrote {file}{header}.")


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag} takes a number, with a decimal point, but got {text!r}") from None


def _share(text: str) -> float:
    return _number("--smooth", text.strip().removesuffix("%")) / (100 if "%" in text else 1)


def _by_pair(
    model: TaskModel, flag: str, texts: list[str] | None, example: str
) -> dict[str, dict[str, Any]]:
    """Read ``timing:speed=increasing``, or a slope in the same form."""
    form = f"VARIABLE:TASK=VALUE, as in {model.solution.names[0]}:{model.task.names[0]}={example}"
    found: dict[str, dict[str, Any]] = {}
    for typed, values in assigned(flag, texts or [], form):
        splits = [
            (typed[:k].strip(), typed[k + 1 :].strip()) for k, c in enumerate(typed) if c == ":"
        ]
        if not splits:
            raise ValueError(f"{flag} takes {form}, but got {typed!r} before the =")
        # A name may hold a colon itself.
        name, along = max(splits, key=lambda pair: pair[0] in model.solution.names)
        text = ",".join(values)
        value = text.lower() if example.isalpha() else _number(flag, text)
        put_once(
            flag,
            found.setdefault(typed_name(model.solution, name), {}),
            typed_name(model.task, along),
            value,
        )
    return found


def typed_grid(space: Space, texts: list[str]) -> dict[str, Any]:
    """Read ``load=1,2,5,speed=6``: one number is a count, and several are breakpoints."""
    example = ",".join(f"{name}=6" for name in space if name not in space.constants)
    grid: dict[str, Any] = {}
    for typed, values in assigned("--grid", texts, f"NAME=COUNT, as in {example}"):
        name = typed_name(space, typed)
        put_once("--grid", grid, name, _entry(space, name, [value.strip("[]") for value in values]))
    return grid


def _entry(space: Space, name: str, values: list[str]) -> Any:
    if len(values) == 1:
        with suppress(ValueError):
            return int(values[0])
        raise ValueError(
            f"--grid needs a count or at least two breakpoints for {name!r}, but got {values[0]!r}"
        )
    return typed_values(space, name, values, "--grid, a breakpoint of")
