"""The errors and the warning that users may want to catch or filter."""

from __future__ import annotations

import warnings
from typing import Any


class PmtoWarning(UserWarning):
    """Something that the user can act on, which does not stop the work."""


class SimulatorError(RuntimeError):
    """The simulator gave no usable result at all. ``study`` holds the failed trials."""

    def __init__(self, message: str, study: Any = None) -> None:
        super().__init__(message)
        self.study = study


class StorageError(OSError):
    """A file could not be read or written. What it held before is still there."""


def warn(message: str) -> None:
    warnings.warn(message, PmtoWarning, stacklevel=3)
