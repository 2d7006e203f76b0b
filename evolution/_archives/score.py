"""The multi-resolution QD score of Anne and Mouret (arXiv:2402.01275)."""

from __future__ import annotations

from typing import Any

import numpy as np

FINEST_CELLS_EXPONENT, N_LEVELS = 5, 50  # The paper's 50 grids of up to 100,000 cells.


def resolutions(n_parameters: int) -> list[int]:
    levels = 10 ** (FINEST_CELLS_EXPONENT * np.arange(N_LEVELS) / ((N_LEVELS - 1) * n_parameters))
    return np.unique(np.floor(levels + 1e-9).astype(int)).tolist()


def multi_resolution_score(tasks: Any, values: Any) -> float:
    """Return the mean best value in a cell, averaged over grids of 1 to about 100,000 cells.

    ``tasks`` (n, parameters) is in the unit cube, and may come from any method. Higher ``values``
    (n,) are better. An empty cell counts 0, and a NaN counts as no evaluation.

    >>> round(multi_resolution_score([[0.5, 0.5]], [1.0]), 3)
    0.041
    """
    tasks, values = np.asarray(tasks, dtype=np.float64), np.asarray(values, dtype=np.float64)
    if tasks.ndim != 2 or values.shape != tasks.shape[:1] or not tasks.shape[1]:
        raise ValueError(
            f"expected a row of tasks for each value, but got shapes {tasks.shape}, {values.shape}"
        )
    if not ((tasks >= 0) & (tasks <= 1)).all():
        raise ValueError("tasks must lie in the unit cube; scale each parameter to 0 to 1")
    scores, size = [], tasks.shape[1]
    for parts in resolutions(size):
        cells = np.minimum((tasks * parts).astype(np.intp), parts - 1) @ parts ** np.arange(size)
        best = np.full(parts**size, -np.inf)
        np.fmax.at(best, cells, values)
        scores.append(best[best > -np.inf].sum() / len(best))
    return float(np.mean(scores))
