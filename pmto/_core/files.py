"""Writing files whole or not at all, and arrays without pickle."""

from __future__ import annotations

import io
import os
import secrets
import sqlite3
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


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a new file that takes the place of ``path`` only once it is complete."""
    target = Path(path).expanduser().resolve()
    if target.is_file() and is_database(target):
        raise ValueError(f"{path} is a study file, and would be lost. Choose another name.")
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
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
