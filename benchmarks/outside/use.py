"""A usage, limited means, shared parameters, tolerances and a baseline, on outside simulators.

    python -m benchmarks.outside.use [usage] [shared] [means] [reliability] [baseline] [time]

The truth comes from the simulator, by SLSQP from the answers and from the middle of the ranges.
"""

from __future__ import annotations

import time as clock
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize

import pmto
from benchmarks import records
from benchmarks.outside import FAMILIES
from benchmarks.outside.cube import Array, decode
from benchmarks.outside.reference import Reference

NAMES, SEEDS, BUDGET = ("matching", "coating", "heat-pump", "pulse"), range(3), 150
N_USED, USAGE_WIDTH, STEP = 8, 0.25, 1e-5
SCATTER, RELIABILITY, N_SCATTERED, FEW = 0.02, 0.95, 400, 30


@dataclass(frozen=True)
class Setting:
    """A family in the unit cube, with its cost, and an *effort* that rises with all variables.

    The limits here are on the effort and on the cost, since these families have none of their own.
    """

    name: str
    seed: int

    @property
    def size(self) -> int:
        return len(FAMILIES[self.name].solution)

    def tasks(self, width: float = 1) -> Array:
        count, rng = len(FAMILIES[self.name].whole_task), np.random.default_rng(7)
        return (1 - width) * rng.random(count) + width * rng.random((N_USED, count))

    def costs(self, x: Array, tasks: Array) -> Array:
        family = FAMILIES[self.name]
        outputs = family.outputs(decode(family.solution, x), decode(family.whole_task, tasks))
        return family.costs(outputs)[:, 0]

    def outputs(self, x: Array, tasks: Array) -> dict[str, Array]:
        costs = self.costs(x, tasks)
        return {"cost": costs, "effort": np.square(x).mean(axis=1) * (1 + tasks[:, 0])}

    def model(
        self, budget: int = BUDGET, objective: str = "cost", **options: Any
    ) -> pmto.TaskModel:
        spaces = {"solution": [(0, 1)] * self.size, "task": [(0, 1)] * self.tasks().shape[1]}
        stated = {"objective": objective, "vectorized": True, "seed": self.seed} | spaces | options
        return pmto.optimize(self.outputs, budget=budget, progress=False, **stated).task_model()

    def best(
        self, tasks: Array, starts: list[Array], shared: int = 0, mean: float | None = None
    ) -> float:
        """Return the lowest mean cost, if the first ``shared`` variables are the same for all."""
        count, size = len(tasks), self.size

        def rows(flat: Array) -> Array:
            return np.hstack([np.tile(flat[:shared], (count, 1)), flat[shared:].reshape(count, -1)])

        def averaged(output: str, flat: Array) -> tuple[float, Array]:
            x = rows(flat)
            steps = np.where(x < 0.5, STEP, -STEP)
            moved = np.vstack([x, *(x + steps * axis for axis in np.eye(size))])
            values = self.outputs(moved, np.tile(tasks, (size + 1, 1)))[output].reshape(-1, count)
            slopes = (values[1:] - values[0]).T / steps / count
            return values[0].mean(), np.append(slopes[:, :shared].sum(axis=0), slopes[:, shared:])

        unit, limits, found = Reference.load(self.name).one_design, [], []
        if mean is not None:
            room, slope = (
                lambda f, k=k: (mean * (not k)) - averaged("effort", f)[k] for k in (0, 1)
            )
            limits = [{"type": "ineq", "fun": room, "jac": slope}]
        for x in starts:
            first = np.append(x[0, :shared], x[:, shared:])
            result = minimize(
                lambda flat: tuple(part / unit for part in averaged("cost", flat)),
                first,
                jac=True,
                bounds=[(0, 1)] * len(first),
                constraints=limits,
                method="SLSQP",
                options={"maxiter": 60, "ftol": 1e-7},
            )
            found.append(result.fun * unit)
        return min(found)


def _usage(setting: Setting) -> dict[str, Any]:
    tasks = setting.tasks(USAGE_WIDTH)
    x = [setting.model(**options).predict(tasks) for options in ({"usage": tasks}, {})]
    means = [setting.costs(each, tasks).mean() for each in x]
    best = min(setting.best(tasks, x), *means)
    return {"regrets": [mean - best for mean in means]}


def _shared(setting: Setting) -> dict[str, Any]:
    """The other way takes the first variable from the answer to the mean task."""
    tasks = setting.tasks()
    plain = setting.model(usage=tasks)
    in_turn = plain.at({"x0": plain.predict(tasks.mean(axis=0))[0]})
    x = [model.predict(tasks) for model in (setting.model(usage=tasks, shared=["x0"]), in_turn)]
    means = [setting.costs(each, tasks).mean() for each in x]
    best = min(setting.best(tasks, x, shared=1), *means)
    return {"regrets": [mean - best for mean in means]}


def _means(setting: Setting) -> dict[str, Any]:
    """The simulator's cost has the limit, at half of one design's regret above its best mean."""
    reference = Reference.load(setting.name)
    tasks, level = reference.tasks, float(reference.best.mean() + reference.one_design / 2)
    model = setting.model(objective="effort", usage=tasks, mean_constraints={"cost": (None, level)})
    stated = model.means["cost"]
    truth = setting.costs(model.predict(tasks), tasks).mean()
    scaled = (np.array([truth, stated.low, stated.high]) - level) / (reference.one_design / 2)
    return {"beyond": scaled.tolist(), "binds": stated.price > 0}


def _reliability(setting: Setting) -> dict[str, Any]:
    """The simulator's cost must stay below the worst task's best, plus one design's regret."""
    reference, rng = Reference.load(setting.name), np.random.default_rng(3)
    tasks, level = reference.tasks[:N_USED], float(reference.best.max() + reference.one_design)
    scatter = {f"x{j}": SCATTER for j in range(setting.size)}
    limit = {"constraints": {"cost": (None, level)}, "reliability": RELIABILITY}
    found = setting.model(objective="effort", scatter=scatter, **limit).estimate(tasks)
    x = found.x + SCATTER * rng.standard_normal((N_SCATTERED, *found.x.shape))
    costs = setting.costs(np.vstack(x).clip(0, 1), np.tile(tasks, (N_SCATTERED, 1)))
    kept = (costs.reshape(N_SCATTERED, -1) <= level).mean(axis=0)
    return {"true": kept.tolist(), "stated": found.feasible.tolist()}


def _baseline(setting: Setting) -> dict[str, Any]:
    """The baseline is one good design. Clearly worse is by a tenth of one design's regret."""
    reference = Reference.load(setting.name)
    tasks, drawn = reference.tasks, np.random.default_rng(5).random((40, setting.size))
    today = min(drawn, key=lambda x: setting.costs(np.tile(x, (len(tasks), 1)), tasks).mean())
    before = setting.costs(np.tile(today, (len(tasks), 1)), tasks)
    model = setting.model(FEW, baseline={f"x{j}": value for j, value in enumerate(today)})
    losses = (setting.costs(model.predict(tasks), tasks) - before) / reference.one_design
    return {"worse": float(np.mean(losses > 0.1)), "gain": float(-losses.mean())}


def _time(setting: Setting) -> dict[str, Any]:
    reference, seconds = Reference.load(setting.name), []
    plain = {"constraints": {"cost": (None, float(reference.best.max() + reference.one_design))}}
    every = plain | {
        "usage": reference.tasks,
        "shared": ["x0"],
        "scatter": {"x1": SCATTER, "task0": SCATTER},
        "mean_constraints": {"cost": (None, float(reference.best.mean() + reference.one_design))},
        "baseline": {f"x{j}": 0.5 for j in range(setting.size)},
    }
    for budget, options in ((20, plain), (BUDGET, plain), (BUDGET, every)):
        started = clock.process_time()
        setting.model(budget, "effort", **options)
        seconds.append(clock.process_time() - started)
    return {"seconds": seconds[1:]}


def _part(measure: Callable[[Setting], dict[str, Any]], runs: Any) -> Callable[[], None]:
    def run() -> None:
        for seed, name in runs:
            key = {"part": run.__name__, "name": name, "seed": seed}
            with warnings.catch_warnings(action="ignore", category=pmto.PmtoWarning):
                records.once("use", lambda part, **own: measure(Setting(**own)), **key)

    run.__name__ = measure.__name__.lstrip("_")
    return run


if __name__ == "__main__":
    every = [*product(SEEDS, NAMES)]
    parts = (_part(each, every) for each in (_usage, _shared, _means, _reliability, _baseline))
    records.run_parts(*parts, _part(_time, every[:1]))
