"""Constraints, two objectives and robust design at small budgets.

python -m benchmarks.design [constraints] [fronts] [robust]
"""

from __future__ import annotations

from functools import cache, partial
from itertools import product
from typing import Any

import moocore
import numpy as np

import pmto
from benchmarks import records
from benchmarks.families import Array

SEEDS = range(5)
ROBUST = {  # The best possible worst case.
    "truss": 0.8415,
    "truss-published": None,
    "saddle": 0.0,
    "planes": 3.0,
    "damped-sine": 0.097794,
    "damped-cosine": 0.04249,
    "narrow-well": -1.3317,
}
N_FRONT_TASKS, PEER_BUDGET = 20, 200


def _ball_parts(task: Array) -> tuple[Array, Array, Array]:
    a, b, c = task.T
    centre = np.column_stack(
        [0.4 + 0.2 * a, 0.6 - 0.2 * b * c, 0.5 + 0.1 * np.sin(4 * c), 0.5 + 0 * a]
    )
    return centre, 0.2 + 0.15 * b, np.column_stack([np.cos(3 * a), np.sin(3 * a), 0.5 + c, b - 0.5])


def _ball(x: Array, task: Array) -> dict[str, Array]:
    """A slope that turns, within a ball that moves and holds 1 to 7 % of the solutions."""
    centre, radius, slope = _ball_parts(task)
    reach = np.linalg.norm(x - centre, axis=1) / radius
    return {"cost": 2 + ((x - 0.5) * slope).sum(axis=1), "reach": reach}


def constrained(name: str) -> pmto.Problem:
    if name == "beam":
        return pmto.problems.get(name)
    goal: dict[str, Any] = {"objective": "cost", "constraints": {"reach": (None, 1)}}
    return pmto.Problem(_ball, solution=[(0, 1)] * 4, task=[(0, 1)] * 3, vectorized=True, **goal)


def _least(name: str, tasks: Array) -> Array:
    if name == "ball":
        centre, radius, slope = _ball_parts(tasks)
        return 2 + ((centre - 0.5) * slope).sum(axis=1) - radius * np.linalg.norm(slope, axis=1)
    force, span = 1000 * tasks.T
    by_stress = (6 * force * span / (25 * 250)) ** (1 / 3)
    width = np.maximum(by_stress, (4 * force * span**3 / (125 * 210_000 * 15)) ** (1 / 4))
    return 7850e-9 * 5 * width**2 * span


def unseen(problem: pmto.Problem, count: int) -> Array:
    return problem.task.from_unit(np.random.default_rng(9).random((count, len(problem.task))))


def excess(name: str, study: pmto.Study) -> dict[str, float]:
    problem = constrained(name)
    tasks = unseen(problem, 500)
    estimate = study.task_model().estimate(tasks)
    excesses = problem.evaluate(estimate.x, tasks) / _least(name, tasks) - 1
    return {"excess": float(np.median(excesses)), "promised": float(estimate.feasible.mean())}


def constraints() -> None:
    for name in ("beam", "ball"):
        problem = constrained(name)
        options = {
            "seeds": SEEDS,
            "test_tasks": unseen(problem, 500),
            "measure": partial(excess, name),
        }
        records.compare(f"design/{name}", problem, ["auto"], budget=300, **options)


def volume_share(name: str, task: Array, values: Array) -> float:
    """With the true front scaled to 0–1, the reference point is 1.1."""
    along = np.linspace(0, 1, 20_001)
    convex = np.column_stack([along, 1 - along]) ** (2 + task[1])
    true = convex if name == "moving-convex" else np.column_stack([along, np.sqrt(1 - along**2)])
    scaled = values / [1 + task[0], 2 - task[1]]
    return moocore.hypervolume(scaled, ref=1.1) / moocore.hypervolume(true, ref=1.1)


def volumes(name: str, study: pmto.Study) -> dict[str, float]:
    problem, model = pmto.problems.get(name), study.task_model()
    tasks = unseen(problem, N_FRONT_TASKS)
    shares = [volume_share(name, t, problem.evaluate(model.front(t).x, t)) for t in tasks]
    return {
        "share": float(np.median(shares)),
        "least share": min(shares),
        "ahead": int((shares > _peer(name)).sum()),
    } | {"peer": float(np.median(_peer(name)))}


@cache
def _peer(name: str) -> Array:
    """NSGA-II on each very task: all that it evaluated, with the best of three populations."""
    problem, shares = pmto.problems.get(name), []
    for size, (seed, task) in product((8, 12, 20), enumerate(unseen(problem, N_FRONT_TASKS))):
        method = pmto.methods.NSGAII(population=size)
        study = pmto.optimize(problem, method=method, tasks=[task], budget=PEER_BUDGET, seed=seed)
        shares.append(volume_share(name, task, study.pareto()[0].values))
    return max(np.reshape(shares, (3, -1)), key=np.median)


def fronts() -> None:
    for name in ("moving-convex", "moving-concave"):
        options = {"seeds": SEEDS, "test_tasks": 1, "measure": partial(volumes, name)}
        records.compare(f"design/{name}", pmto.problems.get(name), ["auto"], budget=500, **options)


def _grid(space: Any, sides: dict[int, int]) -> Array:
    return space.from_unit(
        np.array(list(product(np.linspace(0, 1, sides[len(space)]), repeat=len(space))))
    )


def worst_case(problem: pmto.Problem, design: Any, sides: dict[int, int] | None = None) -> float:
    return float(
        problem.evaluate(design, _grid(problem.task, sides or {1: 20_001, 2: 101, 3: 11})).max()
    )


@cache
def _worst_cases(name: str) -> tuple[float, float]:
    problem = pmto.problems.get(name)
    designs = _grid(problem.solution, {1: 201, 2: 41, 3: 5})
    worst = [worst_case(problem, design, {1: 1001, 2: 11, 3: 3}) for design in designs]
    return min(worst) if ROBUST[name] is None else ROBUST[name], max(worst)


def shortfall(name: str, study: pmto.Study) -> dict[str, float]:
    """How far the true worst case is from the best possible, as a share of their range."""
    (best, worst), found = _worst_cases(name), study.robust_design()
    true = worst_case(pmto.problems.get(name), found.design)
    return {
        "shortfall": (true - best) / (worst - best),
        "error": (found.value - true) / (worst - best),
    }


def robust() -> None:
    for name, (method, budget) in product(ROBUST, (("minimax", 150), ("minimax-saea", 2000))):
        problem, measure = pmto.problems.get(name), partial(shortfall, name)
        records.compare(
            f"design/{name}", problem, [method], budget=budget, seeds=SEEDS, measure=measure
        )


if __name__ == "__main__":
    records.run_parts(constraints, fronts, robust)
