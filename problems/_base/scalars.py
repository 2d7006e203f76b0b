"""Single values of NumPy, pandas and torch, recognised without importing the last two."""

from __future__ import annotations

from typing import Any

import numpy as np

_MISSING = ("NAType", "NaTType", "MaskedConstant")


def native(value: Any) -> Any:
    """Return a library's scalar as Python's own, and its missing value as ``None``.

    Anything else, arrays included, comes back as it is.
    """
    if type(value).__name__ in _MISSING:
        return None
    if getattr(value, "ndim", None) != 0 or not hasattr(value, "item"):
        return value
    if np.ma.is_masked(value):
        return None
    item = value.item()
    return float(item) if isinstance(item, np.floating) else item  # A long double stays itself.
