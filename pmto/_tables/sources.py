"""The rows of a file or a data frame, in each way that they might be read."""

from __future__ import annotations

import csv
import io
import json
import os
import re
import shlex
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pmto._core import SQLITE_HEADER, check_unpacked_size, decode
from pmto.problems._spaces import is_frame

MOST_FILE_BYTES = 2**29
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
NumberedRows = Iterator[tuple[int, Sequence[Any]]]


@dataclass(frozen=True)
class Reading:
    """One sheet of a workbook, or a text file split at one separator."""

    rows: Callable[[], NumberedRows]
    sheet: str | None = None
    separator: str | None = None


def readings(source: Any, words: Iterable[str]) -> tuple[str, list[Reading]]:
    """Return the source's name, and its readings. ``words`` tell a legacy encoding."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.is_dir() or not path.exists():
            raise FileNotFoundError(f"there is no file {path}")
        if path.stat().st_size > MOST_FILE_BYTES:
            raise ValueError(f"{path} is larger than the 512 MiB that a table may have")
        return str(source), _of_bytes(path.read_bytes(), str(source), words)
    if isinstance(source, bytes):
        return "the input", _of_bytes(source, "the input", words)
    return "the table", [_of_objects(source)]


def _of_objects(source: Any) -> Reading:
    if is_frame(source):
        header = list(source.columns)
        if hasattr(source, "itertuples"):  # Each of pandas' missing values becomes None.
            source = source.astype(object).where(source.notna(), None)
            body = list(source.itertuples(index=False, name=None))
        else:
            body = list(zip(*(list(source[name]) for name in header), strict=True))
    elif isinstance(source, Sequence) and all(isinstance(row, Mapping) for row in source):
        rows = [_spread(row) for row in source]
        header = list(dict.fromkeys(name for row in rows for name in row))
        body = [tuple(row.get(name) for name in header) for row in rows]
    else:
        raise ValueError(
            f"a table is a file's path, a data frame or a list of dicts, "
            f"not a {type(source).__name__}"
        )
    return Reading(lambda: enumerate([header, *body]))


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
    return [Reading(partial(_split, text, mark, name), separator=mark) for mark in "\t;,| "]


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
    if separator == " ":
        for number, line in enumerate(text.split("\n"), start=1):
            try:
                yield number, shlex.split(line) if '"' in line else line.split()
            except ValueError:
                yield number, line.split()
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 0
    try:
        for number, row in enumerate(reader, start=1):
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


def _of_workbook(data: bytes, name: str) -> list[Reading]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_unpacked_size(archive)
        sheets = _sheets(data, computed=False)
        if any(_is_formula(cell) for rows in sheets.values() for row in rows for cell in row):
            # A formula with no saved result stays text, and so is reported, not taken for a gap.
            for title, results in _sheets(data, computed=True).items():
                for row, computed in zip(sheets[title], results, strict=True):
                    row[:] = [
                        old if new is None else new for old, new in zip(row, computed, strict=True)
                    ]
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise ValueError(f"{name} is not a readable .xlsx workbook: {error}") from None
    return [Reading(partial(_numbered, rows), sheet=title) for title, rows in sheets.items()]


def _numbered(rows: list[list[Any]]) -> NumberedRows:
    return enumerate(rows, start=1)


def _is_formula(cell: Any) -> bool:
    return isinstance(cell, str) and cell.startswith("=")


def _sheets(data: bytes, *, computed: bool) -> dict[str, list[list[Any]]]:
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):
        workbook = load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # Some programs state a size that cuts rows off.
        return {
            s.title: list(map(list, s.iter_rows(values_only=True))) for s in workbook.worksheets
        }
