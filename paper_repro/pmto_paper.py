"""(θl, θu)-Parametric Multi-Task Optimization (Wei et al., arXiv:2503.08394)"""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

import numpy as np

import pmto
from paper_repro._protocol import Protocol, main, mark, marks_note, panels, rounded, shown, table
from paper_repro._published import TABLES

METHODS = ["pmto", "gp-ucb", "pmto-ft", "pmto-rt", "auto"]
PAPER_KINDS = ["PMTO", "GPUCB", "PMTOFixedTasks", "PMTORandomTasks"]
QUANTILES = ["q05", "q25", "median", "q75", "q95"]
PAIRS = [("pmto", "pmto-rt"), ("pmto", "pmto-ft"), ("pmto", "gp-ucb"), ("pmto-ft", "gp-ucb")]
GRID_SIDE = {5: 10, 2: 100, 3: 20}
PLOTTED, PLOTTED_TASKS, CURVE_POINTS = ("ackley-2", "griewank-2-published"), 4, 20
TRUSSES, N_ERRORS = ["truss-published", "truss"], 800
ROBUST_BUDGETS = {"minimax-pmto": 2000, "minimax-saea": 2000, "minimax": 150}


def _test_tasks(problem: pmto.Problem, most: int) -> np.ndarray:
    """The paper's grid, or a random part of it."""
    size = len(problem.task)
    grid = np.array(list(product(np.linspace(0.05, 0.95, GRID_SIDE[size]), repeat=size)))
    return problem.task.from_unit(np.random.default_rng(0).permutation(grid)[:most])


def _curves(name: str, study: pmto.Study) -> dict[str, Any]:
    """The paper's methods share their first tasks, in the same order."""
    if name not in PLOTTED:
        return {}
    return {"curves": rounded(study.convergence(CURVE_POINTS).values[:, :PLOTTED_TASKS])}


def _methods(protocol: Protocol) -> dict[str, Any]:
    """The paper refits from scratch in every round, which only the full size can afford."""
    if protocol.size != "full":
        return {name: name for name in METHODS}
    kinds = [getattr(pmto.methods, kind) for kind in PAPER_KINDS]
    return {kind.name: kind(from_scratch=True) for kind in kinds} | {"auto": "auto"}


def results(protocol: Protocol) -> dict[str, pmto.Comparison]:
    found = {}
    for seed in range(max(protocol.pick(1, 3, 20), protocol.least_seeds)):
        for name in protocol.pick([PLOTTED[0]], list(TABLES), list(TABLES)):
            problem = pmto.problems.get(name)
            found[name] = protocol.compare(
                f"pmto/{name}",
                problem,
                _methods(protocol),
                budget=protocol.pick(30, 2000, 2000),
                seeds=[seed],
                test_tasks=_test_tasks(problem, protocol.pick(20, 2000, 10**5)),
                measure=partial(_curves, name),
            )
    return found


def tables(protocol: Protocol) -> str:
    found, rows = results(protocol), []
    for (name, result), (index, quantile) in product(found.items(), enumerate(QUANTILES)):
        cells = [name if index == 0 else "", quantile]
        for method in METHODS:
            verdict = result.mark(method, "pmto", quantile) if method != "pmto" else ""
            published = f"({shown(TABLES[name][method][index])})" if method in TABLES[name] else ""
            ours = shown(float(result.values(method, quantile).mean()))
            cells.append(" ".join(filter(None, [ours, verdict, published])))
        rows.append(cells)

    def wins(method: str, rivals: list[str], names: list[str]) -> str:
        count = sum(
            all(found[n].values(method, q).mean() < found[n].values(r, q).mean() for r in rivals)
            for n, q in product(names, QUANTILES)
        )
        return f"{count} of {len(names) * len(QUANTILES)}"

    groups = list(found)[:8], list(found)[8:]
    contests = [
        ("pmto", METHODS[1:4]),
        ("pmto", ["pmto-ft"]),
        ("pmto", ["pmto-rt"]),
        ("pmto-ft", ["gp-ucb"]),
        ("auto", METHODS[:4]),
    ]
    counts = [
        [m, ", ".join(rivals), *(wins(m, rivals, g) for g in groups)] for m, rivals in contests
    ]

    def runs_won(method: str, rival: str, names: list[str]) -> str:
        medians = [[found[n].values(m, "median") for n in names] for m in (method, rival)]
        if not names:
            return ""
        ours, theirs = np.log(medians).reshape(2, -1)
        return f"{(ours < theirs).sum()} of {len(ours)} {mark(ours, theirs)}".strip()

    speeds = [[name for name in groups[0] if f"-{number}" in name] for number in (1, 2)]
    pooled = [
        [method, rival, *(runs_won(method, rival, names) for names in (*speeds, groups[1]))]
        for method, rival in PAIRS
    ]
    seconds = [
        float(
            np.mean(
                [
                    r.values(m, "search_seconds") + r.values(m, "model_seconds")
                    for r in found.values()
                ]
            )
        )
        for m in METHODS
    ]
    return (
        "## Tables I and II\n\nQuantiles of the value on unseen tasks, as the mean over "
        f"{len(result.values('pmto', 'median'))} seed(s). The paper's figure is in brackets. "
        f"{marks_note(result, 'pmto')}\n\n"
        + table(["Problem", "Quantile", *METHODS], [*rows, ["CPU seconds a run", "", *seconds]])
        + "\nIn how many quantiles a method has the lower mean:\n\n"
        + table(["Method", "Against", "Table I", "Table II"], counts)
        + "\nIn how many runs it has the lower median, over a group's problems and seeds. The mark "
        "is Wilcoxon's at 90 % on the logarithms, and holds for the group as a whole:\n\n"
        + table(["Method", "Against", "Slow (`-1`)", "Fast (`-2`)", "Applications"], pooled)
    )


def convergence(protocol: Protocol) -> str:
    found = {name: result for name, result in results(protocol).items() if name in PLOTTED}
    figure, axes = panels(len(found), PLOTTED_TASKS)
    for row, (name, result) in zip(axes, found.items(), strict=True):
        steps = np.linspace(0, result.records[0]["budget"], CURVE_POINTS + 1)[1:]
        for method, (task, ax) in product(("gp-ucb", "pmto-ft"), enumerate(row)):
            ax.semilogy(steps, result.values(method, "curves")[0, :, task], label=method)
            ax.set(title=f"{name}, task {task + 1}", xlabel="Evaluations")
        row[0].set_ylabel("Best value")
    axes[0, 0].legend()
    picture = protocol.picture("pmto-convergence", figure)
    return f"## Convergence\n\nThe first four tasks of seed 0.\n\n{picture}"


def _random_errors(problem: pmto.Problem) -> np.ndarray:
    return problem.task.from_unit(np.random.default_rng(0).random((N_ERRORS, len(problem.task))))


def truss(protocol: Protocol) -> str:
    rows = []
    for name in protocol.pick(["truss"], TRUSSES, TRUSSES):
        problem = pmto.problems.get(name)
        for method, most in ROBUST_BUDGETS.items():
            budget = protocol.pick(40, most, most)
            result = protocol.compare(
                f"pmto/{name}",
                problem,
                [method],
                budget=budget,
                seeds=protocol.pick(1, 3, 20),
                test_tasks=_random_errors(problem),
            )
            scores = (result.values(method, score).mean() for score in ("worst", "mean"))
            each = ", ".join(map("{:.5g}".format, result.values(method, "worst")))
            rows.append([name, method, budget, *map("{:.5g}".format, scores), each])
    return (
        f"## The truss\n\nThe returned design under {N_ERRORS} random errors, as the mean over "
        f"{len(result.values(method, 'worst'))} seed(s). Lower is better.\n\n"
        + table(
            ["Problem", "Method", "Evaluations", "Worst value", "Mean value", "Each seed's worst"],
            rows,
        )
    )


if __name__ == "__main__":
    main("pmto_paper", __doc__, [tables, convergence, truss], full_hours=1000)
