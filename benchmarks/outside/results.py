"""The recorded runs. They hold each answer's value, so regret follows the best-known values."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks import records
from benchmarks.outside import scoring
from benchmarks.outside.reference import Reference, plain
from benchmarks.outside.scoring import Scores

FOLDER = records.RESULTS / "outside"
FURTHER = ("interval_score", "stated_feasible", "stated_regret", "stated_bound", "megabytes")


def record(method: str, family: str, seed: int, budget: int, scores: Scores) -> None:
    coverage = scores["coverage"] and round(scores["coverage"], 4)
    entry = {"family": family, "seed": seed, "budget": budget, "coverage": coverage}
    entry |= {"seconds": round(scores["seconds"], 2), "values": plain(scores["values"])}
    entry |= {name: plain(scores[name]) for name in FURTHER if scores.get(name) is not None}
    with (FOLDER / f"{method}.jsonl").open("a") as file:
        file.write(json.dumps(entry, separators=(",", ":")) + "\n")


def runs(method: str, family: str, budget: int | None = None) -> list[dict[str, Any]]:
    """Return the records, each with its ``regret``, ``tail`` and ``feasible`` share."""
    key = {"family": family} | ({"budget": budget} if budget else {})
    found, reference = records.find(f"outside/{method}", **key), Reference.load(family)
    return [run | scoring.summary(run["values"], reference) for run in found]


def figure(method: str, family: str, budget: int, score: str = "regret") -> float:
    """Return the mean over seeds, which is geometric except for shares; NaN if there is none."""
    found = [run[score] for run in runs(method, family, budget) if run[score] is not None]
    if not found:
        return np.nan
    return float(np.mean(found)) if score in ("feasible", "coverage") else geometric_mean(found)


def geometric_mean(numbers: Any) -> float:
    return float(np.exp(np.log(np.maximum(numbers, 1e-12)).mean())) if len(numbers) else np.nan


def fold(family: str) -> int:
    """Lower the best-known values to those of any recorded answer, and count the changes."""
    reference = Reference.load(family)
    found = [run["values"] for path in FOLDER.glob("*.jsonl") for run in runs(path.stem, family)]
    best = np.nanmin(np.array([reference.best, *found], dtype=np.float64), axis=0)
    if (gains := reference.best - best).any():
        mark = "" if "--fold" in reference.made_by else "; python -m benchmarks.outside.run --fold"
        one_design = reference.one_design + float(gains.mean())
        changes = {"best": best, "one_design": one_design, "made_by": reference.made_by + mark}
        replace(reference, **changes).save(family)
    return int(np.count_nonzero(gains))
