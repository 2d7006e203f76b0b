"""The rows of a file or a data frame, in each way that they might be read."""

from __future__ import annotations

import csv
import io
import json
import os
import re
import shlex
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pmto._core import SQLITE_HEADER, decode
from pmto._tables.cells import is_numeric
from pmto._tables.workbook import read_sheets
from pmto.problems._base import native
from pmto.problems._spaces import is_frame

MOST_FILE_BYTES = 2**29
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
LONGEST_QUOTED_LINE = 10_000  # Between spaces. Splitting a longer one by its quotes is slow.
_MARKED = re.compile(r"(?s)(?:([#%!]|//)\s+)?(.*)")
_field_limit_lock = threading.Lock()
SPACE, WIDE_SPACE = " ", "  "  # With the second, a name may have single spaces in it.
NumberedRows = Iterator[tuple[int, Sequence[Any]]]


@dataclass(frozen=True)
class Reading:
    """One sheet of a workbook, or a text file split at one separator."""

    rows: Callable[[], NumberedRows]
    sheet: str | None = None
    separator: str | None = None

    @property
    def is_spaced(self) -> bool:
        """Whether spaces part the cells, so that an empty cell leaves no trace."""
        return self.separator in (SPACE, WIDE_SPACE)


def readings(source: Any, words: Iterable[str], name: str | None) -> tuple[str, list[Reading]]:
    """Return the source's name, and its readings. ``words`` tell a legacy encoding."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.is_dir() or not path.exists():
            raise FileNotFoundError(f"there is no file {path}")
        if path.stat().st_size > MOST_FILE_BYTES:
            raise ValueError(f"{path} is larger than the 512 MiB that a table may have")
        name = name or str(source)
        return name, _of_bytes(path.read_bytes(), name, words)
    if isinstance(source, bytes):
        return "the input", _of_bytes(source, "the input", words)
    return "the table", [_of_objects(source)]


def _of_objects(source: Any) -> Reading:
    if is_frame(source):
        header = [
            "_".join(filter(None, map(str, name))) if isinstance(name, tuple) else name
            for name in source.columns
        ]
        if hasattr(source, "itertuples"):  # Each of pandas' missing values becomes None.
            source = source.astype(object).where(source.notna(), None)
            body = list(source.itertuples(index=False, name=None))
        else:
            body = list(zip(*(list(source[name]) for name in source.columns), strict=True))
    elif isinstance(source, Sequence) and all(isinstance(row, Mapping) for row in source):
        rows = [_spread(row) for row in source]
        header = list(dict.fromkeys(name for row in rows for name in row))
        body = [tuple(row.get(name) for name in header) for row in rows]
    else:
        raise ValueError(
            f"a table is a file's path, a data frame or a list of dicts, "
            f"not a {type(source).__name__}"
        )
    body = [tuple(map(_plain_cell, row)) for row in body]
    return Reading(lambda: enumerate([header, *body]))


def _plain_cell(cell: Any) -> Any:
    """Return a scalar of NumPy, pandas or torch as Python's own, and a missing one as None."""
    cell = native(cell)
    return None if isinstance(cell, float) and cell != cell else cell


def _spread(row: Mapping[str, Any]) -> dict[str, Any]:
    """Turn ``{"x": {"gain": 1}}``, as ``pmto ask --json`` writes it, into ``{"x.gain": 1}``."""
    flat = dict(row)
    for role in ("x", "task"):
        if isinstance(flat.get(role), Mapping):
            flat |= {f"{role}.{name}": value for name, value in flat.pop(role).items()}
    return flat


def _of_bytes(data: bytes, name: str, words: Iterable[str]) -> list[Reading]:
    if data.startswith(b"PK\x03\x04"):
        return _of_workbook(data, name)
    if data.startswith(OLD_EXCEL):
        raise ValueError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    text = decode(data, words)
    if data.startswith(SQLITE_HEADER) or "\x00" in text[:4096]:
        raise ValueError(f"{name} is not a CSV, TSV, JSON or xlsx file")
    if not text.strip():
        raise ValueError(f"{name} is empty")
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        return [_of_objects(_json_rows(text, name))]
    marks = [*"\t;,|", SPACE, WIDE_SPACE]
    return [Reading(partial(_split, text, mark, name), separator=mark) for mark in marks]


def _json_rows(text: str, name: str) -> list[Any]:
    """Read a list of objects, one object, or one object after another."""
    rows, decoder, end, gap = [], json.JSONDecoder(), 0, re.compile(r"\s*")
    try:
        while (start := gap.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            found, end = decoder.raw_decode(text, start)
            rows.extend(found if isinstance(found, list) else [found])
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is not valid JSON: {error}") from None
    return rows


def _split(text: str, separator: str, name: str) -> NumberedRows:
    if separator in (SPACE, WIDE_SPACE):
        for number, line in enumerate(io.StringIO(text), start=1):
            if separator == WIDE_SPACE and not all(map(is_numeric, line.split())):
                mark, rest = _MARKED.fullmatch(line.strip()).groups()  # type: ignore[union-attr]
                yield number, list(filter(None, [mark, *re.split(r"\s{2,}|\t", rest)]))
                continue
            quoted = '"' in line and len(line) <= LONGEST_QUOTED_LINE
            try:
                yield number, shlex.split(line) if quoted else line.split()
            except ValueError:
                yield number, line.split()
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 0
    try:
        for number, row in enumerate(_with_long_cells(reader, len(text)), start=1):
            # A quote that is never closed would swallow the rows after it without a word.
            if (
                row
                and row[-1].endswith("\n")
                and text.endswith(row[-1])
                and row[-1].count("\n") > 1
            ):
                raise ValueError(f"{name}, row {number}: a quote is opened and never closed")
            yield number, row
    except csv.Error as error:
        raise ValueError(f"{name}, row {number + 1}: {error}. Is a quote left open?") from None


def _with_long_cells(reader: Iterator[list[str]], length: int) -> Iterator[list[str]]:
    """The csv module's limit on a cell is global, so it is lifted only while a row is read."""
    while True:
        with _field_limit_lock:
            limit = csv.field_size_limit(length + 1)
            try:
                row = next(reader, None)
            finally:
                csv.field_size_limit(limit)
        if row is None:
            return
        yield row


def _of_workbook(data: bytes, name: str) -> list[Reading]:
    try:
        sheets = read_sheets(data)
    except Exception as error:
        raise ValueError(f"{name} is not a readable .xlsx workbook: {error}") from None
    return [Reading(partial(_numbered, rows), sheet=title) for title, rows in sheets.items()]


def _numbered(rows: list[list[Any]]) -> NumberedRows:
    return enumerate(rows, start=1)
