"""Finds the variables that change nothing, whose answers would only follow a surrogate's errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmto.surrogates._base import Array, Mask, paired
from pmto.surrogates._optim import Criterion

LARGEST_EFFECT = 0.02  # Of a quantity's scale, from the middle of a range to either end.
LARGEST_N_STD = 1.0


def idle_features(criterion: Criterion, x: Array, cases: Array) -> Mask:
    """Mark the ordered features (V,) whose effect at the answers ``x`` is small, and maybe none."""
    size, (count, width) = criterion.domain.n_ordered, x.shape
    swept = np.tile(x[:, None, None], (1, size, 3, 1))
    swept[:, np.arange(size), :, np.arange(size)] = [0.5, 0, 1]
    rows = paired(swept.reshape(count, 3 * size, width), cases)
    limits = [replace(limit, n_std=1) for limit in criterion.limits]
    wary = replace(criterion, limits=limits, n_std=1)
    expected, raised = (
        (values := wary.values(rows, certain=certain)).reshape(count, size, 3, values.shape[1])
        for certain in (True, False)
    )
    # A limit only counts where it is near.
    counts = (raised.max(axis=2, keepdims=True) > -LARGEST_EFFECT) | (
        np.arange(raised.shape[3]) == 0
    )
    effects = (np.abs(expected - expected[:, :, :1]) * counts).max(axis=2).mean(axis=0)
    errors = np.abs(raised - expected).max(axis=2).mean(axis=0)
    return (effects <= np.minimum(LARGEST_N_STD * errors, LARGEST_EFFECT) + 1e-12).all(axis=1)
