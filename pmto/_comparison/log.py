"""A comparison's file of records, described in docs/formats.md."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pmto._comparison.scores import Record
from pmto._core import StorageError

LOG_FILE, FORMAT_NAME, FORMAT_VERSION = "runs.jsonl", "pmto comparison", 1
KEY = ("method", "seed", "budget", "evaluations")


def read_log(path: Path) -> tuple[dict[str, Any], list[Record]]:
    """Return the header and the records. A last line that a crash cut short is left out."""
    try:
        *lines, last = path.read_text("utf-8-sig").split("\n")
        header, *records = map(json.loads, filter(str.strip, [*lines, last * _is_whole(last)]))
        newer = {FORMAT_NAME: header["version"]}[header["format"]] > FORMAT_VERSION
        if not newer:
            _check(header["scores"], records)
            header["methods"] = list(map(str, header.get("methods", ())))
            records = list(
                {tuple(record[part] for part in KEY): record for record in records}.values()
            )
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is damaged, or not from pmto compare: {error!r:.200}") from None
    if newer:
        raise ValueError(
            f"{path} has comparison format {header['version']}, and this pmto reads up to "
            f"{FORMAT_VERSION}. Upgrade pmto."
        )
    return header, records


def _check(scores: dict[str, Any], records: list[Record]) -> None:
    if not {*scores.values()} <= {1, -1}:
        raise ValueError("a score's direction is neither 1 nor -1")
    for line, record in enumerate(records, 2):
        numbers = [record[part] for part in (*KEY[1:], "search_seconds", "model_seconds")]
        numbers += [record[name] for name in scores if record.get(name) is not None]
        if not all(isinstance(number, int | float) for number in numbers):
            raise ValueError(f"line {line} lacks a number")


def _is_whole(line: str | bytes) -> bool:
    try:
        return bool(json.loads(line))
    except ValueError:
        return False


class Log:
    """With no ``path``, it is only in memory. ``facts`` must equal those of an existing file."""

    def __init__(
        self,
        path: Path | None,
        scores: dict[str, float],
        facts: dict[str, Any],
        methods: Sequence[str] = (),
    ) -> None:
        self.path, self.records = path, list[Record]()
        self.header: dict[str, Any] = {
            "format": FORMAT_NAME,
            "version": FORMAT_VERSION,
            "scores": scores,
            "methods": list(methods),
        } | facts
        if path and path.exists() and path.stat().st_size:
            stored, self.records = read_log(path)
            self.header["methods"] = stored["methods"]
            for what, fact in (facts | {"scores": scores}).items():
                if stored.get(what) != fact:
                    part = what.replace("scores", "kind of score")
                    raise ValueError(
                        f"{path.parent} holds a comparison with another {part}. "
                        "Match it, or choose another folder."
                    )
        else:
            self._write([self.header])

    def add(self, records: list[Record]) -> None:
        known = {tuple(record[part] for part in KEY) for record in self.records}
        new = [record for record in records if tuple(record[part] for part in KEY) not in known]
        self._write(new)
        self.records += new

    def _write(self, entries: list[dict[str, Any]]) -> None:
        if self.path is None:
            return
        text = "".join(json.dumps(entry, separators=(",", ":")) + "\n" for entry in entries)
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a+b") as file:
                file.seek(0)
                if last := file.read().rpartition(b"\n")[2]:
                    file.write(b"\n") if _is_whole(last) else file.truncate(file.tell() - len(last))
                file.write(text.encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise StorageError(f"cannot write {self.path}: {error.strerror}") from error
