"""Dynamic simulators: what the curve gains over its one number, and what long ones cost.

Both families are integrated by a variable-step solver, so each run has another length.
``regret`` gives the default method the curves and a formula, or else only that formula's result.
"""

from __future__ import annotations

import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from scipy.stats import qmc

import pmto
from benchmarks import records
from pmto._workers import Readout

BUDGET, SEEDS, N_TASKS = 60, range(3), 12
SAMPLES = 100_000


def servo(x: dict[str, float], task: dict[str, float]) -> dict[str, Any]:
    """A PID loop turns an inertia against a load, through a drive that lags and saturates."""

    def slope(_: float, state: np.ndarray) -> list[float]:
        angle, speed, torque, integral = state.tolist()
        wanted = x["kp"] * (1 - angle) + x["ki"] * integral - x["kd"] * speed
        push = torque - 0.5 * speed - task["spring"] * angle
        return [speed, push / task["inertia"], (min(max(wanted, -8), 8) - torque) / 0.1, 1 - angle]

    run = solve_ivp(slope, (0, 6), [0, 0, 0, 0], "LSODA", rtol=1e-6, atol=1e-8)
    return {"time": run.t, "angle": run.y[0], "torque": run.y[2]}


def reactor(x: dict[str, float], task: dict[str, float]) -> dict[str, Any]:
    """A cooled batch reactor is fed until a valve shuts, and should hold its temperature."""

    def slope(now: float, state: np.ndarray, feed: float) -> list[float]:
        stock, warming = state.tolist()
        rate = task["activity"] * stock * np.exp(0.04 * warming)
        heating = x["preheat"] * np.exp(-now / 0.5) + 40 * rate
        return [feed - rate, heating - x["cooling"] * (warming - task["coolant"])]

    options = {"method": "LSODA", "rtol": 1e-6, "atol": 1e-8}
    first = solve_ivp(slope, (0, x["shut"]), [0, 0], args=(x["feed"],), **options)
    second = solve_ivp(slope, (x["shut"], 5), first.y[:, -1], args=(0,), **options)
    stock, warming = np.hstack([first.y, second.y])
    return {"time": np.append(first.t, second.t), "stock": stock, "warming": warming}


@dataclass(frozen=True)
class Family:
    function: Callable[..., dict[str, Any]]
    solution: dict[str, Any]
    task: dict[str, Any]
    cost: str

    def problem(self, with_curves: bool = True) -> pmto.Problem:
        spaces = {"solution": self.solution, "task": self.task}
        curves = pmto.Problem(
            self.function, **spaces, formulas={"cost": self.cost}, objective="cost"
        )
        if with_curves:
            return curves
        return pmto.Problem(lambda x, task: curves.evaluate(x, task)[0], **spaces)

    @property
    def tasks(self) -> np.ndarray:
        return qmc.scale(
            qmc.Halton(2, rng=0).random(N_TASKS), *zip(*self.task.values(), strict=True)
        )


FAMILIES = {
    "servo": Family(
        servo,
        {"kp": (2, 20), "ki": (0, 8), "kd": (1.5, 8)},
        {"inertia": (0.5, 2), "spring": (0.5, 3)},
        "trapezoid(time * abs(1 - angle), time) + 2 * overshoot(angle, 1)"
        " + 0.005 * trapezoid(torque ** 2, time)",
    ),
    "reactor": Family(
        reactor,
        {"feed": (0.2, 1.5), "shut": (2, 4.8), "cooling": (1, 4), "preheat": (0, 80)},
        {"activity": (0.5, 2), "coolant": (-5, 5)},
        "trapezoid((warming - 15) ** 2, time) / 100 + stock[-1]",
    ),
}


def best(family: str) -> dict[str, Any]:
    """Search each task from the best two of many random solutions."""
    problem, costs = FAMILIES[family].problem(), []
    low, high = np.array(list(FAMILIES[family].solution.values()), dtype=float).T
    starts = qmc.Sobol(len(low), rng=0).random(32)
    for task in FAMILIES[family].tasks:

        def cost(unit: np.ndarray, task: np.ndarray = task) -> float:
            return problem.evaluate([low + unit * (high - low)], [task])[0]

        options = {
            "method": "COBYQA",
            "bounds": [(0, 1)] * len(low),
            "options": {"maxfev": 120, "initial_tr_radius": 0.2, "final_tr_radius": 1e-4},
        }
        found = [minimize(cost, start, **options) for start in sorted(starts, key=cost)[:2]]
        costs.append(float(min(each.fun for each in found)))
    return {"costs": costs}


def run(family: str, given: str, seed: int) -> dict[str, Any]:
    own, began = FAMILIES[family], time.process_time()
    with warnings.catch_warnings(action="ignore"):
        study = pmto.optimize(own.problem(given == "curves"), budget=BUDGET, seed=seed)
        answers = study.task_model().predict(dict(zip(own.task, own.tasks.T, strict=True)))
    [known] = records.find("curves-best", family=family)
    regrets = own.problem().evaluate(answers, own.tasks) - known["costs"]
    return {"regret": float(regrets.mean()), "seconds": time.process_time() - began}


def regret() -> None:
    for family in FAMILIES:
        records.once("curves-best", best, family=family)
        for seed in SEEDS:
            for given in ("curves", "number"):
                records.once("curves", run, family=family, given=given, seed=seed)


def long_runs(lengths: str) -> dict[str, Any]:
    def step(x: dict[str, float], task: dict[str, float]) -> dict[str, Any]:
        axis = np.linspace(0, 8, SAMPLES + (lengths == "varying") * int(1000 * x["decay"]))
        decay = np.exp(-x["decay"] * axis / (1 + task["load"]))
        return {"time": axis, "y": 1 - decay * np.cos(x["turn"] * axis), "u": x["decay"] * decay}

    began = time.process_time()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        study = pmto.optimize(
            step,
            solution={"decay": (0.5, 3), "turn": (0, 4)},
            task={"load": (0, 1)},
            formulas={"error": "trapezoid(abs(1 - y), time)", "over": "overshoot(y, 1)"},
            objective="error",
            constraints={"over": (None, 0.05), "u": (None, 2)},
            budget=BUDGET,
            seed=0,
            path=Path(folder, "study.pmto"),
        )
        study.task_model().predict({"load": 0.5})
        study.report(Path(folder, "report.html"))
        failed = int(np.isnan(study.trials.to_arrays()[2]).sum())
    seconds = time.process_time() - began
    return {"megabytes": records.peak_megabytes(), "seconds": seconds, "failed": failed}


def memory() -> None:
    for lengths in ("varying", "equal"):
        records.once(
            "curves-memory", lambda **key: records.afresh(long_runs, **key), lengths=lengths
        )


def read_table(kind: str, rows: int) -> dict[str, Any]:
    """Time the best of three readings of a table of four columns."""
    table, times = np.random.default_rng(0).random((rows, 4)), []
    table[:, 0].sort()
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "table.dat"), table, header="time x load value")
        for _ in range(3):
            stated = {"formulas": {"area": "trapezoid(value, time)"}, "objective": "area"}
            study = pmto.Study(
                solution={"x": (0, 1)},
                task={"load": (0, 1)},
                **(stated if kind == "result" else {}),
            )
            began = time.process_time()
            if kind == "result":
                Readout(study._engine.definition).read(path)
            else:
                study.add_table(path)
            times.append(time.process_time() - began)
    return {"seconds": min(times)}


def tables() -> None:
    for kind in ("import", "result"):
        for rows in (10_000, 100_000):
            records.once("curves-tables", read_table, kind=kind, rows=rows)


if __name__ == "__main__":
    records.run_parts(regret, memory, tables)
