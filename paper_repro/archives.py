"""MONET (arXiv:2604.21991), MT-ME (arXiv:2003.04407) and PT-ME (arXiv:2402.01275)"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

import pmto
from paper_repro._optima import optima
from paper_repro._protocol import Protocol, main, rounded, table

# Table 1 of the MONET paper: the mean elite after a million evaluations.
PUBLISHED = {
    "arm-10": {"monet": 0.770, "monet tuned": 0.773, "mt-me": 0.772, "pt-me": 0.747},
    "archery": {"monet": 0.996, "monet tuned": 1.0, "mt-me": 1.0, "pt-me": 1.0},
    "cartpole": {"monet": 997.1, "monet tuned": 1000.0, "mt-me": 994.5, "pt-me": 988.0},
    "hexapod": {"monet": 0.695, "monet tuned": 0.956, "mt-me": 0.530, "pt-me": 0.727},
}
PRESETS = {"arm-10": "arm"}
N_TASKS, N_UNSEEN = 5000, 2000


def _elites(name: str, study: pmto.Study) -> dict[str, Any]:
    _, tasks, values = study.elites().to_arrays()
    curve = [row[~np.isnan(row)].mean() for row in study.convergence(20).values]
    best = None if name == "hexapod" else float(optima(name, tasks).mean())
    return {
        "elite": float(values.mean()),
        "filled": len(values),
        "optimum": best,
        "curve": rounded(curve),
    }


def _cells(problem: pmto.Problem, study: pmto.Study) -> dict[str, Any]:
    """PT-ME has no fixed tasks. Its elites are the best results in the cells of a grid."""
    _, tasks, values = study.trials.to_arrays()
    unit, side = problem.task.to_unit(tasks), int(N_TASKS**0.5)
    best = np.full(side**2, np.nan)
    np.fmax.at(best, np.minimum(unit * side, side - 1).astype(int) @ [1, side], values)
    score = pmto.evolution.multi_resolution_score(unit, values)
    return {"elite": float(np.nanmean(best)), "multi-resolution score": score}


def _solver(protocol: Protocol, name: str, method: str) -> Any:
    """At 5000 tasks the defaults differ from the papers in their batches and MT-ME's steps."""
    full, kinds = protocol.size == "full", pmto.methods
    if method == "monet tuned":
        return kinds.MONET(preset=PRESETS.get(name, name), batch=64 if full else None)
    iso_line = pmto.evolution.IsoLine(0.00333, 0.0667)  # Of the MONET paper's baseline.
    published = (
        kinds.MONET(preset="paper", batch=64),
        kinds.MTME(crossover=iso_line, batch=64),
        kinds.PTME(batch=1),
    )
    return {solver.name: solver for solver in published}[method] if full else method


def runs(protocol: Protocol, name: str, methods: list[str], budget: int = 10**6) -> pmto.Comparison:
    problem, costly = pmto.problems.get(name), name == "cartpole"
    for method in methods:
        result = protocol.compare(
            f"archives/{name}",
            problem,
            {method: _solver(protocol, name, method)},
            budget=protocol.pick(budget // 1000, budget, budget),
            seeds=protocol.pick(1, 1 if costly else 3, 20),
            tasks=None if method == "pt-me" else protocol.pick(50, N_TASKS, N_TASKS),
            test_tasks=protocol.pick(20, N_UNSEEN, N_UNSEEN),
            measure=partial(_cells, problem) if method == "pt-me" else partial(_elites, name),
        )
    return result


def _section(protocol: Protocol, name: str) -> str:
    # A cartpole run takes ten minutes, so its tuned preset waits for the full protocol.
    skipped = "monet tuned" if name == "cartpole" and protocol.size == "default" else None
    methods = {method: value for method, value in PUBLISHED[name].items() if method != skipped}
    result, rows = runs(protocol, name, list(methods)), []
    for method, published in methods.items():
        elite, unseen, seconds = (
            result.values(method, n).mean() for n in ("elite", "mean", "search_seconds")
        )
        fixed = method != "pt-me"
        share = f"{100 * elite / result.values(method, 'optimum').mean():.2f}" if fixed else ""
        area = f"{result.values(method, 'curve').mean():.4g}" if fixed else ""
        rows.append([method, published, f"{elite:.4g}", share, area, f"{unseen:.4g}", seconds])
    header = [
        "Method",
        "MONET paper",
        "Mean elite",
        "Of the optimum, %",
        "Mean over the run",
        "Unseen tasks",
    ]
    seeds = len(result.values("monet", "elite"))
    return f"## `{name}`\n\n{seeds} seed(s).\n\n" + table([*header, "Solver's CPU seconds"], rows)


def arm(protocol: Protocol) -> str:
    return _section(protocol, "arm-10")


def archery(protocol: Protocol) -> str:
    return _section(protocol, "archery")


def cartpole(protocol: Protocol) -> str:
    return _section(protocol, "cartpole")


def pt_me(protocol: Protocol) -> str:
    rows, count = [], protocol.pick(100, 10**5, 10**5)
    for name in ("archery", "arm-10"):
        result = runs(protocol, name, ["pt-me"], 10**5)
        rows.append(
            [
                name,
                *(
                    f"{result.values('pt-me', n, count).mean():.4f}"
                    for n in ("multi-resolution score", "mean")
                ),
            ]
        )
    header = ["Problem", "Multi-resolution score", "The network on unseen tasks"]
    return f"## PT-ME at its own budget\n\n{count:,} evaluations.\n\n{table(header, rows)}"


def hexapod(protocol: Protocol) -> str:
    n_robots, budget = protocol.pick((2, 10), (10, 1000), (2000, 10**6))
    result = protocol.compare(
        "archives/hexapod",
        pmto.problems.get("hexapod"),
        {method: _solver(protocol, "hexapod", method) for method in ("monet", "mt-me")},
        budget=budget,
        seeds=protocol.pick(1, 1, 20),
        tasks=n_robots,
        test_tasks=protocol.pick(1, 20, 200),
        measure=partial(_elites, "hexapod"),
    )
    rows = [
        [m, PUBLISHED["hexapod"][m], *(result.values(m, n).mean() for n in ("elite", "mean"))]
        for m in result.methods
    ]
    about = f"Metres walked: {n_robots} robots, {budget:,} evaluations. The paper had a million."
    return f"## `hexapod`\n\n{about}\n\n" + table(
        ["Method", "MONET paper", "Mean elite", "Unseen robots"], rows
    )


if __name__ == "__main__":
    main("archives", __doc__, [arm, archery, pt_me, cartpole, hexapod], full_hours=2200)
