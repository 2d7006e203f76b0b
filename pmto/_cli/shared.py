"""What the commands have in common: options, output and tasks typed as ``name=value``."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pmto._core import folded, key_of, space_columns
from pmto._tables import BadCell, read_table
from pmto.problems._base import suggest
from pmto.problems._spaces import Array, Space

INTERRUPTED = 130  # The exit status of a shell after Ctrl-C.

Target = Annotated[str, Argument(help="A study.toml, or a built-in problem.")]
Timeout = Annotated[
    float | None, Option(help="End an evaluation after this many seconds, and count it as failed.")
]
Dask = Annotated[
    str | None, Option(metavar="ADDRESS", help="The address of a Dask scheduler to run on.")
]
ProblemOptions = Annotated[
    list[str] | None,
    Option("--option", metavar="NAME=VALUE", help="An option of a built-in problem."),
]
ResultFile = Annotated[
    Path | None,
    Option(help="The file that the simulator wrote for this trial. It is read as a run reads it."),
]
Noise = Annotated[float | None, Option(help="The standard error of the value.")]
AsJson = Annotated[bool, Option("--json", help="Write JSON, for programs.")]
StudyPath = Annotated[str, Argument(metavar="STUDY", help="A study file, or its study.toml.")]
TaskValues = Annotated[
    list[str] | None,
    Argument(metavar="[NAME=VALUE]...", help="One task, as a value for each of its parameters."),
]
Sheet = Annotated[str | None, Option(help="The sheet to read, if a workbook has several tables.")]


def assignments(flag: str, pairs: list[str] | None) -> dict[str, Any] | None:
    """Read ``name=value`` arguments. A value is JSON if it can be, and otherwise text."""
    values: dict[str, Any] = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not (name and equals):
            raise ValueError(f"{flag} takes NAME=VALUE, but got {pair!r}")
        values[name] = {"True": True, "False": False, "None": None}.get(text, text)
        for read in (float, json.loads):
            with suppress(ValueError):
                values[name] = read(text)
    return values or None


def without_gaps(data: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(data, dict):
        return {key: without_gaps(value) for key, value in data.items()}
    if isinstance(data, list):
        return list(map(without_gaps, data))
    return None if isinstance(data, float) and not math.isfinite(data) else data


def typed_numbers(flag: str, typed: str | None) -> list[float] | dict[str, float] | None:
    """Read a number for each objective, in order or by name."""
    if typed is None:
        return None
    try:
        if "=" not in typed:
            return [float(part) for part in typed.split(",")]
        pairs = (part.rsplit("=", 1) for part in typed.split(","))
        return {name.strip(): float(number) for name, number in pairs}
    except ValueError:
        raise ValueError(
            f"{flag} takes numbers such as 0.7,0.3 or mass=3,life=1, but got {typed!r}"
        ) from None


def note(message: str) -> None:
    print(message, file=sys.stderr)


def emit(result: Any, text: str, as_json: bool) -> None:
    print(json.dumps(result) if as_json else text.rstrip("\n"))


def aligned(rows: Iterable[tuple[str, Any]]) -> str:
    pairs = list(rows)
    width = max(len(name) for name, _ in pairs)
    return "\n".join(f"{name:{width}}  {value}" for name, value in pairs)


def file_or_input(name: str) -> str | bytes:
    return sys.stdin.buffer.read() if name == "-" else name


def read_tasks(space: Space, source: Any, *, bounded: bool, sheet: str | None = None) -> Array:
    table = read_table(source, space_columns(space), spaces=[space], sheet=sheet)
    return table.codes(space, bounded=bounded)


def typed_task(space: Space, pairs: list[str], *, bounded: bool) -> Array:
    """Return the codes of ``name=value`` arguments, as one row."""
    cells: dict[str, str] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"expected NAME=VALUE, such as {space.names[0]}=1, but got {pair!r}")
        known = [name] if name in space.names else [n for n in space if folded(n) == folded(name)]
        if len(known) != 1:
            raise ValueError(f"{name!r} is not a task parameter. {suggest(name, space.names)}")
        if key_of(space, known[0]) in cells:
            raise ValueError(f"{name} is given twice")
        cells[key_of(space, known[0])] = value
    if missing := [
        name for name in space if key_of(space, name) not in cells and name not in space.constants
    ]:
        hint = ". Put spaces between the pairs" if any(p.count("=") > 1 for p in pairs) else ""
        raise ValueError(
            f"the task lacks a value for {', '.join(missing)}. Its ranges are {space}{hint}"
        )
    if not cells:  # The task has only constants.
        return space.code_bounds[:1]
    if not any(value.strip() for value in cells.values()):
        raise ValueError(f"{pairs[0]} has no value")
    try:
        return read_tasks(space, [cells], bounded=bounded)
    except BadCell as error:
        raise ValueError(f"task {error.column.removeprefix('task.')!r}: {error.cause}") from None
