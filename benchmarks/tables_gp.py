"""The tables and curves of the GP methods, from the recorded runs."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import families, records
from benchmarks.regret import BUDGETS, LONG_SEEDS, SEEDS
from paper_repro._protocol import table
from paper_repro._published import TABLES as PUBLISHED

DOUBLINGS = ((100, 200), (250, 500), (500, 1000), (1000, 2000))
LABELS = {"auto": "auto", "pmto": "pmto", "botorch": "stock BoTorch"}


@cache
def runs(method: str, name: str, budget: int) -> list[dict[str, Any]]:
    if method == "botorch":
        return records.find(method, name=name, budget=budget)
    return records.compared(f"regret/{name}", method=method, evaluations=budget)


def over_seeds(method: str, name: str, budget: int, field: str = "regret", seeds: int = 5) -> float:
    found = [run[field] for run in runs(method, name, budget) if run["seed"] < seeds]
    return float(np.median(found)) if found else np.nan


def geometric_mean(ratios: Iterable[float]) -> float:
    return float(np.exp(np.nanmean(np.log(list(ratios)))))


def lead(name: str, budget: int, field: str = "regret") -> float:
    ours = max(over_seeds("auto", name, budget, field), 1e-300)
    return over_seeds("botorch", name, budget, field) / ours


def regret() -> str:
    columns = [(method, budget) for budget in BUDGETS for method in LABELS]
    header = ["Family", *(f"{LABELS[method].split()[0]} {budget}" for method, budget in columns)]
    return table(header, ([n, *(over_seeds(m, n, b) for m, b in columns)] for n in families.ALL))


def tails() -> str:
    columns = [(method, budget) for budget in BUDGETS for method in ("auto", "botorch")]
    header = ["Family", *(f"{LABELS[method].split()[0]} {budget}" for method, budget in columns)]
    return table(
        header, ([n, *(over_seeds(m, n, b, "tail") for m, b in columns)] for n in families.ALL)
    )


def against_stock() -> str:
    rows = []
    for budget in BUDGETS:
        for field, label in (("regret", "median"), ("tail", "95 % quantile")):
            leads = {name: lead(name, budget, field) for name in families.ALL}
            behind = ", ".join(
                f"{name} ({1 / ratio:.2f})" for name, ratio in leads.items() if ratio < 1
            )
            rows.append(
                [
                    budget,
                    label,
                    geometric_mean(min(r, 100) for r in leads.values()),
                    behind or "none",
                ]
            )
    return table(["Budget", "Regret", "Times lower, capped at 100", "Worse on (times)"], rows)


def against_paper() -> str:
    rows = []
    for name in families.PAPER:
        paper = float(PUBLISHED.get(name, PUBLISHED.get(f"{name}-published"))["pmto"][2])
        ours = [over_seeds("auto", name, budget, "median") for budget in (200, 500, 2000)]
        rows.append([name, paper, *ours, paper / ours[-1]])
    return table(
        ["Family", "Paper 2000", "auto 200", "auto 500", "auto 2000", "Times lower at 2000"], rows
    )


def doubling() -> str:
    rows = []
    for name in families.ALL:
        family, rng = families.problem(name), np.random.default_rng(0)
        x, tasks = (rng.random((4000, len(space))) for space in (family.solution, family.task))
        floor = 1e-5 * np.ptp(families.on_unit_cube(family, x, tasks))
        for small, large in DOUBLINGS:
            seeds = len(LONG_SEEDS if large > 500 else SEEDS)
            before, after = (
                over_seeds("auto", name, budget, seeds=seeds) for budget in (small, large)
            )
            if after > max(before, floor):
                rows.append([name, f"{small} to {large}", after / before])
    return (
        table(["Family", "Budget", "Regret rose by a factor"], rows) if rows else "It never rose.\n"
    )


def coverage() -> str:
    rows = []
    for name in families.ALL:
        each = [100 * run["coverage"] for run in runs("auto", name, 500)]
        means = [np.mean([100 * r["coverage"] for r in runs("auto", name, b)]) for b in BUDGETS]
        rows.append(
            [
                name,
                *(f"{mean:.0f}" for mean in means),
                f"{np.median(each):.0f}",
                f"{min(each):.0f} to {max(each):.0f}",
            ]
        )
    return table(
        [
            "Family",
            "Mean at 100",
            "Mean at 200",
            "Mean at 500",
            "Median at 500",
            "Single runs at 500",
        ],
        rows,
    )


def task_choice() -> str:
    rows = []
    for budget in BUDGETS[:2]:
        ratios = [
            np.clip(run["regret"] / peer["regret"], 0.01, 100)
            for name in families.ALL
            for run, peer in product(runs("uncertainty", name, budget), runs("auto", name, budget))
            if run["seed"] == peer["seed"]
        ]
        rows.append(
            [budget, len(ratios), geometric_mean(ratios), sum(ratio < 1 for ratio in ratios)]
        )
    return table(
        [
            "Budget",
            "Pairs of runs",
            "Regret, uncertainty over Sobol",
            "Pairs that uncertainty wins",
        ],
        rows,
    )


def speed() -> str:
    rows = [
        [
            r["family"],
            r["seconds"],
            r["stock_seconds"] / r["seconds"],
            1e6 * r["query_seconds"],
            r["stock_query_seconds"] / r["query_seconds"],
            r["median"] / r["searched"],
        ]
        for r in records.find("speed", test="against_stock")
    ]
    header = [
        "Family",
        "CPU seconds",
        "Times less than stock",
        "Query, µs",
        "Times faster than stock",
        "Regret over a full search's",
    ]
    return table(
        header,
        [
            *rows,
            ["Geometric mean", *(geometric_mean(c) for c in list(zip(*rows, strict=True))[1:])],
        ],
    )


def workers() -> str:
    rows = [
        [r["backend"], r["family"], r["seed"], f"{100 * r['busy']:.0f}", r["median"], r["serial"]]
        for r in records.read("workers")
    ]
    return table(["Back end", "Family", "Seed", "Busy, %", "Regret", "Serial regret"], rows)


def draw_curves(path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 8), layout="constrained")
    *panels, last = figure.subplots(3, 6).ravel()
    for panel, name in zip(panels, families.ALL, strict=True):
        for method, label in LABELS.items():
            budgets = [b for b in (100, 200, 250, 500, 1000, 2000) if runs(method, name, b)]
            panel.loglog(budgets, [over_seeds(method, name, b) for b in budgets], ".-", label=label)
        panel.set_title(name)
        panel.set_xticks([100, 500, 2000], ["100", "500", "2000"])
        panel.minorticks_off()
    last.axis("off")
    last.legend(*panels[0].get_legend_handles_labels(), loc="center")
    figure.supxlabel("Evaluations")
    figure.supylabel("Median regret on unseen tasks")
    figure.savefig(path, dpi=80)


TABLES = (
    regret,
    tails,
    against_stock,
    against_paper,
    doubling,
    coverage,
    task_choice,
    speed,
    workers,
)
