"""The value that a program printed, or left in a file."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pmto._core import Definition, decode
from pmto._tables import SEPARATORS, parse_list, parse_number, read_result_table
from pmto.problems._base import suggest
from pmto.problems._definition import Outcomes, ResultReader

TAIL_BYTES = 2**24
_FORTRAN_EXPONENT = re.compile(r'("(?:[^"\\]|\\.)*")|(?<=\d)[dD](?=[+-]?\d)')


def read_tail(path: Path) -> str:
    """Return a file's text; of a huge log, its end."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - TAIL_BYTES))
        return decode(file.read())


@dataclass(frozen=True)
class Readout:
    """``pattern`` is one for all outputs, or one for each by its name.

    The study's formulas, if it has any, say which outputs are missing, and which series are lists.
    """

    definition: Definition
    pattern: re.Pattern[str] | dict[str, re.Pattern[str]] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The outputs that the goal needs."""
        return tuple(map(self.definition.formulas.output_name, self.definition.reader.needed))

    def outcomes(self, found: Any, read: Callable[[Any], Outcomes]) -> Outcomes:
        """Without a named objective, it is the output ``value``. A later goal may want the rest."""
        if self.definition.goal.names or not isinstance(found, dict):
            return read(found)
        outcomes = read(found["value"])
        return outcomes if outcomes.reasons else replace(outcomes, outputs={0: found})

    def read(self, path: Path, *, is_log: bool = False) -> Any:
        """Return a number, or else a dict of every output. The goal says what is amiss in that."""
        source = "the output" if is_log else path.name
        if self.pattern:
            found = self._matches(self.pattern, read_tail(path), source)
        else:
            found = _last_value(read_tail(path), source) if is_log else self._content(path)
        if self.definition.formulas:
            return _flattened(found) if isinstance(found, dict) else self._named(found, source)
        if not isinstance(found, dict):
            return self._named(found, source)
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

    def _named(self, found: Any, source: str) -> Any:
        if len(self.names) > 1:
            raise ValueError(f"{source} has one number, but needs to name {list(self.names)}")
        return {self.names[0]: _number(found)} if self.names else _number(found)

    def _content(self, path: Path) -> Any:
        """Read JSON, or a last line of one number, or else a table."""
        suffix = path.suffix.lower()
        text = decode(path.read_bytes()) if suffix == ".json" else read_tail(path)
        if suffix == ".xlsx" or (suffix in SEPARATORS and re.search(r"[,;\t] *\S", text)):
            return read_result_table(path, self.definition)
        try:
            found = _last_value(text, path.name)
        except ValueError as error:
            if not text.strip():
                raise
            try:
                return read_result_table(path, self.definition)
            except ValueError as cause:
                raise ValueError(f"{cause}. If it is no table: {error}") from None
        if isinstance(found, list) and found and all(isinstance(row, dict) for row in found):
            return read_result_table(path, self.definition)
        is_open = isinstance(found, float) and len(self.names) == 1 and self.definition.formulas
        return self._only_column(path, text, found) if is_open else found

    def _only_column(self, path: Path, text: str, last: float) -> Any:
        """A file that ends in one number may be a column of them, with a heading or without."""
        [name] = self.names
        with suppress(ValueError):
            values = list(map(parse_number, text.split()))
            return values if self.definition.reader.lists_among({name: len(values)}) else last
        with suppress(ValueError):
            if name in (outputs := read_result_table(path, self.definition)):
                return outputs
        return last

    def _matches(
        self, pattern: re.Pattern[str] | dict[str, re.Pattern[str]], text: str, source: str
    ) -> Any:
        """An output that the goal does not need may be absent."""
        found: Any
        reader = self.definition.reader
        limited = set(map(reader.formulas.output_name, set(reader.needed) - reader.scoring))
        if isinstance(pattern, dict):
            found = {name: _last_match(own, text) for name, own in pattern.items()}
            found |= _series(pattern, text, reader)
        elif (
            found := (_last_groups if pattern.groupindex else _last_match)(pattern, text)
        ) is None:
            raise ValueError(f"the pattern {pattern.pattern!r} does not occur in {source}")
        if isinstance(found, dict):
            for name in self.names or (found if len(found) == 1 else ["value"]):
                if found.get(name, "") is None and name not in limited:
                    raise ValueError(f"the pattern for {name!r} does not occur in {source}")
        return found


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
