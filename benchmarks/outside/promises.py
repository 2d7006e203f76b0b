"""Measures what the tables of regret do not.

python -m benchmarks.outside.promises [unbinding] [rough_rows] [time] [against_botorch]
        [many_entries] [steps] [long_arm]
"""

from __future__ import annotations

import time as clock
from itertools import product
from typing import Any

import numpy as np

import pmto
from benchmarks import families, records
from benchmarks.outside import FAMILIES, WITH_LISTS, careful_botorch
from benchmarks.outside.cube import decode
from benchmarks.outside.experiment import measure, score_model
from benchmarks.outside.peer import measure_peer
from benchmarks.outside.reference import Reference
from paper_repro._optima import optima

SEEDS = range(3)
EXACT_ROWS, ROUGH_ROWS, QUERIES = 40, 20, 500
STEP_SHARE = 0.2  # Of one design's regret.


def _unbinding(family: str, seed: int) -> dict[str, Any]:
    problem = families.problem(family)
    rule = f"{next(iter(problem.solution))} <= 2" if problem.solution.named else "x[0] <= 2"
    stated = {"solution": problem.solution, "task": problem.task, "direction": problem.direction}
    limited = pmto.Problem(problem.function, vectorized=True, known_constraints=rule, **stated)
    free, bound = (
        pmto.optimize(each, budget=150, seed=seed, progress=False) for each in (problem, limited)
    )
    tasks = problem.task.from_unit(families.unseen_tasks(family, 50))
    values = [problem.evaluate(study.task_model().predict(tasks), tasks) for study in (free, bound)]
    same = [trial.value for trial in free.trials] == [trial.value for trial in bound.trials]
    return {"same_trials": same, "mean_values": [float(each.mean()) for each in values]}


def unbinding() -> None:
    """A known constraint that never binds."""
    # Round-off can part the two runs on ``cliff``, and they then differ as two seeds would.
    for family, seed in [("archery", 0), ("cartpole", 0), *product(["cliff"], range(5))]:
        records.once("promises", _unbinding, family=family, seed=seed)


def _rough_rows(name: str, seed: int) -> dict[str, Any]:
    """The rough rows' standard error is half the spread of the exact results."""
    family, rng = FAMILIES[name], np.random.default_rng([seed, 2])
    study = pmto.optimize(family.problem(seed), budget=EXACT_ROWS, seed=seed, progress=False)
    exact = score_model(family, study.task_model())["regret"]
    error, [objective] = np.std([trial.value for trial in study.trials]) / 2, family.objectives
    spaces = family.solution, family.whole_task
    x, task = (decode(space, rng.random((ROUGH_ROWS, len(space)))) for space in spaces)
    values = family.function(seed)(x, task)[objective] + error * rng.standard_normal(ROUGH_ROWS)
    for row, value in enumerate(values):
        point = ({key: column[row] for key, column in part.items()} for part in (x, task))
        study.add(*point, {objective: value}, noise=error)
    return {"exact": exact, "with_rough": score_model(family, study.task_model())["regret"]}


def rough_rows() -> None:
    for name, seed in product(("airfoil", "coating", "matching", "reach"), SEEDS):
        records.once("promises", _rough_rows, name=name, seed=seed)


def _timed(name: str, with_formulas: bool) -> dict[str, Any]:
    family = FAMILIES[name]
    problem = family.problem_with_formulas() if with_formulas else family.problem()
    pmto.optimize(problem, budget=20, seed=1, progress=False)  # Imports are no part of it.
    started = clock.process_time()
    pmto.optimize(problem, budget=200, seed=0, progress=False).task_model()
    return {"seconds": clock.process_time() - started, "megabytes": records.peak_megabytes()}


def time() -> None:
    """One output, ten outputs, and a curve of 1000 values."""
    for name, formulas in (("matching", False), ("matching", True), ("controller", True)):
        if not records.find("promises", timed=name, formulas=formulas):
            found = records.afresh(_timed, name, formulas)
            records.append("promises", timed=name, formulas=formulas, **found)


def _against_botorch(name: str, budget: int) -> dict[str, Any]:
    family, rng = FAMILIES[name], np.random.default_rng(0)
    for size in (20, budget):  # The first round takes the imports.
        seconds = measure(name, "auto", 0, [size])[size]["seconds"]
        peer = measure_peer(name, careful_botorch.run, 0, [size])[size]["seconds"]
    model = pmto.optimize(family.problem(), budget=budget, seed=0, progress=False).task_model()
    tasks = decode(family.whole_task, rng.random((QUERIES, len(family.whole_task))))
    started = clock.process_time()
    model.predict(tasks)
    query_seconds = (clock.process_time() - started) / QUERIES
    return {"seconds": seconds, "peer_seconds": peer, "query_seconds": query_seconds}


def against_botorch() -> None:
    """The CPU time of 200 evaluations, both in one process."""
    for name in ("airfoil", "matching", "stock", "exchanger"):
        records.once("promises", _against_botorch, name=name, budget=200)


def _many_entries(name: str, budget: int) -> dict[str, Any]:
    problem = WITH_LISTS[name].problem_with_formulas()
    measure("matching", "auto", 0, [20])  # These take the imports.
    measure_peer("matching", careful_botorch.run, 0, [20])
    ours = measure(name, "auto", 0, [budget], problem)[budget]
    peer = measure_peer(name, careful_botorch.run, 0, [budget], lists=True)[budget]
    return {key: [ours[key], peer[key]] for key in ("seconds", "regret", "feasible")}


def many_entries() -> None:
    """The same with 24 variables and 64 limited entries, for each of which BoTorch has a GP."""
    records.once("many-entries", _many_entries, name="water", budget=150)


def _steps(name: str, seed: int) -> dict[str, Any]:
    family, reference = FAMILIES[name], Reference.load(name)
    function, [objective], [sign] = family.function(seed), family.objectives, family.signs
    step = STEP_SHARE * reference.one_design

    def rounded(costs: Any) -> Any:
        return step * np.ceil(np.asarray(costs) / step)

    problem = pmto.Problem(
        lambda x, task: {objective: sign * rounded(sign * function(x, task)[objective])},
        task=dict(family.whole_task),
        **family.goal({}),
    )
    runs = measure(name, "auto", seed, (50, 100, 200), problem).values()
    gaps = [np.maximum(rounded(run["values"]) - rounded(reference.best), 0) for run in runs]
    return {"regrets": [gap.mean() for gap in gaps], "bounds": [r["stated_bound"] for r in runs]}


def steps() -> None:
    """The regret's bound, on costs that are rounded up to steps."""
    for seed, name in product(SEEDS, ("heat-pump", "matching", "coating", "pulse")):
        records.once("steps", _steps, name=name, seed=seed)


def _long_arm(budget: int, seed: int) -> dict[str, Any]:
    problem = pmto.problems.get("arm-10")
    tasks = problem.task.from_unit(np.random.default_rng(9).random((500, 2)))
    model = pmto.optimize(problem, budget=budget, seed=seed, progress=False).task_model()
    regrets = optima("arm-10", tasks) - problem.evaluate(model.predict(tasks), tasks)
    return {"arm_regret": float(regrets.mean())}


def long_arm() -> None:
    records.once("promises", _long_arm, budget=3000, seed=0)


if __name__ == "__main__":
    records.run_parts(unbinding, rough_rows, time, against_botorch, many_entries, steps, long_arm)
