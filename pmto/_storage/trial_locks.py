"""Which pending trials a live run is evaluating.

A run locks one byte of a side file for each trial that it starts. The system frees
the locks when the run dies, so a pending trial whose byte is free needs a rerun.
"""

from __future__ import annotations

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from pmto._core import Ids, StorageError


def _try_lock(descriptor: int, start: int, *, length: int = 1, shared: bool = False) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(descriptor, start, os.SEEK_SET)
            if start:  # Windows keeps an open file from being deleted without being asked.
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, length)
        else:
            import fcntl

            kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
            fcntl.lockf(descriptor, kind | fcntl.LOCK_NB, length, start)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)  # Or else locks are unsupported.
    return True


class TrialLocks:
    """Byte 0 says that a run is present, and byte ``id + 1`` that it has that trial."""

    def __init__(self, study: Path | None) -> None:
        self._path = study.with_name(f"{study.name}.lock") if study else None
        self._descriptor: int | None = None
        self._held = bytearray()
        while self._path and self._descriptor is None:
            try:
                descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            except OSError as error:
                read_only = error.errno in (errno.EACCES, errno.EPERM, errno.EROFS)
                cause = "its folder is read-only" if read_only else error.strerror
                raise StorageError(f"cannot write {study}: {cause}") from error
            # A run that is ending may be deleting the file just now.
            if _try_lock(descriptor, 0, shared=True) and os.fstat(descriptor).st_nlink:
                self._descriptor = descriptor
            else:
                os.close(descriptor)

    def take(self, ids: Ids) -> Ids:
        """Return those of ``ids`` that are now this run's."""
        if self._descriptor is None or not len(ids):
            return ids
        first, end = int(ids.min()), int(ids.max()) + 1
        self._held.extend(bytes(max(end - len(self._held), 0)))
        if end - first == len(ids) and _try_lock(self._descriptor, first + 1, length=len(ids)):
            self._held[first:end] = b"\1" * len(ids)
            return ids
        for number in ids.tolist():
            self._held[number] = self._held[number] or _try_lock(self._descriptor, number + 1)
        return ids[np.array([self._held[number] for number in ids.tolist()], dtype=bool)]

    def close(self) -> None:
        if self._path and self._descriptor is not None:
            if _try_lock(self._descriptor, 0):
                with suppress(OSError):
                    self._path.unlink()
            os.close(self._descriptor)
