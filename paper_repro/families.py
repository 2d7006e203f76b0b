"""Across families: regret against evaluations, and against total time"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

import pmto
from paper_repro import archives
from paper_repro._optima import optima
from paper_repro._protocol import Protocol, main, panels, published, table

PROBLEMS = ["arm-10", "archery", "cartpole", "crane-2", "ackley-1"]
GP_METHODS, SOLVERS = ["auto", "pmto"], ["pt-me", "mt-me", "monet", "mfea-ii", "eme-bi"]
PINNED = ("mfea-ii", "eme-bi")  # These run with `preset="paper"`.
SIMULATORS = {"1 ms": 0.001, "1 s": 1, "1 minute": 60}
N_UNSEEN, LEAST_REGRET = 500, 1e-6


class Point(NamedTuple):
    evaluations: int
    regret: float
    seconds: float


def _budgets(protocol: Protocol, name: str, method: str) -> list[int]:
    if method in GP_METHODS:
        usual = [100, 300, 1000, 3000]
        if method == "auto":
            return protocol.pick([40], [*usual, 10_000], [*usual, 10_000])
        return protocol.pick([40], usual, [*usual, 5000])
    return protocol.pick([100], *[[100, 300, 1000, 10**4, 10**5, 10**6]] * 2)


def _seeds(protocol: Protocol, method: str, budget: int) -> int:
    """Short runs differ most from seed to seed, and cost least."""
    many, some = (300, 1000) if method in GP_METHODS else (10**4, 10**5)
    return protocol.pick(1, 10 if budget <= many else 5 if budget <= some else 1, 20)


@cache
def curve(protocol: Protocol, name: str, method: str) -> list[Point]:
    """The mean regret on the unseen tasks, and the method's CPU time: medians over seeds."""
    problem, points = pmto.problems.get(name), []
    unseen = problem.task.from_unit(np.random.default_rng(9).random((N_UNSEEN, len(problem.task))))
    best, tests = optima(name, unseen).mean(), unseen
    if name == "cartpole":  # Its longest runs are shared with the archive papers' script.
        tests = archives.N_UNSEEN
    for budget in _budgets(protocol, name, method):
        seeds = _seeds(protocol, method, budget)
        shared = name == "cartpole" and budget == 10**6 and protocol.size == "default"
        if shared and method in archives.PUBLISHED[name]:
            result = archives.runs(protocol, name, [method])
        else:
            result = protocol.compare(
                f"families/{name}",
                problem,
                {method: published(method) if method in PINNED else method},
                budget=budget,
                seeds=seeds,
                test_tasks=tests,
            )
        mean, search, fit = (
            result.values(method, n, budget) for n in ("mean", "search_seconds", "model_seconds")
        )
        regret = mean - best if problem.direction == "minimize" else best - mean
        points.append(
            Point(budget, max(float(np.median(regret)), 0.0), float(np.median(search + fit)))
        )
    return points


def _curves(protocol: Protocol) -> dict[str, dict[str, list[Point]]]:
    names = protocol.pick(["crane-2"], PROBLEMS, PROBLEMS)
    return {
        n: {method: curve(protocol, n, method) for method in GP_METHODS + SOLVERS} for n in names
    }


def _draw(protocol: Protocol, name: str, rows: dict[str, float | None]) -> str:
    curves = _curves(protocol)
    figure, axes = panels(len(rows), len(curves), (2.9, 2.8))
    for row, (label, each) in zip(axes, rows.items(), strict=True):
        for ax, (problem, by_method) in zip(row, curves.items(), strict=True):
            for method, points in by_method.items():
                count, regret, seconds = np.transpose(points)
                across = count if each is None else seconds + each * count
                ax.loglog(
                    across,
                    np.maximum(regret, LEAST_REGRET),
                    ".-",
                    label=method,
                    linewidth=1 + (method == "auto"),
                )
            ax.set(title=problem, xlabel=label)
    figure.supylabel("Mean regret on unseen tasks")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    return protocol.picture(name, figure)


def by_evaluations(protocol: Protocol) -> str:
    curves = _curves(protocol)
    budgets = sorted(
        {p.evaluations for by_method in curves.values() for c in by_method.values() for p in c}
    )
    rows = [
        [name, method, *({p.evaluations: p.regret for p in points}.get(b, "") for b in budgets)]
        for name, by_method in curves.items()
        for method, points in by_method.items()
    ]
    return (
        f"## Regret against evaluations\n\nThe mean over {N_UNSEEN} unseen tasks (2000 for the "
        "cartpole), with a run of its own for each budget. `mfea-ii` and `eme-bi` have their "
        "papers' presets, and the others their defaults. At the default size "
        "it is the median of ten seeds up to 300 evaluations for the GP methods and 10,000 for "
        "the others, of five at the next budget, and one seed beyond.\n\n"
        + _draw(protocol, "regret-by-evaluations", {"Evaluations": None})
        + "\n"
        + table(["Problem", "Method", *(f"{budget:,}" for budget in budgets)], rows)
    )


def by_time(protocol: Protocol) -> str:
    rows = {f"Seconds, at {label} each": each for label, each in SIMULATORS.items()}
    about = (
        "The method's measured CPU time, plus the evaluations times the simulator's assumed time."
    )
    return f"## Regret against total time\n\n{about}\n\n{_draw(protocol, 'regret-by-time', rows)}"


if __name__ == "__main__":
    main("families", __doc__, [by_evaluations, by_time], full_hours=50)
