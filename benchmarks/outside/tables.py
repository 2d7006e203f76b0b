"""Prints the tables of the families with lists of limits, and writes them into their page.

python -m benchmarks.outside.tables
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.outside import LIMIT_SETS, LIMITS_ASIDE, WITH_LISTS
from benchmarks.outside.reference import Reference
from benchmarks.outside.results import figure, geometric_mean, runs
from benchmarks.outside.run import usual_budgets
from benchmarks.tables_outside import _joined as joined
from paper_repro._protocol import table

# Each method, and the release that was told the same as it.
BASELINES = {"formulas": "f3351bc-formulas", "auto": "f3351bc"}
METHODS = (*BASELINES.values(), *BASELINES, "botorch")
FEW_FEASIBLE, HIGH_CLAIM = 0.75, 0.9
Run = dict[str, Any]


def _label(name: str) -> str:
    return f"{name} (set aside)" if name in LIMITS_ASIDE else name


def _percent(found: list[Run], score: str) -> float:
    shares = [run[score] for run in found if score in run]
    return 100 * float(np.mean(shares)) if shares else np.nan


def _count(flags: Iterable[bool]) -> str:
    each = list(flags)
    return f"{sum(each)} of {len(each)}" if each else ""


def _lead(method: str, found: list[Run]) -> float:
    """Compare only runs of the same family and seed, since a benchmark may be unfinished."""
    if method not in BASELINES:
        return np.nan
    return geometric_mean(
        [
            before["regret"] / max(run["regret"], 1e-12)
            for run in found
            for before in runs(BASELINES[method], run["family"], run["budget"])
            if before["seed"] == run["seed"]
        ]
    )


def limits_families() -> str:
    rows = []
    for name, family in WITH_LISTS.items():
        known = Reference.load(name)
        assert known.binding is not None
        bound = np.quantile(known.binding.sum(axis=1), [0, 0.5, 1], method="lower")
        size = f"{len(family.solution)} + {len(family.whole_task)}"
        regrets = known.one_design, known.penalty
        rows.append([_label(name), size, joined(bound), known.best.mean(), *regrets])
    header = ["Family", "Variables + task", "Entries that bind"]
    return table([*header, "Mean optimum", "One design", "Penalty"], rows)


def limits_runs() -> str:
    rows = []
    for name, method in product(WITH_LISTS, METHODS):
        budgets = usual_budgets(method, name)
        if any(found := [runs(method, name, budget) for budget in budgets]):
            shares = (
                joined((np.round(_percent(each, score)) for each in found), 3)
                for score in ("feasible", "stated_feasible")
            )
            regret, seconds = (
                joined((figure(method, name, budget, score) for budget in budgets), 3)
                for score in ("regret", "seconds")
            )
            counts = [len(each) for each in found]
            seeds = joined(counts) if len(set(counts)) > 1 else counts[0]
            rows.append([_label(name), method, seeds, regret, *shares, seconds])
    header = ["Family", "Method", "Seeds", "Regret", "Feasible, %", "Claimed, %", "CPU seconds"]
    return table(header, rows)


def limits_summary() -> str:
    rows = []
    for (key, names), method in product(LIMIT_SETS.items(), METHODS):
        for budget in sorted({each for name in names for each in usual_budgets(method, name)}):
            if not (found := [run for name in names for run in runs(method, name, budget)]):
                continue
            misled = _count(
                run["feasible"] < FEW_FEASIBLE and run["stated_feasible"] > HIGH_CLAIM
                for run in found
                if "stated_feasible" in run
            )
            held = _count(r["regret"] <= r["stated_bound"] for r in found if "stated_bound" in r)
            worse = _count(
                figure(method, name, budget) > Reference.load(name).one_design
                for name in {run["family"] for run in found}
            )
            shares = (_percent(found, score) for score in ("feasible", "stated_feasible"))
            rows.append([key, method, budget, *shares, misled, held, worse, _lead(method, found)])
    header = ["Set", "Method", "Evaluations", "Feasible, %", "Claimed, %", "Runs that mislead"]
    header += ["Regret's bound holds", "Families worse than one design", "Times below f3351bc"]
    return table(header, rows)


TABLES = (limits_families, limits_summary, limits_runs)

if __name__ == "__main__":
    report.rewrite(report.DOCS / "benchmarks-limits.md", TABLES)
    print(*(write() for write in TABLES), sep="\n")
