"""A table that only grows, and moves to a temporary file when it gets large."""

from __future__ import annotations

import tempfile
import threading
import weakref
from contextlib import suppress
from typing import Any

import numpy as np

from pmto.problems._spaces import Array

MOST_BYTES_IN_MEMORY = 2**27
PAGE_ROWS = 1024


def grown(array: np.ndarray, size: int, factor: int = 2) -> np.ndarray:
    """Return ``array``, or a longer copy if it has fewer than ``size`` rows."""
    if size <= len(array):
        return array
    longer = np.empty((max(size, factor * len(array)), *array.shape[1:]), dtype=array.dtype)
    longer[: len(array)] = array
    return longer


class Rows:
    """Millions of evaluations would take gigabytes, and a solver reads only the latest."""

    def __init__(self, width: int) -> None:
        self._latest, self._row_bytes = np.empty((0, width)), 8 * width
        self._n_filed = self._n_latest = 0
        self._file: Any = None
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return self._n_filed + self._n_latest

    def append(self, rows: Array) -> None:
        with self._lock:
            if (self._n_latest + len(rows)) * self._row_bytes > MOST_BYTES_IN_MEMORY:
                with suppress(OSError):  # With no room on disk, memory has to do.
                    self._file_away()
            end = self._n_latest + len(rows)
            # Pages that are not yet written take no memory, so generous growth is free.
            self._latest = grown(self._latest, end, factor=8 if end < 2**18 else 2)
            self._latest[self._n_latest : end], self._n_latest = rows, end

    def _file_away(self) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile(prefix="pmto-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        self._file.seek(self._n_filed * self._row_bytes)
        self._file.write(self._latest[: self._n_latest].data)
        self._file.flush()
        self._n_filed, self._n_latest = len(self), 0

    def truncate(self, size: int) -> None:
        with self._lock:
            self._n_filed = min(self._n_filed, size)
            self._n_latest = size - self._n_filed

    def __getitem__(self, ids: Any) -> Array:
        """Return a copy of one row, or of an array of them."""
        if np.ndim(ids) == 0:
            return self[np.array([ids])][0]
        with self._lock:
            if not self._n_filed or not len(ids) or ids.min() >= self._n_filed:
                return self._latest.take(ids - self._n_filed, axis=0)
            rows, filed = np.empty((len(ids), self._latest.shape[1])), ids < self._n_filed
            rows[~filed] = self._latest[ids[~filed] - self._n_filed]
            places = np.flatnonzero(filed)[ids[filed].argsort(kind="stable")]
            for page in np.split(places, np.flatnonzero(np.diff(ids[places] // PAGE_ROWS)) + 1):
                first, last = ids[page[0]], ids[page[-1]]
                self._file.seek(first * self._row_bytes)
                data = np.frombuffer(self._file.read((last + 1 - first) * self._row_bytes))
                rows[page] = data.reshape(-1, rows.shape[1])[ids[page] - first]
            return rows
