"""Cognizant Multitasking in Multi-Objective Multifactorial Evolution (Bali et al.)"""

from __future__ import annotations

from functools import partial
from itertools import combinations
from typing import Any

import moocore
import numpy as np
from scipy.stats import spearmanr

import pmto
from paper_repro._protocol import Protocol, main, mark, panels, published, rounded, shown, table

POPULATION, LEVEL = 50, 0.05
GENERATIONS = {"mo-ci-hs": 100, "mo-ni-ls": 250, "mo-five": 250}
METHODS: dict[str, Any] = {
    "nsga-ii": published("nsga-ii"),
    **{f"mo-mfea {rmp}": published("mo-mfea", rmp=rmp) for rmp in (0.3, 0.6, 0.9)},
    **{name: published(name) for name in ("mo-mfea-ii", "emea", "spea2")},
}
PAPER_SIMILARITY = (0.970, 0.298, 0.778, 0.402, 0.299, 0.753, 0.391, 0.08, 0.130, 0.817)
UAV_BUDGET, UAV_POPULATION, STRAIGHT_DISTANCE = 22_500_000, 20, 41.63285486
UAV_SHARES = np.linspace(0.05, 1, 20)
UAV_RUNS = {"nsga-ii": 1, "one fidelity": 1, "two fidelities": 2, "three fidelities": 3}


def _methods(name: str) -> dict[str, Any]:
    return dict(list(METHODS.items())[: 5 if name == "mo-five" else None])


def _population_igd(problem: pmto.MultiTask, study: pmto.Study) -> dict[str, Any]:
    """The paper scores the latest population, and not all that was ever evaluated."""
    fronts = study.pareto(final_population=True)
    igd = [moocore.igd(f.values, ref=problem[f.task].reference_front) for f in fronts]
    return {"final": rounded(igd)}


def _final_igd(problem: pmto.MultiTask, study: pmto.Study) -> dict[str, Any]:
    figures = _population_igd(problem, study)
    rates = study.transfer().past_rates[:, 0, 1]
    if len(rates) >= 10 and np.ptp(rates):
        figures["rates"] = rounded([part.mean() for part in np.array_split(rates, 10)], 3)
    return figures


def set_runs(protocol: Protocol, name: str) -> pmto.Comparison:
    problem = pmto.problems.get(name)
    return protocol.compare(
        f"mo-mfea-ii/{name}",
        problem,
        _methods(name),
        budget=len(problem) * POPULATION * protocol.pick(12, GENERATIONS[name], GENERATIONS[name]),
        seeds=protocol.pick(1, 30, 30),
        measure=partial(_final_igd, problem),
    )


def _cell(values: np.ndarray, baseline: np.ndarray) -> str:
    """The mean alone misleads where a few runs leave a plateau, so the seeds are counted too."""
    if values is baseline:
        return shown(values.mean())
    parts = shown(values.mean()), mark(values, baseline, LEVEL), f"({(values < baseline).sum()})"
    return " ".join(filter(None, parts))


def sets(protocol: Protocol) -> str:
    rows = []
    for name in GENERATIONS:
        result = set_runs(protocol, name)
        for index, task in enumerate(pmto.problems.get(name).names):
            final = {method: result.values(method, "final")[:, index] for method in result.methods}
            cells = {method: _cell(values, final["nsga-ii"]) for method, values in final.items()}
            rows.append([name, task, *(cells.get(method, "") for method in METHODS)])
    return (
        f"## IGD\n\nThe final population's, as the mean over {len(final['nsga-ii'])} seed(s). "
        "Against `nsga-ii`: + better, − worse, ≈ not significant (Wilcoxon signed-rank, 95 %, from "
        "six seeds on), and in brackets the seeds with the lower IGD. A mark ignores ties, "
        "and a mean can rest on few seeds.\n\n" + table(["Set", "Task", *METHODS], rows)
    )


def curves(protocol: Protocol) -> str:
    pictures = []
    for name in protocol.pick(["mo-ci-hs"], list(GENERATIONS), list(GENERATIONS)):
        problem = pmto.problems.get(name)
        last = protocol.pick(10, GENERATIONS[name], GENERATIONS[name])
        generations = np.linspace(0, last, protocol.pick(2, 10, 25) + 1, dtype=int)[1:]
        counts = (len(problem) * POPULATION * generations).tolist()
        result = protocol.compare(
            f"mo-mfea-ii/{name}-curves",
            problem,
            _methods(name),
            budget=counts[-1],
            checkpoints=counts,
            seeds=protocol.pick(1, 3, 30),
            measure=partial(_population_igd, problem),
        )
        figure, [axes] = panels(1, len(problem), (3, 3.2))
        for method in result.methods:
            igd = np.array([result.values(method, "final", count) for count in counts])
            for ax, task, curve in zip(axes, problem.names, igd.mean(axis=1).T, strict=True):
                ax.semilogy(generations, curve, label=method)
                ax.set(title=task, xlabel="Generation")
        axes[0].set_ylabel("Mean IGD")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        pictures.append(protocol.picture(f"{name}-igd", figure))
    return (
        "## Convergence\n\nThe paper's Figures 1 to 3: the population's IGD, as the mean over "
        f"{igd.shape[1]} seed(s).\n\n" + "\n".join(pictures)
    )


def transfer(protocol: Protocol) -> str:
    rows = []
    for name in ("mo-ci-hs", "mo-ni-ls"):
        rates = set_runs(protocol, name).values("mo-mfea-ii", "rates").mean(axis=0)
        rows.append([name, *rates, rates.mean()])
    about = "MO-MFEA-II's rate between the two tasks, in each tenth of the run."
    return f"## Learned transfer\n\n{about}\n\n{table(['Set', *range(1, 11), 'Mean'], rows)}"


def similarity(protocol: Protocol) -> str:
    problem, count = pmto.problems.get("mo-five"), protocol.pick(2000, 200_000, 10**6)
    unit = np.random.default_rng(0).random((count, 10))
    g = [task.function.distance(task.solution.from_unit(unit)) for task in problem]
    pairs = list(combinations(range(5), 2))
    ours = [f"{spearmanr(g[one], g[other]).statistic:.2f}" for one, other in pairs]
    rows = [["Paper", *(f"{rs:.2f}" for rs in PAPER_SIMILARITY)], ["Ours", *ours]]
    about = f"Spearman's correlation of two tasks' distance functions on {count:,} common points."
    header = ["Tasks", *(f"{one + 1}–{other + 1}" for one, other in pairs)]
    return f"## Similarity\n\n{about}\n\n{table(header, rows)}"


def _uav_figures(budget: int, study: pmto.Study) -> dict[str, Any]:
    """Cost is the hazard samples that were really taken, over all fidelities."""
    trials = list(study.trials)
    spent = np.cumsum([trial.outputs["samples"] for trial in trials])
    counted = np.array([trial.task == "fine" and trial.feasible for trial in trials])
    scaled = (study.trials.to_arrays()[2] - [0, STRAIGHT_DISTANCE]) / [0.5, STRAIGHT_DISTANCE / 4]
    found = (
        np.vstack([scaled[counted & (spent <= share * budget)], [1, 1]]) for share in UAV_SHARES
    )
    rates = study.transfer().past_rates[:, 0, 1:]
    return {
        "volumes": rounded([moocore.hypervolume(points, ref=[1, 1]) for points in found], 3),
        "rates": rounded(rates.mean(axis=0), 3) if rates.size else [],
    }


def uav_runs(protocol: Protocol, run: str) -> pmto.Comparison:
    solver = published(run if run == "nsga-ii" else "mo-mfea-ii", population=UAV_POPULATION)
    budget = protocol.pick(UAV_BUDGET // 20, UAV_BUDGET, UAV_BUDGET)
    return protocol.compare(
        f"mo-mfea-ii/uav-{UAV_RUNS[run]}",
        pmto.problems.get("uav", fidelities=UAV_RUNS[run]),
        {run: solver},
        budget=round(1.05 * budget),  # A plan takes a little more or less than its declared cost.
        seeds=protocol.pick(1, 10, 10),
        measure=partial(_uav_figures, budget),
    )


def _share_to_reach(volumes: np.ndarray, goal: float) -> float:
    """Return the share of the cost at which the rising ``volumes`` (shares,) meet ``goal``."""
    return float(np.interp(goal - 1e-12, volumes, UAV_SHARES, right=np.nan))


def uav(protocol: Protocol) -> str:
    (figure, [[ax]]), rows = panels(1, 1, (6, 3.8)), []
    finals = {run: uav_runs(protocol, run).values(run, "volumes")[:, -1] for run in UAV_RUNS}
    for run in UAV_RUNS:
        result = uav_runs(protocol, run)
        volumes = result.values(run, "volumes")
        mean, error = volumes.mean(axis=0), volumes.std(axis=0) / np.sqrt(len(volumes))
        ax.plot(100 * UAV_SHARES, mean, label=run)
        ax.fill_between(100 * UAV_SHARES, mean - error, mean + error, alpha=0.15)
        rates = ", ".join(map(shown, result.values(run, "rates").mean(axis=0)))
        rows.append(
            [
                run,
                *(f"{mean[step]:.3f}" for step in (4, 9, 14)),
                f"{mean[-1]:.3f} ± {error[-1]:.3f}",
                *(
                    "" if run == other else mark(-finals[run], -finals[other], LEVEL)
                    for other in ("nsga-ii", "one fidelity")
                ),
                100 * _share_to_reach(mean, finals["nsga-ii"].mean()),
                rates,
            ]
        )
    ax.set(xlabel="Share of the cost budget, %", ylabel="Hypervolume of the fine task")
    ax.legend()
    header = ["Against `nsga-ii`", "Against the control", "Cost to reach `nsga-ii`'s end, %"]
    header += ["Transfer rates to fine"]
    return (
        f"## The UAV study\n\nA synthetic stand-in for the paper's data. The fine task's mean "
        f"hypervolume over {len(volumes)} seed(s), by the share of the cost, with the standard "
        "error. All but the first row are `mo-mfea-ii`, so one fidelity is the control with no "
        "helper. The marks are for the final hypervolume (Wilcoxon, 95 %).\n\n"
        + table(["Run", "25 %", "50 %", "75 %", "100 %", *header], rows)
        + f"\n{protocol.picture('uav', figure)}"
    )


if __name__ == "__main__":
    main("mo_mfea_ii", __doc__, [sets, curves, transfer, similarity, uav], full_hours=1)
