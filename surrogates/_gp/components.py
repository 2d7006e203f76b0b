"""Splits an output into the few parts that each get a surrogate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pmto.surrogates._base import Array, OutputTuning
from pmto.surrogates._predict import RawOutput

MOST_ROWS_FACTORED = 400


def split_output(
    name: str, values: Array, most_parts: int, tuning: OutputTuning, own: Mapping[int, float] = {}
) -> tuple[RawOutput, Array]:
    """From results (n,) or (n, L), return how the output is made of its parts, and those (n, P).

    The entries in ``own`` are its first parts, each times its sign, and are not returned.
    """
    if not own:
        return _split(name, values, most_parts, tuning)
    first = np.array([[*own.values()]]).T * (np.arange(values.shape[1]) == np.array([[*own]]).T)
    output, parts = _split(name, values * ~first.any(axis=0), most_parts, tuning)
    return replace(output, basis=np.vstack([first, output.basis])), parts


def _split(
    name: str, values: Array, most_parts: int, tuning: OutputTuning
) -> tuple[RawOutput, Array]:
    least = max(float(values.min()), 0)
    if values.ndim == 1:
        count = int(np.ptp(values) > 0)
        centre = values[:1] * (1 - count)
        return RawOutput(name, 0, centre, np.ones(count), False, least), values[:, None][:, :count]
    varying = np.ptp(values, axis=0) > 0
    if varying.sum() <= most_parts:
        basis = 1.0 * (np.flatnonzero(varying)[:, None] == np.arange(len(varying)))
        centre = np.where(varying, 0, values[0])
        return RawOutput(name, 0, centre, basis, False, least), values[:, varying]
    logged = bool(
        least and np.median(values.max(axis=0) / values.min(axis=0)) > tuning.logged_above
    )
    values = np.log(values) if logged else values
    centre = np.median(values, axis=0)
    gaps = (values - centre)[-MOST_ROWS_FACTORED:]
    # A few wild curves would otherwise take all the components.
    sizes = np.maximum(np.linalg.norm(gaps, axis=1, keepdims=True), 1e-300)
    _, strengths, basis = np.linalg.svd(gaps * np.minimum(np.median(sizes) / sizes, 1), False)
    basis = basis[strengths > tuning.least_component * strengths[0]][:most_parts]
    # A fixed sign lets each part's hyperparameters carry over from one fit to the next.
    basis *= np.where(basis @ np.linspace(1, 2, len(centre)) < 0, -1, 1)[:, None]
    return RawOutput(name, 0, centre, basis, logged, least), (values - centre) @ basis.T
