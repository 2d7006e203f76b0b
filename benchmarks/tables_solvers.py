"""Writes the tables of docs/solver-benchmarks.md, from the recorded runs."""

from __future__ import annotations

import numpy as np

import pmto
from benchmarks import records
from benchmarks.archives import METHODS, SPEED_BUDGET
from benchmarks.defaults import FIRST_BUDGETS, SHORT, SOLVERS
from benchmarks.report import DOCS, rewrite
from benchmarks.standard_problems import KINDS
from paper_repro._protocol import table
from paper_repro.mo_mfea_ii import GENERATIONS

RATIO_CAP = 100
PEERS = {
    "mfea": "DDMTOLab's, CI-HS",
    "mfea-ii": "DDMTOLab's, CI-HS",
    "eme-bi": "pymoo's GA, ten-task",
}


def archive_speed() -> str:
    runs = records.read("archive-speed")
    column = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    rows = []
    for method in METHODS:
        own, peer, small, filed = (column[method + k] for k in ("", " pyribs", " 64", " file"))
        figures = SPEED_BUDGET / peer, peer / small, SPEED_BUDGET / own, peer / own, filed / own
        rows.append([f"`{method}`", *np.median(figures, axis=1)])
    header = ["Method", "pyribs, a second", "Times pyribs at batch 64", "Default batch, a second"]
    return table([*header, "Times pyribs", "Times slower with a file"], rows)


def archive_scaling() -> str:
    rows = []
    for method in dict.fromkeys(run["method"] for run in records.read("archive-scaling")):
        runs = records.find("archive-scaling", method=method)
        ratios = [run["many"][0] / run["few"][0] for run in runs]
        rows.append([method, len(runs), np.median(ratios), max(run["megabytes"] for run in runs)])
    return table(["Method", "Seeds", "Times the time", "MB"], rows)


def hexapod() -> str:
    [ours] = records.read("hexapod-monet")
    random = np.mean([robot["distance"] for robot in records.read("hexapod-random")])
    memory = ", ".join(str(max(part)) for part in np.array_split(ours["megabytes"], 5))
    header = [
        "monet, m",
        "Random search, m",
        "Ratio",
        "A worker's most MB in each fifth of the run",
    ]
    return table(header, [[ours["distance"], random, ours["distance"] / random, memory]])


def cec17() -> str:
    result = pmto.Comparison.open(records.RESULTS / "cec17")
    rows = [[m, *(result.values(m, task).mean() for task in result.scores)] for m in result.methods]
    peer = np.mean([run["best"] for run in records.read("ddmtolab")], axis=0)
    return table(["Method", "Griewank", "Rastrigin"], [*rows, ["DDMTOLab's MFEA", *peer]])


def solver_speed() -> str:
    found = {(m, peer): records.find("multifactorial-speed", method=m) for m, peer in PEERS.items()}
    for name in GENERATIONS:
        found["mo-mfea-ii", f"pymoo's NSGA-II, {name}"] = records.find("front-speed", problem=name)
    rows = [
        [*names, *np.median([[r["ours"], r["peer"], r["ours"] / r["peer"]] for r in runs], axis=0)]
        for names, runs in found.items()
    ]
    return table(["Method", "Peer and problem", "Ours", "Peer", "Ratio"], rows)


def solver_scaling() -> str:
    rows = [[r["n_tasks"], 1e6 / r["rate"], r["megabytes"]] for r in records.read("planar-arm")]
    return table(["Tasks", "µs an evaluation", "MB"], rows)


def _median_errors(name: str, column: str, /, **key: object) -> np.ndarray:
    """The median over seeds, in which a run with nothing feasible is infinitely bad."""
    errors = np.array([run[column] for run in records.find(name, **key)], dtype=np.float64)
    return np.median(np.where(np.isnan(errors), np.inf, errors), axis=0)


def _ratios(ours: np.ndarray, names: list[str], budget: int = 1) -> np.ndarray:
    """Our errors over pymoo's. If neither finds a feasible solution, that is a tie."""
    peer = np.array([_median_errors("defaults-alone", "pymoo", name=n)[budget] for n in names])
    return np.divide(ours, peer, out=np.ones(len(names)), where=ours != peer)


def _geometric_mean(ratios: np.ndarray) -> float:
    """The cap keeps a few solved problems from deciding it."""
    return float(np.exp(np.log(np.clip(ratios, 1 / RATIO_CAP, RATIO_CAP)).mean()))


def defaults() -> str:
    rows, columns = [], []
    for kind, (tuning, others) in KINDS.items():
        names = tuning + others
        ours, peer = (
            np.array([_median_errors("defaults-alone", who, name=name) for name in names])
            for who in ("auto", "pymoo")
        )
        joint = _median_errors("defaults-together", "auto", kind=kind)
        ratios = _ratios(ours[:, 1], names), _ratios(joint, names), _ratios(ours[:, 0], names, 0)
        columns.append([*ratios, [name in tuning for name in names]])
        for row, name in enumerate(names):
            errors = [e if e < np.inf else "infeasible" for e in (ours[row, 1], peer[row, 1])]
            label = f"`{name}`" + " †" * (name in tuning)
            rows.append([kind * (row == 0), label, *errors, *(ratio[row] for ratio in ratios)])
    *ratios, tuned = np.hstack(columns)
    for label, summary in {
        "Worst": max,
        "Geometric mean": _geometric_mean,
        "The same without †": lambda ratio: _geometric_mean(ratio[tuned == 0]),
    }.items():
        rows.append([label, "", "", "", *map(summary, ratios)])
    header = ["Kind", "Problem", "`auto`", "pymoo", "Ratio", "In one study", f"At {SHORT}"]
    return table(header, rows)


def presets() -> str:
    rows = []
    for kind, solvers in SOLVERS.items():
        for solver in solvers:
            default, paper = (
                _ratios(_median_errors("defaults-presets", preset, solver=solver), KINDS[kind][1])
                for preset in ("default", "paper")
            )
            figures = _geometric_mean(default), default.max(), _geometric_mean(paper), paper.max()
            rows.append([f"`{solver}`", *figures])
    return table(["Solver", "Default", "Its worst", "Paper's preset", "Its worst"], rows)


def extended() -> str:
    rows = []
    for solver in ("mfea-ii", "eme-bi"):
        *errors, fresh = (
            _median_errors("defaults-extended", "errors", solver=solver, first=first)
            for first in FIRST_BUDGETS
        )
        for first, error in zip(FIRST_BUDGETS, (*errors, fresh), strict=True):
            rows.append([f"`{solver}`", f"{first:,}", *error, _geometric_mean(error / fresh)])
    names = (f"`{name}`" for name in KINDS["one objective"][1])
    return table(["Solver", "First budget", *names, "Times a fresh run's"], rows)


TABLES = (
    defaults,
    presets,
    extended,
    archive_speed,
    archive_scaling,
    hexapod,
    cec17,
    solver_speed,
    solver_scaling,
)

if __name__ == "__main__":
    rewrite(DOCS / "solver-benchmarks.md", TABLES)
