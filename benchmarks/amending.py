"""Is a study that began in too narrow a range worth amending, or is a fresh one as good?

The narrow study spends 100 evaluations on the lower 60 % of every real solution range, is amended
to the right ranges, and spends 100 more. The fresh one spends 100 in the right ranges.
"""

from __future__ import annotations

import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import pmto
from benchmarks import records
from benchmarks.outside.cube import Array, decode
from benchmarks.outside.family import Family
from benchmarks.outside.scoring import score
from benchmarks.outside.tuning import FAMILIES

NAMES, SEEDS, BUDGET, KEPT_SHARE = ("coating", "controller", "matching"), range(3), 100, 0.6


def narrowed(parameter: Any) -> Any:
    if not isinstance(parameter, pmto.Real):
        return parameter
    return replace(parameter, high=float(parameter.from_unit(np.array([KEPT_SHARE]))[0]))


def regret(family: Family, study: pmto.Study) -> float:
    model = study.task_model()

    def answer(tasks: Array, weights: Array) -> tuple[Any, None]:
        return model.predict(decode(family.whole_task, tasks), weights=weights), None

    return score(family, answer)["regret"]


def trial(family: Family, seed: int) -> dict[str, float]:
    right = family.problem(seed)
    solution = {name: narrowed(parameter) for name, parameter in right.solution.items()}
    narrow = replace(family, solution=solution).problem(seed)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "study.pmto")
        before = regret(family, pmto.optimize(narrow, budget=BUDGET, seed=seed, path=path))
        amended = pmto.optimize(right, budget=2 * BUDGET, seed=seed, path=path, amend=True)
        fresh = pmto.optimize(right, budget=BUDGET, seed=seed)
        return {
            "narrow": before,
            "amended": regret(family, amended),
            "fresh": regret(family, fresh),
        }


if __name__ == "__main__":
    done = {(record["family"], record["seed"]) for record in records.read("amending")}
    for seed in SEEDS:
        for family in FAMILIES:
            if (name := family.name) in NAMES and (name, seed) not in done:
                records.append("amending", family=name, seed=seed, **trial(family, seed))
