"""The tables of the outside suite and of the ablations, from the recorded runs."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from benchmarks import records
from benchmarks.outside import ASIDE, FAMILIES, SETS
from benchmarks.outside.reference import Reference
from benchmarks.outside.results import figure, geometric_mean, runs
from paper_repro._protocol import table

BUDGETS, CAP, LOSS = (50, 100, 200), 10, 1.3
TITLES = {"tuning": "Tuning", "aside": "Set aside"}


def _lead(peer: str, name: str, budget: int, score: str = "regret", ours: str = "auto") -> float:
    return figure(peer, name, budget, score) / figure(ours, name, budget, score)


def _capped_mean(ratios: Iterable[float], cap: float = CAP) -> float:
    return geometric_mean([min(ratio, cap) for ratio in ratios if np.isfinite(ratio)])


def _label(name: str) -> str:
    return f"{name} (set aside)" if name in ASIDE else name


def _joined(values: Iterable[float], digits: int = 2) -> str:
    return " / ".join(f"{float(f'{v:.{digits}g}'):g}" if np.isfinite(v) else "–" for v in values)


def _measured(method: str) -> list[str]:
    return [name for name in FAMILIES if runs(method, name)]


def outside_summary() -> str:
    rows = []
    for (key, names), budget in product(SETS.items(), BUDGETS):
        leads = [
            _capped_mean(_lead(peer, name, budget, score) for name in names)
            for peer, score in product(("f3351bc", "botorch"), ("regret", "tail"))
        ]
        behind = {name: 1 / _lead("botorch", name, budget) for name in names}
        losses = ", ".join(f"{name} ({ratio:.2f})" for name, ratio in behind.items() if ratio > 1)
        rows.append([TITLES[key], budget, _joined(leads[:2]), _joined(leads[2:]), losses or "none"])
    header = ["Families", "Evaluations", "Times below f3351bc", "Times below BoTorch"]
    return table([*header, "BoTorch is ahead on (times)"], rows)


def outside_regret() -> str:
    rows = [
        [
            _label(name),
            f"{len(family.solution)} + {len(family.whole_task)}",
            Reference.load(name).one_design,
            *(
                _joined(figure(method, name, budget) for budget in BUDGETS)
                for method in ("auto", "f3351bc", "botorch")
            ),
        ]
        for name, family in FAMILIES.items()
    ]
    return table(["Family", "Variables + task", "One design", "auto", "f3351bc", "BoTorch"], rows)


def outside_long() -> str:
    rows = []
    for name in FAMILIES:
        if long := runs("f3351bc", name, 800):
            seeds = {run["seed"] for run in long}
            short = [run for run in runs("f3351bc", name, 200) if run["seed"] in seeds]
            before, after = (geometric_mean([run["regret"] for run in r]) for r in (short, long))
            share = 100 * after / Reference.load(name).one_design
            rows.append([_label(name), len(seeds), before, after, before / after, share])
    header = ["Family", "Seeds", "At 200", "At 800", "Times lower", "% of one design's regret"]
    return table(header, rows)


def outside_limits() -> str:
    def share(method: str, name: str, score: str = "feasible") -> str:
        each = ([run[score] for run in runs(method, name, budget)] for budget in BUDGETS)
        return _joined((100 * np.mean(shares) for shares in each), 3)

    rows = [
        [
            _label(name),
            share("auto", name),
            share("auto", name, "stated_feasible") if family.limits else "",
            share("f3351bc", name),
            share("botorch", name),
        ]
        for name, family in FAMILIES.items()
        if family.limits or family.can_fail
    ]
    return table(["Family", "auto", "auto's own claim", "f3351bc", "BoTorch"], rows)


def outside_xopt() -> str:
    rows = [
        [n, figure("auto", n, 100), figure("xopt", n, 100), len(runs("xopt", n))]
        for n in _measured("xopt")
    ]
    return table(["Family", "auto", "Xopt", "Seeds of Xopt"], rows)


def outside_formulas() -> str:
    names = _measured("f3351bc-formulas")

    def leads(peer: str, name: str) -> list[float]:
        return [_lead(peer, name, budget, ours="f3351bc-formulas") for budget in BUDGETS]

    rows: list[list[Any]] = [
        [
            _label(name),
            _joined(figure("f3351bc-formulas", name, budget) for budget in BUDGETS),
            *(_joined(leads(peer, name)) for peer in ("release", "f3351bc")),
        ]
        for name in names
    ]
    for title, cap in (("Geometric mean", np.inf), ("The same, with ratios capped at 30", 30)):
        means = (
            _joined(
                _capped_mean(each, cap) for each in zip(*(leads(p, n) for n in names), strict=True)
            )
            for p in ("release", "f3351bc")
        )
        rows.append([title, "", *means])
    return table(
        ["Family", "Regret", "Times below 0983bce", "Times below auto with one number"], rows
    )


def outside_fidelities() -> str:
    rows: list[list[Any]] = []
    for kind in ("coarse", "noise", "elsewhere", "understated"):
        for name in _measured(kind):
            feasible = (
                f"{100 * figure(kind, name, 50, 'feasible'):.0f}" if FAMILIES[name].limits else ""
            )
            rows.append(
                [
                    kind,
                    _label(name),
                    figure(kind, name, 50),
                    _lead("f3351bc", name, 50, ours=kind),
                    feasible,
                ]
            )
        leads = [_lead("f3351bc", name, 50, ours=kind) for name in _measured(kind)]
        rows += [[kind, "Geometric mean", "", _capped_mean(leads), ""]] * (kind == "coarse")
    return table(
        ["Cheap level", "Family", "Regret", "Times below the true level alone", "Feasible, %"], rows
    )


def rough_rows() -> str:
    found = [record for record in records.read("promises") if "with_rough" in record]
    names = dict.fromkeys(record["name"] for record in found)
    ratios = ([r["with_rough"] / r["exact"] for r in found if r["name"] == name] for name in names)
    rows = [[name, geometric_mean(own), max(own)] for name, own in zip(names, ratios, strict=True)]
    return table(["Family", "Regret with them, over that without", "Worst seed"], rows)


def _interval_score_ratio(ours: list[dict[str, Any]], before: list[dict[str, Any]]) -> float:
    own, old = (
        {(r["family"], r["seed"]): r["interval_score"] for r in each if "interval_score" in r}
        for each in (ours, before)
    )
    return geometric_mean([own[key] / old[key] for key in own.keys() & old.keys()])


def outside_honesty() -> str:
    rows = []
    for (key, names), budget in product(SETS.items(), BUDGETS):
        ours, before = ([r for n in names for r in runs(m, n, budget)] for m in ("auto", "f3351bc"))
        single = [run for run in ours if len(FAMILIES[run["family"]].objectives) == 1]
        ratios = np.array([run["regret"] / run["stated_regret"] for run in single])
        covered = [np.array([run["coverage"] or 0 for run in each]) for each in (ours, before)]
        rows.append(
            [
                TITLES[key],
                budget,
                *(f"{100 * each.mean():.0f}" for each in covered),
                *(f"{np.sum(each < 0.7)} of {len(each)}" for each in covered),
                _interval_score_ratio(ours, before),
                f"{100 * np.mean([run['regret'] <= run['stated_bound'] for run in single]):.0f}",
                float(np.exp(np.median(np.abs(np.log(ratios))))),
            ]
        )
    intervals = ["Interval covers, %", "f3351bc's", "Runs under 70 %", "f3351bc's"]
    intervals.append("Interval score over f3351bc's")
    regrets = ["Regret's bound holds, %", "Expected regret is off by (median, times)"]
    return table(["Families", "Evaluations", *intervals, *regrets], rows)


def outside_time() -> str:
    found = [record for record in records.read("promises") if "peer_seconds" in record]
    rows = [
        [r["name"], r["seconds"], r["seconds"] / r["peer_seconds"], 1e3 * r["query_seconds"]]
        for r in found
    ]
    rows.append(["Geometric mean", *map(geometric_mean, list(zip(*rows, strict=True))[1:])])
    return table(["Family", "CPU seconds", "Over BoTorch's", "A query in a batch, ms"], rows)


def formulas_time() -> str:
    found = [record for record in records.read("promises") if "timed" in record]
    titles = (
        "One number (matching)",
        "Ten outputs (matching)",
        "A curve of 1000 values (controller)",
    )
    rows = [[t, r["seconds"], r["megabytes"]] for t, r in zip(titles, found, strict=False)]
    return table(["Outputs", "CPU seconds", "Peak memory, MB"], rows)


def _ablations(group: str, by_family: bool) -> str:
    found = records.read(f"ablation-{group}")
    whole = {(r["family"], r["seed"]): r["regrets"] for r in found if r["without"] == "nothing"}
    names, rows = list(dict.fromkeys(family for family, _ in whole)), []
    for part in list(dict.fromkeys(record["without"] for record in found))[1:]:
        own = [record for record in found if record["without"] == part]
        pairs = np.array([[r["regrets"], whole[r["family"], r["seed"]]] for r in own]) + 1e-9
        logs = np.log(pairs[:, 0] / pairs[:, 1]).clip(-np.log(CAP), np.log(CAP))
        groups = [logs[[r["family"] == name for r in own]] for name in names] if by_family else []
        rows.append([part, *(_joined(np.exp(each.mean(axis=0)), 3) for each in (*groups, logs))])
    return table(["Without", *(names if by_family else ()), "Geometric mean"], rows)


def ablations_outside() -> str:
    return _ablations("outside", by_family=False)


def ablations_models() -> str:
    return _ablations("models", by_family=False)


def ablations_limits() -> str:
    return _ablations("limits", by_family=True)


def ablations_aligned() -> str:
    return _ablations("aligned", by_family=True)


def ablations_edges() -> str:
    return _ablations("edges", by_family=True)


TABLES = (
    outside_summary,
    outside_regret,
    outside_long,
    outside_limits,
    outside_xopt,
    outside_formulas,
    outside_fidelities,
    rough_rows,
    outside_honesty,
    outside_time,
    formulas_time,
)
ABLATIONS = (
    ablations_outside,
    ablations_models,
    ablations_limits,
    ablations_aligned,
    ablations_edges,
)
