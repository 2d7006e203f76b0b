"""Which pending trials a live run is evaluating.

A run locks one byte of a side file for each trial that it starts. The system frees
the locks when the run dies, so a pending trial whose byte is free needs a rerun.
"""

from __future__ import annotations

import errno
import os
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pmto._core import Ids, StorageError

# Windows has no shared locks. There a run shows that it is present by any one of these bytes.
SEATS = range(2**30, 2**30 + 256)


def _try_lock(descriptor: int, start: int, *, length: int = 1, shared: bool = False) -> bool:
    if sys.platform == "win32" and not start:
        seats = (_try_lock(descriptor, seat) for seat in SEATS)
        return any(seats) if shared else sum(seats) >= len(SEATS) - 1  # One is its own already.
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(descriptor, start, os.SEEK_SET)
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, length)
        else:
            import fcntl

            kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
            fcntl.lockf(descriptor, kind | fcntl.LOCK_NB, length, start)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)  # Or else locks are unsupported.
    return True


def _unlock(descriptor: int, held: bytearray) -> None:
    """Free the bytes of the trials that are marked in ``held``."""
    if sys.platform != "win32":
        import fcntl

        edges = np.flatnonzero(np.diff(np.frombuffer(held, np.uint8), prepend=0, append=0))
        for first, end in edges.reshape(-1, 2).tolist():
            with suppress(OSError):
                fcntl.lockf(descriptor, fcntl.LOCK_UN, end - first, first + 1)


def _open(path: Path, study: Path) -> int:
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            read_only = error.errno in (errno.EACCES, errno.EPERM, errno.EROFS)
            cause = "its folder is read-only" if read_only else error.strerror
            raise StorageError(f"cannot write {study}: {cause}") from error
        # A run that is ending may be deleting the file just now.
        if _try_lock(descriptor, 0, shared=True) and os.fstat(descriptor).st_nlink:
            return descriptor
        os.close(descriptor)
        time.sleep(0.001)


@dataclass
class _LockFile:
    """``held`` has an entry for each run of this process: a mark for each trial that it has."""

    path: Path
    descriptor: int
    held: dict[object, bytearray] = field(default_factory=dict)


# POSIX locks belong to a process. They do not keep its threads apart, and closing any descriptor
# frees them all. So the runs of one process share a descriptor, and look at each other's marks.
_files: dict[object, _LockFile] = {}
_guard = threading.Lock()


class TrialLocks:
    """Byte 0 says that a run is present, and byte ``id + 1`` that it has that trial."""

    def __init__(self, study: Path | None) -> None:
        self._file: _LockFile | None = None
        # On Windows, locks belong to a descriptor, and each run has its own.
        self._key = self if sys.platform == "win32" else (os.getpid(), study)
        if study:
            with _guard:
                if self._key not in _files:
                    path = study.with_name(f"{study.name}.lock")
                    _files[self._key] = _LockFile(path, _open(path, study))
                self._file = _files[self._key]
                self._file.held[self] = bytearray()

    def take(self, ids: Ids) -> Ids:
        """Return those of ``ids`` that are now this run's."""
        if (file := self._file) is None or not len(ids):
            return ids
        first, end = int(ids.min()), int(ids.max()) + 1
        with _guard:
            for marks in file.held.values():
                marks.extend(bytes(max(end - len(marks), 0)))
            mine = file.held[self]
            others = [marks for marks in file.held.values() if marks is not mine]
            whole = end - first == len(ids) and not any(1 in marks[first:end] for marks in others)
            if whole and _try_lock(file.descriptor, first + 1, length=len(ids)):
                mine[first:end] = b"\1" * len(ids)
                return ids
            for number in ids.tolist():
                if not mine[number] and not any(marks[number] for marks in others):
                    mine[number] = _try_lock(file.descriptor, number + 1)
        return ids[np.array([mine[number] for number in ids.tolist()], dtype=bool)]

    @property
    def alone(self) -> bool:
        """Whether no other run is present. After a True, none can start until ``close``."""
        with _guard:
            file = self._file
            return file is None or (len(file.held) == 1 and _try_lock(file.descriptor, 0))

    def close(self) -> None:
        if (file := self._file) is None:
            return
        with _guard:
            self._file, mine = None, file.held.pop(self)
            if file.held:
                _unlock(file.descriptor, mine)
                return
            del _files[self._key]
            if sys.platform == "win32":  # It refuses to delete a file that any run has open.
                os.close(file.descriptor)
            if sys.platform == "win32" or _try_lock(file.descriptor, 0):
                with suppress(OSError):
                    file.path.unlink()
            if sys.platform != "win32":
                os.close(file.descriptor)
