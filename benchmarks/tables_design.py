"""The tables of constraints, trade-offs and robust design, from the recorded runs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from benchmarks import records
from benchmarks.design import ROBUST
from paper_repro._protocol import table


def _column(name: str, field: str, method: str = "auto") -> np.ndarray:
    return np.array([run[field] for run in records.compared(f"design/{name}", method=method)])


def _percent(values: np.ndarray, over: Callable[..., float] = np.median, digits: int = 1) -> str:
    return f"{max(100 * over(values), 0):.{digits}f}"


def constraints() -> str:
    rows = [
        [
            name,
            _percent(_column(name, "usable")),
            _percent(_column(name, "usable"), min),
            _percent(_column(name, "promised")),
            _percent(_column(name, "excess"), digits=2),
        ]
        for name in ("beam", "ball")
    ]
    return table(["Family", "Feasible, %", "Worst seed", "Promised, %", "Excess, %"], rows)


def fronts() -> str:
    rows = [
        [
            name,
            *(_percent(_column(name, field)) for field in ("share", "least share", "peer")),
            f"{np.median(_column(name, 'ahead')):.0f}",
        ]
        for name in ("moving-convex", "moving-concave")
    ]
    header = ["Family", "Median task, %", "Worst task, %", "NSGA-II, %", "Tasks ahead of NSGA-II"]
    return table(header, rows)


def robust() -> str:
    rows = [
        [
            name,
            *(
                _percent(_column(name, "shortfall", method), over, 2)
                for method in ("minimax", "minimax-saea")
                for over in (np.median, max)
            ),
        ]
        for name in ROBUST
    ]
    return table(
        ["Problem", "Default, 150", "Worst seed", "Minimax SAEA, 2000", "Worst seed"], rows
    )


TABLES = (constraints, fronts, robust)
