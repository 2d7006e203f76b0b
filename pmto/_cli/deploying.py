"""``pmto export`` of a compact policy or a lookup table."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pmto._cli.query import _source_of
from pmto._cli.shared import emit, note, read_tasks, typed_numbers
from pmto._core import folded
from pmto._deploy import POLICY_SUFFIXES, TABLE_SUFFIXES, checked_destination
from pmto._model import Predictor, TaskModel
from pmto._tables import BadCell
from pmto.problems._base import suggest
from pmto.problems._spaces import Space


def deploy(source: str, file: Path, grid: list[str], weights: str | None, as_json: bool) -> None:
    checked_destination(file, TABLE_SUFFIXES if grid else POLICY_SUFFIXES)
    shares, (predictor, caution) = typed_numbers("--weights", weights), _source_of(source)
    if not isinstance(predictor, Predictor):
        raise ValueError("a study of robust design has one answer, which `pmto query` prints")
    model = TaskModel(predictor)
    if grid:
        check = model.table(typed_grid(model.task, grid), weights=shares).export(file)
    else:
        check = model.export(file, weights=shares)
    if caution:
        note(caution)
    emit(asdict(check) | {"concerns": check.concerns}, str(check), as_json)
    header = f" and {file.with_suffix('.h')}" if file.suffix.lower() == ".c" else ""
    note(f"Wrote {file}{header}.")


def typed_grid(space: Space, texts: list[str]) -> dict[str, Any]:
    """Read ``load=1,2,5,speed=6``: one number is a count, and several are breakpoints."""
    cells: dict[str, list[str]] = {}
    for text in texts:
        current = None
        for part in filter(str.strip, text.split(",")):
            typed, equals, value = part.rpartition("=")
            if equals:
                if (current := _name(space, typed.strip())) in cells:
                    raise ValueError(f"--grid has {current!r} twice")
                cells[current] = []
            elif current is None:
                example = ",".join(f"{name}=6" for name in space if name not in space.constants)
                raise ValueError(f"--grid takes NAME=COUNT, as in {example}, but got {text!r}")
            cells[current].append(value.strip().strip("[]"))
    return {name: _entry(space, name, values) for name, values in cells.items()}


def _name(space: Space, typed: str) -> str:
    known = [typed] if typed in space.names else [n for n in space if folded(n) == folded(typed)]
    if len(known) != 1:
        raise ValueError(f"{typed!r} is not a task parameter. {suggest(typed, space.names)}")
    return known[0]


def _entry(space: Space, name: str, values: list[str]) -> Any:
    if len(values) == 1:
        with suppress(ValueError):
            return int(values[0])
        raise ValueError(
            f"--grid needs a count or at least two breakpoints for {name!r}, but got {values[0]!r}"
        )
    alone = Space("task", ("breakpoint",), (space[name],), True)
    try:
        codes = read_tasks(alone, [{"breakpoint": value} for value in values], bounded=True)
    except BadCell as error:
        raise ValueError(f"--grid, a breakpoint of {name!r}: {error.cause}") from None
    return [space[name].to_value(code) for code in codes[:, 0]]
