"""The value that a program printed, or left in a file."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pmto._core import decode, is_blank
from pmto._tables import Numbers, Table, parse_list, parse_number, read_table
from pmto.problems._base import suggest
from pmto.problems._definition import ResultReader

TAIL_BYTES = 2**24
_STARTS_A_VALUE = re.compile(r"\W*(\d(?!/)|nan|inf)", re.IGNORECASE)  # Unlike "m/s" or "1/s".
_FORTRAN_EXPONENT = re.compile(r'("(?:[^"\\]|\\.)*")|(?<=\d)[dD](?=[+-]?\d)')


def read_tail(path: Path) -> str:
    """Return a file's text; of a huge log, its end."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - TAIL_BYTES))
        return decode(file.read())


@dataclass(frozen=True)
class Readout:
    """``pattern`` is one for all outputs, or one for each by its name.

    With ``formulas``, it is they that say which outputs are missing, and which series are lists.
    """

    file: str | None
    pattern: re.Pattern[str] | dict[str, re.Pattern[str]] | None
    names: tuple[str, ...]
    formulas: ResultReader | None = None
    optional: tuple[str, ...] = ()  # Those of the names that only a limit needs.

    def read(self, folder: Path, log: str) -> Any:
        """Return a number, or else a dict of every output. The goal says what is amiss in that."""
        path, source = folder / (self.file or log), self.file or "the output"
        if not path.is_file():
            raise ValueError(f"the program did not write {source}")
        if self.pattern:
            found = self._matches(self.pattern, read_tail(path), source)
        elif path.suffix.lower() in (".csv", ".tsv"):
            found = _columns(path, self.formulas) if self.formulas else self._last_row(path)
        else:
            found = _last_value(read_tail(path), source)
        if self.formulas and (isinstance(found, dict) or not self.names):
            return _flattened(found if isinstance(found, dict) else {"value": found})
        if not isinstance(found, dict):
            if len(self.names) > 1:
                raise ValueError(f"{source} has one number, but needs to name {list(self.names)}")
            return {self.names[0]: _number(found)} if self.names else _number(found)
        outputs = _flattened(found)
        if not self.names and len(outputs) == 1:
            return _number(*outputs.values())
        if not self.names and "value" not in outputs:
            hint = suggest("value", outputs)
            raise ValueError(
                f"{source} has no 'value'; set objective= to one of its outputs. {hint}"
            )
        names = outputs.keys() & (self.names or ["value"])
        return outputs | {name: _number(outputs[name]) for name in names}

    def _matches(
        self, pattern: re.Pattern[str] | dict[str, re.Pattern[str]], text: str, source: str
    ) -> Any:
        """An output that the goal does not need may be absent."""
        found: Any
        if isinstance(pattern, dict):
            found = {name: _last_match(own, text) for name, own in pattern.items()}
            found |= _series(pattern, text, self.formulas) if self.formulas else {}
        elif (
            found := (_last_groups if pattern.groupindex else _last_match)(pattern, text)
        ) is None:
            raise ValueError(f"the pattern {pattern.pattern!r} does not occur in {source}")
        if isinstance(found, dict):
            for name in self.names or (found if len(found) == 1 else ["value"]):
                if found.get(name, "") is None and name not in self.optional:
                    raise ValueError(f"the pattern for {name!r} does not occur in {source}")
        return found

    def _last_row(self, path: Path) -> Any:
        with suppress(ValueError):
            if "," not in (text := read_tail(path)):  # One column, perhaps with no header.
                return parse_number(text.strip().splitlines()[-1] if text.strip() else "")
        name = self.names[0] if self.names else "value"
        table = read_table(path, {name: (name,)})
        if not len(table):
            raise ValueError(f"{path.name} has no rows")
        cells = table.columns[name]
        return table.last_row() | {name: Numbers(cells, table.decimal_mark)(cells[-1])}


def _columns(path: Path, reader: ResultReader) -> Any:
    """Return a table's last row, or its whole columns where the formulas take lists."""
    names = [*reader.needed, *reader.formulas.outputs(), *filter(None, [reader.noise])]
    names = list(map(reader.formulas.output_name, names))
    wanted = {name: (name,) for name in names}
    try:
        table = read_table(path, {name: (name,) for name in names[:1]}, wanted, keep_others=True)
    except ValueError:
        with suppress(ValueError):  # One column, with no header.
            values = list(map(parse_number, read_tail(path).split()))
            if values and len(reader.needed) == 1:
                return values if reader.lists_among({names[0]: len(values)}) else values[-1]
        table = read_table(path, {}, wanted, keep_others=True)
    if not len(table):
        raise ValueError(f"{path.name} has no rows")
    columns = table.others | table.columns
    has_units = len(table) > 1 and not any(
        _STARTS_A_VALUE.match(str(c[0])) for c in columns.values()
    )
    series = {name: _series_of(cells[has_units:], table) for name, cells in columns.items()}
    # A misspelt name counts too, so that the result is kept in the form that was meant.
    lengths = {name: len(series.get(name, table)) for name in names}
    lists = reader.lists_among({name: length for name, length in lengths.items() if length > 1})
    if lists:  # The file holds curves, so a later formula may want the other ones whole too.
        lists |= {n for n in table.others if series[n].count(series[n][0]) < len(series[n])}
    return {name: cells if name in lists else cells[-1] for name, cells in series.items()}


def _series_of(cells: list[Any], table: Table) -> list[Any]:
    """Return a column down to its last filled cell. What is no number stays text."""
    numbers = Numbers(cells, table.decimal_mark)
    series = [None if is_blank(cell) else cell for cell in cells]
    while len(series) > 1 and series[-1] is None:
        series.pop()
    for row, cell in enumerate(series):
        with suppress(ValueError):
            series[row] = numbers(cell)
    return series


def _series(
    patterns: dict[str, re.Pattern[str]], text: str, reader: ResultReader
) -> dict[str, list[float]]:
    """Return all the matches of each pattern whose output the formulas take as a list."""
    found = {
        name: [match[min(pattern.groups, 1)] for match in pattern.finditer(text)]
        for name, pattern in patterns.items()
    }
    lists = reader.lists_among({name: len(each) for name, each in found.items() if each[1:]})
    return {name: list(map(_number, found[name])) for name in lists}


def _number(found: Any) -> Any:
    if not isinstance(found, str):
        return found
    return parse_number(found) if (entries := parse_list(found)) is None else entries


def _flattened(outputs: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in outputs.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
            with suppress(ValueError):
                flat[prefix + name] = _number(value)
    return flat


def _last_match(pattern: re.Pattern[str], text: str) -> str | None:
    matches = list(pattern.finditer(text))
    return matches[-1][min(pattern.groups, 1)] if matches else None


def _last_groups(pattern: re.Pattern[str], text: str) -> dict[str, str | None] | None:
    """Return the named groups of each alternative's last match.

    An earlier match that shares a group with a later one is an earlier iteration, and is ignored.
    """
    found: dict[str, str] = {}
    for match in reversed(list(pattern.finditer(text))):
        groups = {name: part for name, part in match.groupdict().items() if part is not None}
        if found.keys().isdisjoint(groups):
            found |= groups
    return {name: found.get(name) for name in pattern.groupindex} if found else None


def _last_value(text: str, source: str) -> Any:
    """Read the whole as JSON, or else the last line as a number or as JSON."""
    if not text.strip():
        raise ValueError(f"{source} is empty")
    last = text.strip().splitlines()[-1].strip()
    with suppress(ValueError):
        return parse_number(last)
    for part in (text, last, text[text.rfind("\n{") + 1 :]):
        with suppress(ValueError, RecursionError):
            return json.loads(_FORTRAN_EXPONENT.sub(lambda match: match[1] or "e", part))
    raise ValueError(
        f"the last line of {source}, {last[:200]!r}, is neither a number nor JSON. "
        "Set simulator.pattern to pick the value out"
    )
