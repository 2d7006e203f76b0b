"""Writing files whole or not at all, and arrays without pickle."""

from __future__ import annotations

import glob
import io
import os
import secrets
import sqlite3
import sys
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath
from typing import IO, Any
from urllib.parse import quote

import numpy as np

from pmto._core.errors import StorageError

PathLike = str | os.PathLike[str]
Arrays = dict[str, Any]
SQLITE_HEADER = b"SQLite format 3\x00"
MOST_UNPACKED_BYTES = 2**31
NEW_SECONDS = 5


def database_address(path: PurePath, mode: str) -> str:
    """Not ``as_uri``, which makes ``file://server/…`` of a Windows share; SQLite refuses that."""
    return f"file:{quote(os.fsencode(path), safe='')}?mode={mode}"


def is_database(path: Path) -> bool:
    """SQLite looks first: if we closed the file ourselves, another thread would lose its lock."""
    if path.stat().st_size < len(SQLITE_HEADER):
        return False
    address = database_address(path, "ro") + "&immutable=1"  # This waits for no lock.
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as connection:
        return bool(connection.execute("PRAGMA schema_version").fetchone())
    with path.open("rb") as file:
        return file.read(len(SQLITE_HEADER)) == SQLITE_HEADER


def _lock(file: IO[bytes]) -> None:
    """Raise if another writer has the file. Windows keeps an open file from deletion unasked."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_abandoned(folder: Path, stem: str) -> None:
    """Remove the drafts of writers that were killed. The system has freed their locks."""
    for draft in folder.glob(f"{glob.escape(stem)}.{'[0-9a-f]' * 8}.part"):
        with suppress(OSError):
            with draft.open("r+b") as file:
                _lock(file)
            # A writer locks its draft just after it has made it, and before it writes.
            if (found := draft.stat()).st_size or time.time() - found.st_mtime > NEW_SECONDS:
                draft.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a new file that takes the place of ``path`` only once it is complete."""
    target = Path(path).expanduser().resolve()
    if target.is_file() and is_database(target):
        raise ValueError(f"{path} is a study file, and would be lost. Choose another name.")
    stem = f".{target.name[:100]}"
    draft = target.with_name(f"{stem}.{secrets.token_hex(4)}.part")
    try:
        _remove_abandoned(target.parent, stem)
        with draft.open("xb") as file:
            with suppress(OSError):  # Some file systems have no locks.
                _lock(file)
            yield file
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":  # There, an open file cannot be renamed.
                file.close()
            draft.replace(target)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def pack(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def check_unpacked_size(archive: zipfile.ZipFile) -> None:
    if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise ValueError("it unpacks to more than 2 GiB")


def unpack(file: IO[bytes]) -> Arrays:
    with zipfile.ZipFile(file) as archive:
        check_unpacked_size(archive)
        # Reading each entry to its end is what makes zipfile check its checksum.
        return {
            name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.namelist()
        }
