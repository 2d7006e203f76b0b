"""``pmto export`` of a compact policy or a lookup table."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pmto._cli.query import _source_of
from pmto._cli.shared import emit, note, read_tasks, typed_numbers
from pmto._core import folded
from pmto._deploy import POLICY_SUFFIXES, TABLE_SUFFIXES, Destination, checked_path
from pmto._model import Predictor, TaskModel
from pmto._tables import BadCell
from pmto.problems._base import suggest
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

    def write(self, source: str, file: Path, as_json: bool) -> None:
        checked_path(file, suffixes := TABLE_SUFFIXES if self.grid else POLICY_SUFFIXES)
        shares, (predictor, caution) = typed_numbers("--weights", self.weights), _source_of(source)
        if not isinstance(predictor, Predictor):
            raise ValueError("a study of robust design has one answer, which `pmto query` prints")
        model = TaskModel(predictor)
        options: dict[str, Any] = {
            "precision": "float64" if self.precision is None else self.precision,
            "fallback": _solution(model.solution, self.fallback) if self.fallback else None,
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


def _assigned(flag: str, texts: list[str], form: str) -> Iterator[tuple[str, list[str]]]:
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


def _put(flag: str, entries: dict[str, Any], name: str, value: Any) -> None:
    if name in entries:
        raise ValueError(f"{flag} has {name!r} twice")
    entries[name] = value


def _name(space: Space, typed: str) -> str:
    known = [typed] if typed in space.names else [n for n in space if folded(n) == folded(typed)]
    if len(known) != 1:
        raise ValueError(
            f"{typed!r} is not a {space.role} parameter. {suggest(typed, space.names)}"
        )
    return known[0]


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
    for typed, values in _assigned(flag, texts or [], form):
        splits = [
            (typed[:k].strip(), typed[k + 1 :].strip()) for k, c in enumerate(typed) if c == ":"
        ]
        if not splits:
            raise ValueError(f"{flag} takes {form}, but got {typed!r} before the =")
        # A name may hold a colon itself.
        name, along = max(splits, key=lambda pair: pair[0] in model.solution.names)
        text = ",".join(values)
        value = text.lower() if example.isalpha() else _number(flag, text)
        _put(
            flag, found.setdefault(_name(model.solution, name), {}), _name(model.task, along), value
        )
    return found


def _solution(space: Space, texts: list[str]) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for typed, values in _assigned("--fallback", texts, "NAME=VALUE for each variable"):
        name = _name(space, typed)
        _put("--fallback", cells, name, _values(space, name, [",".join(values)], "--fallback,")[0])
    return cells


def _values(space: Space, name: str, cells: list[str], role: str) -> list[Any]:
    """Read a parameter's values as a table's cells are read, with units and prefixes."""
    alone = Space("task", ("value",), (space[name],), True)
    try:
        codes = read_tasks(alone, [{"value": cell} for cell in cells], bounded=True)
    except BadCell as error:
        raise ValueError(f"{role} {name!r}: {error.cause}") from None
    return [space[name].to_value(code) for code in codes[:, 0]]


def typed_grid(space: Space, texts: list[str]) -> dict[str, Any]:
    """Read ``load=1,2,5,speed=6``: one number is a count, and several are breakpoints."""
    example = ",".join(f"{name}=6" for name in space if name not in space.constants)
    grid: dict[str, Any] = {}
    for typed, values in _assigned("--grid", texts, f"NAME=COUNT, as in {example}"):
        name = _name(space, typed)
        _put("--grid", grid, name, _entry(space, name, [value.strip("[]") for value in values]))
    return grid


def _entry(space: Space, name: str, values: list[str]) -> Any:
    if len(values) == 1:
        with suppress(ValueError):
            return int(values[0])
        raise ValueError(
            f"--grid needs a count or at least two breakpoints for {name!r}, but got {values[0]!r}"
        )
    return _values(space, name, values, "--grid, a breakpoint of")
