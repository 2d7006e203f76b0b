"""Ensemble Multifactorial Evolution with Biased Skill-Factor Inheritance (Binh et al.)"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import pmto
from paper_repro._protocol import (
    Protocol,
    main,
    mark,
    marks_note,
    panels,
    published,
    rounded,
    shown,
    table,
)

SOLVERS = ["eme-bi", "mfea", "matga", "ebsga", "sbga", "mtea-ad", "emato-mkt"]
OTHERS = ["mfea-ii", "emea", "ga"]  # Not in the paper.
VARIANTS: dict[str, dict[str, Any]] = {
    "eme-bi": {},
    "authors' preset": {"preset": "authors"},
    "no rate adaptation": {"adapt_rmp": False},
    "no shrinking": {"shrink": False},
    "no learning": {"learning": "none"},
    "DE only": {"learning": "de"},
    "Gaussian only": {"learning": "gaussian"},
    "EME-RI": {"biased_inheritance": False},
}
# Schwefel's constant is rounded, so its minimum lies just above 0.
OPTIMA = np.eye(10)[7] * 50 * (418.9829 - 418.9828872724338)
N_EASY, TENTHS, SOLVED = 4, (1, 3, 4, 7, 10), 1e-6
HELPERS = ((5, 1), (6, 2), (7, 3), (7, 4), (9, 4))  # Taker and source, as the paper counts.


@dataclass(frozen=True, kw_only=True)
class Watched(pmto.methods.EMEBI):
    """Counts the trials and successes of each learning operator, in each tenth of the budget."""

    counts: np.ndarray = field(default_factory=lambda: np.zeros((2, 2, 10)))

    def start(self, search: Any) -> None:
        super().start(search)
        self.counts[:] = 0

    def select(self, search: Any, brood: Any, costs: np.ndarray) -> np.ndarray:
        won = super().select(search, brood, costs)
        if hasattr(brood, "by_de"):
            tenth = min(10 * search.spent // search.budget, 9)
            for index, rows in enumerate((brood.by_de.ravel(), ~brood.by_de.ravel())):
                self.counts[:, index, tenth] += rows.sum(), won[rows].sum()
        return won


def _errors(study: pmto.Study) -> dict[str, Any]:
    errors = np.maximum(study.convergence(10).values - OPTIMA, 0)
    return {"errors": rounded(errors[np.array(TENTHS) - 1], 3)}


def _inner_workings(solver: Watched, study: pmto.Study) -> dict[str, Any]:
    (trials, wins), transfer = solver.counts.copy(), study.transfer()
    moments = np.searchsorted(
        transfer.evaluations, np.array([0.1, 0.3, 0.5, 0.9]) * study.n_evaluations
    )
    rates = transfer.past_rates[np.minimum(moments, len(transfer.past_rates) - 1)]
    return _errors(study) | {
        "made": int(transfer.made.sum()),
        "successes": transfer.successes,
        "rates": rounded([rates[:, taker - 1, source - 1] for taker, source in HELPERS], 2),
        "success rates": rounded(wins / np.maximum(trials, 1), 3),
    }


def ten_task_runs(protocol: Protocol, methods: list[str]) -> pmto.Comparison:
    options = {"budget": protocol.pick(3000, 10**6, 10**6), "seeds": protocol.pick(1, 5, 30)}
    for name in methods:
        solver = Watched(**{"preset": "paper"} | VARIANTS[name]) if name in VARIANTS else None
        measure = partial(_inner_workings, solver) if solver else _errors
        problem = pmto.problems.get("ten-task")
        result = protocol.compare(
            "eme-bi/ten-task",
            problem,
            {name: solver or published(name)},
            measure=measure,
            **options,
        )
    return result


def median_errors(result: pmto.Comparison, method: str, tenth: int = 10) -> np.ndarray:
    return np.median(result.values(method, "errors")[:, TENTHS.index(tenth)], axis=0)


def _error_table(result: pmto.Comparison, methods: list[str]) -> str:
    def cell(method: str, task: int) -> str:
        own, ours = (
            np.maximum(result.values(m, "errors")[:, -1, task], SOLVED) for m in (method, "eme-bi")
        )
        error, n_solved = float(np.median(own)), (own == SOLVED).sum()
        parts = [
            shown(error) if error > SOLVED else "solved",
            f"({n_solved})" * bool(0 < n_solved < len(own)),
            "" if (own == ours).all() else mark(own, ours),
        ]
        return " ".join(filter(None, parts))

    rows = [[task + 1, *(cell(method, task) for method in methods)] for task in range(10)]
    seconds = [float(result.values(method, "search_seconds").mean()) for method in methods]
    return (
        f"The median error of each task over {len(result.values('eme-bi', 'errors'))} seed(s). "
        "Solved is within 1e-6, and two solved runs tie. Where only some seeds solve a task, their "
        f"number is in brackets. {marks_note(result, 'eme-bi')}\n\n"
        + table(["Task", *methods], [*rows, ["Solver's CPU seconds", *seconds]])
    )


def ten_tasks(protocol: Protocol) -> str:
    result = ten_task_runs(protocol, SOLVERS)
    figure, axes = panels(2, 5, (2.7, 2.4))
    for task, ax in enumerate(axes.ravel()):
        for method in SOLVERS:
            errors = [max(median_errors(result, method, tenth)[task], SOLVED) for tenth in TENTHS]
            ax.semilogy(np.array(TENTHS) * 10, errors, ".-", label=method)
        ax.set_title(f"Task {task + 1}")
    figure.supxlabel("Share of the budget, %")
    figure.supylabel("Median error")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    picture = protocol.picture("ten-task-convergence", figure)
    return f"## The 10-task set\n\n{_error_table(result, SOLVERS)}\n{picture}"


def _normalised_convergence(protocol: Protocol, result: pmto.Comparison) -> str:
    """The paper judges its ablations so (its Figure 5), but gives no formula."""
    errors = np.array([result.values(method, "errors") for method in VARIANTS])
    curves = (errors / errors.max(axis=(0, 1, 2))).mean(axis=3)  # (variants, seeds, moments)
    areas = np.trapezoid(curves, TENTHS, axis=2) / np.ptp(TENTHS)
    (figure, [[ax]]), rows = panels(1, 1, (6, 3.8)), []
    for method, curve, area in zip(VARIANTS, curves.mean(axis=1), areas, strict=True):
        ax.semilogy(np.array(TENTHS) * 10, curve, ".-", label=method)
        verdict = "" if method == "eme-bi" else mark(area, areas[0])
        rows.append([method, *curve, f"{shown(area.mean())} {verdict}".strip()])
    ax.set(xlabel="Share of the budget, %", ylabel="Normalised error")
    ax.legend(fontsize="small")
    return (
        "Normalised convergence, by the share of the budget. Each task's error is divided by the "
        "largest that any of these runs has at 10 %, and then averaged over tasks and seeds.\n\n"
        + table(["Variant", *(f"{10 * tenth} %" for tenth in TENTHS), "Over the run"], rows)
        + f"\n{protocol.picture('ablations', figure)}"
    )


def ablations(protocol: Protocol) -> str:
    result = ten_task_runs(protocol, list(VARIANTS))
    rates = [
        [
            f"{operator} in {method}",
            *(100 * result.values(method, "success rates").mean(axis=0)[index]),
        ]
        for method, operator, index in (
            ("eme-bi", "DE", 0),
            ("eme-bi", "Gaussian", 1),
            ("DE only", "DE", 0),
            ("Gaussian only", "Gaussian", 1),
        )
    ]
    return (
        f"## Ablations\n\n{_normalised_convergence(protocol, result)}\n"
        f"{_error_table(result, list(VARIANTS))}\n"
        "The learning operators' success in each tenth of the budget, in per cent:\n\n"
        + table(["Operator", *range(1, 11)], rates)
    )


def transfer(protocol: Protocol) -> str:
    result, counts = ten_task_runs(protocol, ["eme-bi", "EME-RI", "authors' preset"]), []
    for method in ("eme-bi", "authors' preset", "EME-RI"):
        won = result.values(method, "successes").mean(axis=0)
        parts = won, won[N_EASY:, :N_EASY], won[:N_EASY, N_EASY:]
        counts.append(
            [method, float(result.values(method, "made").mean()), *(float(p.sum()) for p in parts)]
        )
    rates = [
        [method, f"{taker} ← {source}", *row]
        for method in ("eme-bi", "authors' preset")
        for (taker, source), row in zip(
            HELPERS, np.median(result.values(method, "rates"), axis=0), strict=True
        )
    ]
    figure, [[ax]] = panels(1, 1, (5, 4))
    image = ax.imshow(
        result.values("eme-bi", "successes").mean(axis=0), extent=(0.5, 10.5, 10.5, 0.5)
    )
    ax.set(
        xlabel="Source task",
        ylabel="Task that was helped",
        xticks=range(1, 11),
        yticks=range(1, 11),
    )
    figure.colorbar(image, label="Successful transfers")
    return (
        "## Transfer\n\nMeans over seeds. Tasks 1 to 4 are the easy ones.\n\n"
        + table(["Method", "Made", "Successful", "Easy to complex", "Complex to easy"], counts)
        + f"\n{protocol.picture('transfer', figure)}\n"
        + "The median transfer rate, by the share of the budget:\n\n"
        + table(["Method", "Route", "10 %", "30 %", "50 %", "90 %"], rates)
    )


def fifty_tasks(protocol: Protocol) -> str:
    rows, budget = [], protocol.pick(2000, 10**6, 5 * 10**6)
    for number in protocol.pick([1], [1, 2, 4], list(range(1, 11))):
        problem = pmto.problems.get(f"wcci20-{number}", n_tasks=protocol.pick(5, 50, 50))
        result = protocol.compare(
            f"eme-bi/wcci20-{number}",
            problem,
            {name: published(name) for name in SOLVERS},
            budget=budget,
            seeds=protocol.pick(1, 1, 30),
        )
        means = np.array(
            [[result.values(m, task).mean() for task in result.scores] for m in SOLVERS]
        )
        rows.append([number, "median value", *np.median(means, axis=1)])
        rows.append(["", "tasks on which eme-bi is ahead", "", *(means[0] < means[1:]).sum(axis=1)])
        rows.append(
            [
                "",
                "solver's CPU seconds",
                *(result.values(m, "search_seconds").mean() for m in SOLVERS),
            ]
        )
    seeds = len(result.values("eme-bi", "search_seconds"))
    about = f"Generated instances, {budget:,} evaluations, {seeds} seed(s). Every optimum is 0."
    return f"## The 50-task sets\n\n{about}\n\n{table(['Set', '', *SOLVERS], rows)}"


def _mean_elite(study: pmto.Study) -> dict[str, float]:
    return {"mean elite": float(study.elites().to_arrays()[2].mean())}


def arm_runs(protocol: Protocol, n_tasks: int) -> pmto.Comparison:
    problem, seeds = pmto.problems.get("planar-arm", n_tasks=n_tasks), protocol.pick(1, 1, 30)
    budget = protocol.pick(200, 4000, 4000) * n_tasks
    return protocol.compare(
        f"eme-bi/arm-{n_tasks}",
        problem,
        {name: published(name) for name in SOLVERS + OTHERS},
        budget=budget,
        seeds=seeds,
        measure=_mean_elite,
    )


def arm(protocol: Protocol) -> str:
    rows = []
    for n_tasks in protocol.pick([10], [500], [500, 1000, 1500, 2000]):
        result = arm_runs(protocol, n_tasks)
        for method in result.methods:
            best, seconds = (
                result.values(method, name).mean() for name in ("mean elite", "search_seconds")
            )
            rows.append([n_tasks, method, f"{best:.6f}", float(seconds)])
    seeds = len(result.values("eme-bi", "search_seconds"))
    header = ["Tasks", "Method", "Mean best distance", "Solver's CPU seconds"]
    return (
        f"## The planar arm\n\n4000 evaluations a task, {seeds} seed(s).\n\n{table(header, rows)}"
    )


if __name__ == "__main__":
    main("eme_bi", __doc__, [ten_tasks, ablations, transfer, fifty_tasks, arm], full_hours=50)
