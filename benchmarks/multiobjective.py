"""MO-MFEA-II and its family: IGD on P1 to P5, speed beside pymoo, and the UAV study.

python -m benchmarks.multiobjective [sets] [speed] [uav]
"""

from __future__ import annotations

import time
from typing import Any

import moocore
import numpy as np

import pmto
from benchmarks import records

SEEDS, UAV_SEEDS, POPULATION = range(30), range(10), 50
GENERATIONS = {"mo-ci-hs": 100, "mo-ni-ls": 250, "mo-five": 250}
METHODS: dict[str, Any] = {
    "nsga-ii": "nsga-ii",
    **{f"mo-mfea {rmp}": pmto.methods.MOMFEA(rmp=rmp) for rmp in (0.3, 0.6, 0.9)},
    "mo-mfea-ii": "mo-mfea-ii",
    "emea": "emea",
    "spea2": "spea2",
}
UAV_BUDGET, UAV_POPULATION, STRAIGHT_DISTANCE = 22_500_000, 20, 41.63285486
UAV_SHARES = np.linspace(0.05, 1, 20)
UAV_RUNS = {"nsga-ii": 1, "one fidelity": 1, "two fidelities": 2, "three fidelities": 3}


def _budget(problem: str) -> int:
    return len(pmto.problems.get(problem)) * POPULATION * GENERATIONS[problem]


def _igd(problem: str, method: str, seed: int) -> dict[str, Any]:
    tasks = pmto.problems.get(problem)
    study = pmto.optimize(tasks, method=METHODS[method], budget=_budget(problem), seed=seed)
    fronts = study.pareto(final_population=True)
    result = {"igd": [moocore.igd(f.values, ref=tasks[f.task].reference_front) for f in fronts]}
    if method == "mo-mfea-ii":
        rates = study.transfer().past_rates[:, 0, 1]
        result["rates"] = [float(part.mean()) for part in (rates, rates[:10], rates[-10:])]
    return result


def sets() -> None:
    for seed in SEEDS:
        for problem in GENERATIONS:
            for method in list(METHODS)[: 5 if problem == "mo-five" else None]:
                records.once("fronts", _igd, problem=problem, method=method, seed=seed)


def _speed(problem: str, seed: int) -> dict[str, float]:
    """The peer is pymoo alone, on the same functions, with no search for duplicates."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    from benchmarks.peers import PymooProblem

    tasks, budget, started = pmto.problems.get(problem), _budget(problem), time.perf_counter()
    for task in tasks:
        algorithm = NSGA2(POPULATION, eliminate_duplicates=False)
        minimize(PymooProblem(task), algorithm, ("n_gen", GENERATIONS[problem]), seed=seed)
    halfway = time.perf_counter()
    pmto.optimize(tasks, method="mo-mfea-ii", budget=budget, seed=seed)
    return {"ours": budget / (time.perf_counter() - halfway), "peer": budget / (halfway - started)}


def speed() -> None:
    for seed in range(3):
        for problem in GENERATIONS:
            records.once("front-speed", _speed, problem=problem, seed=seed)


def _uav(run: str, seed: int) -> dict[str, Any]:
    """Cost is the hazard samples that were really taken, over all fidelities."""
    kind = pmto.methods.NSGAII if run == "nsga-ii" else pmto.methods.MOMFEAII
    problem = pmto.problems.get("uav", fidelities=UAV_RUNS[run])
    # A plan takes a little more or less than its declared cost, so the run goes a little further.
    study = pmto.optimize(
        problem, method=kind(population=UAV_POPULATION), budget=round(1.05 * UAV_BUDGET), seed=seed
    )
    trials = list(study.trials)
    spent = np.cumsum([trial.outputs["samples"] for trial in trials])
    counts = np.array([trial.task == "fine" and trial.feasible for trial in trials])
    scaled = (study.trials.to_arrays()[2] - [0, STRAIGHT_DISTANCE]) / [0.5, STRAIGHT_DISTANCE / 4]
    volumes = [
        moocore.hypervolume(
            np.vstack([scaled[counts & (spent <= share * UAV_BUDGET)], [1, 1]]), ref=[1, 1]
        )
        for share in UAV_SHARES
    ]
    return {
        "hypervolume": volumes,
        "rates": study.transfer().past_rates[:, 0, 1:].mean(axis=0).tolist()
        if len(problem) > 1
        else [],
    }


def uav() -> None:
    for seed in UAV_SEEDS:
        for run in UAV_RUNS:
            records.once("uav", _uav, run=run, seed=seed)


if __name__ == "__main__":
    records.run_parts(sets, speed, uav)
