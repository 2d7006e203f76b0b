"""Flags that give parameters their values, as in ``timing=12,boost=1``."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

from typer import Option

from pmto._cli.shared import read_tasks
from pmto._core import folded
from pmto._model import Predictor, held_at
from pmto._tables import BadCell
from pmto.problems._base import suggest
from pmto.problems._definition import find_parameter
from pmto.problems._spaces import Space

At = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE,...",
        help="Hold a task parameter, a target or a solution parameter at a value.",
    ),
]


def held_by(model: Predictor, texts: list[str] | None) -> Predictor:
    """Return the model with the values of ``--at`` held."""
    solution, values = (model.whole or model).solution, dict[str, Any]()
    for typed, cells in assigned("--at", texts or [], "NAME=VALUE"):
        role, name = find_parameter(typed, solution, model.task, "--at")
        space = solution if role == "x" else model.task
        [value] = typed_values(space, name, [",".join(cells)], "--at,")
        put_once("--at", values, f"{role}.{name}", value)
    return held_at(model, values) if values else model


def assigned(flag: str, texts: list[str], form: str) -> Iterator[tuple[str, list[str]]]:
    """Read ``a=1,2,b=3``: yield each name with the values that follow it."""
    for text in texts:
        found: list[tuple[str, list[str]]] = []
        for part in filter(str.strip, text.split(",")):
            typed, equals, value = part.rpartition("=")
            if equals:
                found.append((typed.strip(), []))
            elif not found:
                raise ValueError(f"{flag} takes {form}, but got {text!r}")
            found[-1][1].append(value.strip())
        yield from found


def put_once(flag: str, entries: dict[str, Any], name: str, value: Any) -> None:
    if name in entries:
        raise ValueError(f"{flag} has {name!r} twice")
    entries[name] = value


def typed_name(space: Space, typed: str) -> str:
    known = [typed] if typed in space.names else [n for n in space if folded(n) == folded(typed)]
    if len(known) != 1:
        raise ValueError(
            f"{typed!r} is not a {space.role} parameter. {suggest(typed, space.names)}"
        )
    return known[0]


def typed_solution(space: Space, texts: list[str]) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for typed, values in assigned("--fallback", texts, "NAME=VALUE for each variable"):
        name = typed_name(space, typed)
        put_once(
            "--fallback",
            cells,
            name,
            typed_values(space, name, [",".join(values)], "--fallback,")[0],
        )
    return cells


def typed_values(space: Space, name: str, cells: list[str], role: str) -> list[Any]:
    """Read a parameter's values as a table's cells are read, with units and prefixes."""
    alone = Space("task", ("value",), (space[name],), True)
    try:
        codes = read_tasks(alone, [{"value": cell} for cell in cells], bounded=True)
    except BadCell as error:
        raise ValueError(f"{role} {name!r}: {error.cause}") from None
    return [space[name].to_value(code) for code in codes[:, 0]]
