"""The tables of docs/benchmarks-use.md, from the recorded runs."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks import records
from benchmarks.outside.results import geometric_mean
from benchmarks.outside.use import NAMES, RELIABILITY
from paper_repro._protocol import table

ENOUGH = RELIABILITY - 0.02


def _runs(part: str, name: str) -> list[dict[str, Any]]:
    return records.find("use", part=part, name=name)


def _each(part: str, name: str, field: str) -> np.ndarray:
    return np.array([run[field] for run in _runs(part, name)])


def use_regrets() -> str:
    rows = []
    for name in NAMES:
        pairs = [_each(part, name, "regrets").T for part in ("usage", "shared")]
        figures = [geometric_mean(each) for pair in pairs for each in pair]
        rows.append([name, min(pair.shape[1] for pair in pairs), *figures])
    return table(["Family", "Seeds", "With usage", "Without", "Shared", "Chosen in turn"], rows)


def use_means() -> str:
    rows = []
    for name in NAMES:
        truth, low, high = _each("means", name, "beyond").T
        counts = truth <= 0, (low + high) / 2 <= 0, (low <= truth) & (truth <= high)
        spare = ", ".join(f"{-100 * each:.0f}" for each in truth)
        rows.append([name, len(truth), *map(np.count_nonzero, counts), spare])
    header = ["Family", "Runs", "Truly holds", "Said to hold", "Interval covers", "Room left, %"]
    return table(header, rows)


def use_reliability() -> str:
    rows = []
    for name in NAMES:
        truth, stated = (_each("reliability", name, field).ravel() for field in ("true", "stated"))
        counts = truth >= ENOUGH, stated >= ENOUGH, (stated >= ENOUGH) & (truth < ENOUGH)
        error = 100 * np.abs(truth - stated).mean()
        rows.append([name, len(truth), *map(np.count_nonzero, counts), error])
    header = ["Family", "Tasks", "Truly 93 % or more", "Said to be", "Wrongly so"]
    return table([*header, "Stated figure is off by, points"], rows)


def use_baseline() -> str:
    rows = [
        [name, len(worse), 100 * worse.mean(), _each("baseline", name, "gain").mean() + 0.0]
        for name in NAMES
        for worse in [_each("baseline", name, "worse")]
    ]
    return table(["Family", "Seeds", "Tasks clearly worse, %", "Gain"], rows)


TABLES = (use_regrets, use_means, use_reliability, use_baseline)
