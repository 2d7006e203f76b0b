"""pymoo's standard problems, and the error of all that a run has evaluated on one."""

from __future__ import annotations

from functools import cache
from typing import Any

import moocore
import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem
from pymoo.problems.many.cdtlz import C2DTLZ2
from pymoo.util.ref_dirs import get_reference_directions

# Of each kind, the problems on which the defaults were chosen, and those kept for the report.
KINDS = {
    "one objective": (
        ["sphere-10", "rastrigin-10", "rosenbrock-10", "ackley-10", "schwefel-10"],
        ["griewank-10", "zakharov-10", "rastrigin-30", "himmelblau"],
    ),
    "one objective, constraints": (
        ["g1", "g4", "g6", "g11", "on-a-line"],
        ["g2", "g3", "g7", "g9", "g13", "pressure_vessel"],
    ),
    "several objectives": (["zdt1", "zdt2", "zdt4", "dtlz2"], ["zdt3", "zdt6", "dtlz1"]),
    "several objectives, constraints": (["bnh", "mw2"], ["srn", "mw3", "c2dtlz2"]),
}
SOLVED = 1e-6  # Smaller errors, as a share of an optimum above 1, are all alike.
EQUALITY_TOLERANCE = 1e-4  # pymoo's own.


class OnALine(Problem):
    """The point of the line x + y = 1 that is nearest to the origin."""

    def __init__(self) -> None:
        super().__init__(n_var=2, n_obj=1, n_eq_constr=1, xl=-2.0, xu=2.0)

    def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"], out["H"] = np.square(x).sum(axis=1), x.sum(axis=1) - 1

    def _calc_pareto_front(self) -> float:
        return 0.5


def problem(name: str) -> Problem:
    if name in (own := {"on-a-line": OnALine, "c2dtlz2": C2DTLZ2}):
        return own[name]()
    name, _, size = name.partition("-")
    return get_problem(name, n_var=int(size)) if size else get_problem(name)


@cache
def _best(name: str) -> np.ndarray:
    if "dtlz" not in name:
        return problem(name).pareto_front()
    return problem(name).pareto_front(get_reference_directions("das-dennis", 3, n_partitions=30))


def error(name: str, x: np.ndarray) -> float:
    """Return the best feasible value less the optimum, or the IGD of the feasible rows of ``x``.

    It is infinite if no row is feasible.
    """
    if not len(x):
        return np.inf
    values, limits, equalities = problem(name).evaluate(x, return_values_of=["F", "G", "H"])
    feasible = (limits <= 0).all(axis=1) & (np.abs(equalities) <= EQUALITY_TOLERANCE).all(axis=1)
    if not feasible.any():
        return np.inf
    if values.shape[1] > 1:
        return moocore.igd(moocore.filter_dominated(values[feasible]), ref=_best(name))
    optimum = _best(name).item()
    return float(max(values[feasible].min() - optimum, SOLVED * max(abs(optimum), 1)))


def pymoo_trials(name: str, budget: int, seed: int) -> np.ndarray:
    """Return all that pymoo's GA or NSGA-II evaluates, in order, with its default options."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.optimize import minimize

    posed, batches = problem(name), []
    posed.callback = lambda x, _: batches.append(x)
    minimize(posed, GA() if posed.n_obj == 1 else NSGA2(), ("n_eval", budget), seed=seed)
    return np.vstack(batches)[:budget]
