"""Finding equal rows among millions, by one 64-bit key for each."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pmto._core.history import Ids
from pmto.problems._spaces import Array

Keys = NDArray[np.uint64]
MIXER = np.uint64(0x9E3779B97F4A7C15)


def row_keys(rows: Array) -> Keys:
    """Return keys (n,) for ``rows`` (n, k).

    Among a million different rows, two share a key with odds of 1 in 30 million.
    """
    keys = np.zeros(len(rows), dtype=np.uint64)
    for column in (rows + 0.0).view(np.uint64).T:
        keys ^= column
        for _ in range(2):
            keys ^= keys >> np.uint64(32)
            keys *= MIXER
    return keys


class Lookup:
    def __init__(self, keys: Keys) -> None:
        self._order = keys.argsort()
        self._sorted = keys[self._order]

    def __call__(self, keys: Keys) -> Ids:
        """Return the position of each key, or −1."""
        places = np.minimum(self._sorted.searchsorted(keys), len(self._sorted) - 1)
        return np.where(self._sorted[places] == keys, self._order[places], -1)
