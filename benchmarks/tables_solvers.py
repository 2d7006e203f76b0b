"""Writes the tables of docs/solver-benchmarks.md, from the recorded runs."""

from __future__ import annotations

import numpy as np

import pmto
from benchmarks import records
from benchmarks.archives import METHODS
from benchmarks.report import DOCS, rewrite
from paper_repro._protocol import table
from paper_repro.mo_mfea_ii import GENERATIONS

PEERS = {
    "mfea": "DDMTOLab's, CI-HS",
    "mfea-ii": "DDMTOLab's, CI-HS",
    "eme-bi": "pymoo's GA, ten-task",
}


def archive_speed() -> str:
    runs = records.read("archive-speed")
    column = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    peer, rows = column["pyribs seconds"], []
    for method in METHODS:
        own, small, filed = (column[f"{method}{kind} seconds"] for kind in ("", " 64", " file"))
        sizes = (column[f"{method} {name}"] for name in ("setup", "megabytes"))
        figures = 10**6 / own, peer / own, peer / small, filed / own, *sizes
        rows.append([method, *np.median(figures, axis=1)])
    header = ["Method", "Evaluations a second", "Times pyribs", "With batch 64"]
    header += ["Times slower with a file", "Set-up, s", "MB"]
    return table(header, [*rows, ["pyribs", np.median(10**6 / peer), *[""] * 5]])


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


TABLES = (archive_speed, archive_scaling, hexapod, cec17, solver_speed, solver_scaling)

if __name__ == "__main__":
    rewrite(DOCS / "solver-benchmarks.md", TABLES)
