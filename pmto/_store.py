"""The study file: an SQLite database of events, described in docs/formats.md."""

from __future__ import annotations

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pmto._errors import StorageError
from pmto._files import PathLike, is_database
from pmto._history import Event
from pmto.problems._goal import Outcomes

APPLICATION_ID = 0x504D544F  # "PMTO"
FORMAT_VERSION = 1
LOCK_WAIT_SECONDS = 120
SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
    "CREATE TABLE slots (name TEXT PRIMARY KEY, data BLOB NOT NULL, checksum INTEGER NOT NULL)",
    "CREATE TABLE events (number INTEGER PRIMARY KEY, ids BLOB NOT NULL, points BLOB,"
    " results BLOB, notes TEXT, checksum INTEGER NOT NULL)",
)


def _checksum(*parts: bytes | str | None) -> int:
    return zlib.crc32(b"".join(p.encode() if isinstance(p, str) else p or b"" for p in parts))


class Session:
    """One transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.run = connection.execute

    def pragma(self, name: str) -> int:
        return self.run(f"PRAGMA {name}").fetchone()[0]

    def get(self, name: str) -> bytes | None:
        row = self.run("SELECT data, checksum FROM slots WHERE name = ?", (name,)).fetchone()
        if row and _checksum(row[0]) != row[1]:
            raise sqlite3.DatabaseError(f"its {name} fails its checksum")
        return row[0] if row else None

    def put(self, name: str, data: bytes) -> None:
        self.run("INSERT OR REPLACE INTO slots VALUES (?, ?, ?)", (name, data, _checksum(data)))

    def append(self, event: Event) -> None:
        points = results = notes = None
        if event.points is not None:
            points = event.points.astype("<f8").tobytes()
        if (outcomes := event.outcomes) is not None:
            results = outcomes.values.astype("<f8").tobytes()
            if outcomes.reasons or outcomes.outputs:
                notes = json.dumps({"reasons": outcomes.reasons, "outputs": outcomes.outputs})
        row = (event.ids.astype("<i8").tobytes(), points, results, notes)
        self.run("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", (*row, _checksum(*row)))

    def events_after(self, count: int) -> Iterator[Event]:
        rows = self.run("SELECT * FROM events WHERE number > ? ORDER BY number", (count,))
        for expected, (number, *row, checksum) in enumerate(rows, start=count + 1):
            if number != expected or _checksum(*row) != checksum:
                raise sqlite3.DatabaseError(f"event {expected} fails its checksum")
            yield _decode(*row)


def _decode(ids: bytes, points: bytes | None, results: bytes | None, notes: str | None) -> Event:
    numbers = np.frombuffer(ids, "<i8")

    def table(blob: bytes) -> Any:
        return np.frombuffer(blob, "<f8").reshape(len(numbers), -1)

    by_row = {
        kind: {int(row): note for row, note in entries.items()}
        for kind, entries in json.loads(notes or "{}").items()
    }
    outcomes = Outcomes(table(results), **by_row) if results else None
    return Event(numbers, table(points) if points else None, outcomes)


class Store:
    """Holds no connection between transactions, so any thread or process may use the file.

    The journal is SQLite's default one: a write-ahead log needs shared memory, which
    network file systems and read-only folders lack.
    """

    def __init__(self, path: PathLike) -> None:
        self.name = os.fspath(path)
        self.path = Path(path).expanduser().resolve()
        if self.path.is_dir():
            raise ValueError(f"{self.name} is a folder, not a study file")

    def holds_study(self) -> bool:
        """Return False for a missing or empty file, and refuse a foreign or newer one."""
        if not self.path.exists() or self.path.stat().st_size == 0:
            return False
        with self.session() as session:
            identity, version = session.pragma("application_id"), session.pragma("user_version")
            if session.pragma("page_count") == 0 and self.path.stat().st_size == 0:
                return False  # A creation that was cut short has just been rolled back.
        if identity != APPLICATION_ID:
            raise ValueError(f"{self.name} is not a pmto study file")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{self.name} has study format {version}, and this pmto reads up to "
                f"{FORMAT_VERSION}. Upgrade pmto."
            )
        return True

    def create(self, definition: bytes) -> None:
        """Start the file, unless another process has just done so."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StorageError(f"cannot create {self.name}: {error.strerror}") from error
        with self.session(write=True, mode="rwc") as session:
            if session.pragma("application_id") != APPLICATION_ID:
                for statement in SCHEMA:
                    session.run(statement)
                session.put("definition", definition)

    @contextmanager
    def session(self, *, write: bool = False, mode: str = "rw") -> Iterator[Session]:
        """All that is written in the block is on disk when it ends, or none of it."""
        address = f"{self.path.as_uri()}?mode={mode}"
        try:
            with closing(
                sqlite3.connect(address, LOCK_WAIT_SECONDS, isolation_level=None, uri=True)
            ) as connection:
                connection.execute("PRAGMA synchronous = FULL")
                connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                yield Session(connection)
                connection.execute("COMMIT")
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise self._explain(error, write) from error

    def _explain(self, error: Exception, write: bool) -> Exception:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        causes = {
            sqlite3.SQLITE_FULL: "the disk is full",
            sqlite3.SQLITE_IOERR: "the disk is full, over its quota or failing",
            sqlite3.SQLITE_READONLY: "the file or its folder is read-only",
            sqlite3.SQLITE_CANTOPEN: "the file is gone, or its folder is read-only or full",
            sqlite3.SQLITE_BUSY: f"another process has locked it for {LOCK_WAIT_SECONDS} s",
        }
        if code in causes:
            return StorageError(
                f"cannot {'write' if write else 'read'} {self.name}: {causes[code]}"
            )
        if not is_database(self.path):
            return ValueError(f"{self.name} is not a pmto study file")
        return ValueError(f"the study file {self.name} is damaged: {error}")
