"""Each family's test tasks and the best values that are known for them."""

from __future__ import annotations

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.outside.cube import Array

FOLDER = Path(__file__).parents[1] / "results" / "outside" / "best"


@dataclass(frozen=True)
class Reference:
    """``tasks`` are rows in the unit cube, and ``best`` has a value for each case.

    A case is a task, or with two objectives a task and a weight; ``ideal`` and ``nadir`` are then
    the ends of each task's front, as costs. ``one_design`` is the least mean regret that one of
    the best solutions has when it serves every task. ``scoring`` explains ``penalty``.
    ``noise`` is the standard error of a noisy case's value, averaged over the cases.
    ``descent`` also keeps the ``solutions`` and the one ``design`` that it found, in the unit
    cube, and in ``binding`` how many entries of each limit bind at each solution.
    """

    made_by: str
    tasks: Array
    best: Array
    one_design: float = 0.0
    penalty: float | None = None
    noise: float = 0.0
    ideal: Array | None = None
    nadir: Array | None = None
    solutions: Array | None = None
    design: Array | None = None
    binding: Array | None = None

    @classmethod
    def load(cls, name: str) -> Reference:
        stored = json.loads((FOLDER / f"{name}.json").read_text())
        return cls(**stored | {k: np.array(v) for k, v in stored.items() if isinstance(v, list)})

    def save(self, name: str) -> None:
        entries = {field.name: getattr(self, field.name) for field in fields(self)}
        lines = [f' "{k}": {json.dumps(plain(v))}' for k, v in entries.items() if v is not None]
        FOLDER.mkdir(parents=True, exist_ok=True)
        (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def plain(value: Any) -> Any:
    """Return what JSON can hold, to nine digits. NaN becomes ``None``."""
    if isinstance(value, list | np.ndarray):
        return [plain(entry) for entry in value]
    if isinstance(value, np.integer):
        return int(value)
    if isinstance(value, float):
        return float(f"{value:.9g}") if np.isfinite(value) else None
    return value
