"""The tables and curves of the GP methods, from the recorded runs."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import families, paper_families, records
from benchmarks.regret import BUDGETS, SEEDS
from paper_repro._protocol import table
from paper_repro._published import TABLES as PUBLISHED

LABELS = {"auto": "auto", "pmto": "pmto", "botorch": "stock BoTorch"}


@cache
def runs(method: str, name: str, budget: int) -> list[dict[str, Any]]:
    if method == "botorch":
        return records.find(method, name=name, budget=budget)
    return records.compared(f"regret/{name}", method=method, evaluations=budget)


def over_seeds(method: str, name: str, budget: int, field: str = "regret") -> float:
    found = [run[field] for run in runs(method, name, budget) if run["seed"] in SEEDS]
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
        ours = paper_families.medians(name)
        ahead = f"{np.sum(ours[:, -1] < paper)} of {len(ours)}"
        rows.append([name, paper, *np.median(ours, axis=0), ahead])
    budgets = [f"auto {budget}" for budget in paper_families.BUDGETS]
    return table(["Family", "Paper 2000", *budgets, "Seeds ahead at 500"], rows)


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
            budgets = [b for b in BUDGETS if runs(method, name, b)]
            panel.loglog(budgets, [over_seeds(method, name, b) for b in budgets], ".-", label=label)
        panel.set_title(name)
        panel.set_xticks(BUDGETS, map(str, BUDGETS))
        panel.minorticks_off()
    last.axis("off")
    last.legend(*panels[0].get_legend_handles_labels(), loc="center")
    figure.supxlabel("Evaluations")
    figure.supylabel("Median regret on unseen tasks")
    figure.savefig(path, dpi=80)


TABLES = (
    regret,
    against_stock,
    against_paper,
    workers,
)
