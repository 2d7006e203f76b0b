"""The study file: an SQLite database of events, described in docs/formats.md."""

from __future__ import annotations

import base64
import json
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pmto._core import (
    Action,
    Event,
    PathLike,
    StorageError,
    compacted,
    database_address,
    is_database,
)
from pmto.problems._definition import Outcomes

APPLICATION_ID = 0x504D544F  # "PMTO"
FORMAT_VERSION = 4
# The format that brought each key of an event's notes.
SINCE = {"columns": 2, "action": 3, "levels": 3, "lists": 3, "noise": 3, "marks": 4, "amendment": 4}
LOCK_WAIT_SECONDS = 120  # For another process's write, before giving up.
RETRY_SECONDS = 0.001  # Short, to catch the gap between two batches of writes.
SMALL_PAGES, LARGE_PAGES = 2**12, 2**15  # Large pages write big batches twice as fast.
# The plain error is what a missing table or column gives.
DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
    "CREATE TABLE slots (name TEXT PRIMARY KEY, data BLOB NOT NULL, checksum INTEGER NOT NULL)",
    "CREATE TABLE events (number INTEGER PRIMARY KEY, ids BLOB NOT NULL, points BLOB,"
    " results BLOB, notes TEXT, checksum INTEGER NOT NULL)",
)


def _checksum(*parts: Any) -> int:
    total = 0
    for part in parts:
        total = zlib.crc32(part.encode() if isinstance(part, str) else part or b"", total)
    return total


def _blob(array: np.ndarray, kind: str) -> memoryview:
    return np.ascontiguousarray(array, kind).data.cast("B")


class Session:
    """One transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.run = connection.execute

    def pragma(self, name: str) -> int:
        return self.run(f"PRAGMA {name}").fetchone()[0]

    def _insert(self, statement: str, row: tuple[Any, ...]) -> None:
        try:
            self.run(statement, row)
        except OverflowError as error:  # From 2 GiB on, Python refuses before SQLite can.
            raise sqlite3.DataError(error) from error

    def get(self, name: str) -> bytes | None:
        row = self.run("SELECT data, checksum FROM slots WHERE name = ?", (name,)).fetchone()
        if row and _checksum(row[0]) != row[1]:
            raise sqlite3.DatabaseError(f"its {name} fails its checksum")
        return row[0] if row else None

    def put(self, name: str, data: bytes) -> None:
        self._insert("INSERT OR REPLACE INTO slots VALUES (?, ?, ?)", (name, data, _checksum(data)))

    def append(self, event: Event) -> None:
        points = results = None
        kinds: dict[str, Any] = {"action": event.action, "amendment": event.amendment}
        if event.points is not None:
            points = _blob(event.points, "<f8")
            kinds["levels"] = None if event.levels is None else event.levels.tolist()
        if (outcomes := event.outcomes) is not None:
            results = _blob(outcomes.values, "<f8")
            columns = {name: column.tolist() for name, column in outcomes.columns.items()}
            outputs, lists = _packed_lists(outcomes.outputs)
            kinds |= {"reasons": outcomes.reasons, "outputs": outputs, "columns": columns}
            kinds |= {"lists": lists, "noise": outcomes.noise, "marks": outcomes.marks}
        filled = {kind: entries for kind, entries in kinds.items() if entries}
        notes = json.dumps(filled) if filled else None
        # An old file keeps its format for as long as that can hold its events.
        needed = max((SINCE.get(kind, 1) for kind in filled), default=1)
        if outcomes is not None and outcomes.values.shape[1] > 1:
            has_gaps = np.isnan(outcomes.values).any(axis=1).sum() > len(outcomes.reasons)
            needed = 4 if has_gaps else needed
        if needed > 1 and self.pragma("user_version") < needed:
            self.run(f"PRAGMA user_version = {needed}")
        row = (_blob(event.ids, "<i8") if len(event.ids) else b"", points, results, notes)
        self._insert("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", (*row, _checksum(*row)))

    def events_after(self, count: int) -> Iterator[Event]:
        rows = self.run("SELECT * FROM events WHERE number > ? ORDER BY number", (count,))
        for expected, (number, *row, checksum) in enumerate(rows, start=count + 1):
            if number != expected or _checksum(*row) != checksum:
                raise sqlite3.DatabaseError(f"event {expected} fails its checksum")
            yield _decode(*row)


def _packed_lists(
    outputs: dict[int, dict[str, Any]],
) -> tuple[dict[int, dict[str, Any]], dict[int, dict[str, str]]]:
    """Return the outputs with ``None`` for each long list, and those lists in base 64."""
    rest, lists = dict(outputs), {}
    for row, named in outputs.items():
        if packed := {
            name: base64.b64encode(_blob(value, "<f8")).decode()
            for name, value in compacted(named).items()
            if isinstance(value, np.ndarray)
        }:
            rest[row], lists[row] = named | dict.fromkeys(packed), packed
    return rest, lists


def _decode(ids: bytes, points: bytes | None, results: bytes | None, notes: str | None) -> Event:
    numbers = np.frombuffer(ids, "<i8")

    def table(blob: bytes) -> Any:
        return np.frombuffer(blob, "<f8").reshape(len(numbers), -1)

    kinds = json.loads(notes or "{}")
    columns = {name: np.array(column) for name, column in kinds.pop("columns", {}).items()}
    action, amendment = kinds.pop("action", None), kinds.pop("amendment", None)
    levels = np.array(kinds.pop("levels"), dtype=np.int64) if "levels" in kinds else None
    for row, packed in kinds.pop("lists", {}).items():
        for name, text in packed.items():
            kinds["outputs"][row][name] = np.frombuffer(base64.b64decode(text), "<f8")
    by_row = {
        kind: {int(row): note for row, note in entries.items()} for kind, entries in kinds.items()
    }
    outcomes = Outcomes(table(results), **by_row, columns=columns) if results else None
    return Event(
        numbers,
        table(points) if points else None,
        outcomes,
        action and Action(action),
        amendment,
        levels,
    )


def _begin_writing(connection: sqlite3.Connection) -> None:
    """SQLite's own waiting tries too rarely to hit the gaps that a fast run leaves."""
    connection.execute("PRAGMA busy_timeout = 0")
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while not connection.in_transaction:
        try:
            connection.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(RETRY_SECONDS)
    connection.execute(f"PRAGMA busy_timeout = {1000 * LOCK_WAIT_SECONDS}")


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

    def create(self, definition: bytes, *, large: bool) -> None:
        """Start the file, unless another process has just done so."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StorageError(f"cannot create {self.name}: {error.strerror}") from error
        pages = LARGE_PAGES if large else SMALL_PAGES
        with self.session(write=True, mode="rwc", page_bytes=pages) as session:
            if session.pragma("application_id") != APPLICATION_ID:
                for statement in SCHEMA:
                    session.run(statement)
                session.put("definition", definition)

    @contextmanager
    def session(
        self, *, write: bool = False, mode: str = "rw", page_bytes: int = SMALL_PAGES
    ) -> Iterator[Session]:
        """All that is written in the block is on disk when it ends, or none of it."""
        address = database_address(self.path, mode)
        try:
            connection = sqlite3.connect(
                address,
                timeout=LOCK_WAIT_SECONDS,
                isolation_level=None,
                uri=True,
                check_same_thread=False,
            )
            with closing(connection):
                # Deleting the journal is the commit, and only EXTRA syncs the folder after that.
                connection.execute("PRAGMA synchronous = EXTRA")
                connection.execute("PRAGMA fullfsync = ON")  # macOS's fsync stops at the cache.
                if mode == "rwc":
                    connection.execute(f"PRAGMA page_size = {page_bytes}")
                _begin_writing(connection) if write else connection.execute("BEGIN")
                yield Session(connection)
                connection.execute("COMMIT")
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise self._explain(error, write) from error

    def _explain(self, error: Exception, write: bool) -> Exception:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if isinstance(error, sqlite3.DataError):
            code = sqlite3.SQLITE_TOOBIG
        causes = {
            sqlite3.SQLITE_FULL: "the disk is full",
            sqlite3.SQLITE_IOERR: "the disk is full, over its quota or failing",
            sqlite3.SQLITE_READONLY: "the file or its folder is read-only",
            sqlite3.SQLITE_CANTOPEN: "the file is gone, or its folder is read-only or full",
            sqlite3.SQLITE_BUSY: f"another process has locked it for {LOCK_WAIT_SECONDS} s",
            sqlite3.SQLITE_TOOBIG: "one batch of trials, or the method's state, is larger than "
            "the 1 GB that SQLite takes at once. Use smaller batches, fewer tasks or fewer outputs",
        }
        if code not in DAMAGE:
            cause = causes.get(code, f"SQLite says: {error}")
            return StorageError(f"cannot {'write' if write else 'read'} {self.name}: {cause}")
        if not is_database(self.path):
            return ValueError(f"{self.name} is not a pmto study file")
        return ValueError(f"the study file {self.name} is damaged: {error}")
