"""Finds the best-known values of the families with lists of limits, by gradients alone.

    python -m benchmarks.outside.descent FAMILY... [--restarts N]

They have too many variables for evolution. Each task gets SLSQP from the nearest solved task's
solution, from ``restarts`` random points, and from another task's solution if that is better.
The one design is SLSQP on the mean cost, under the limits of many tasks at once.
"""

from __future__ import annotations

import argparse
import warnings
from dataclasses import replace

import numpy as np

from benchmarks.outside import WITH_LISTS, scoring, search
from benchmarks.outside.cube import Array, decode
from benchmarks.outside.family import Family
from benchmarks.outside.reference import Reference
from benchmarks.outside.search import Case, values_of

# The step is above the noise of an adaptive integrator. An entry binds within NEAR of its limit.
STEP, NEAR = 1e-4, 1e-3


class AllTasks(Case):
    """One solution for every row of ``task``."""

    def terms(self, x: Array) -> tuple[Array, Array]:
        terms, excesses = zip(*(_case(self.family, t).terms(x) for t in self.task), strict=True)
        return np.mean(terms, axis=0), np.hstack(excesses)


def _case(family: Family, task: Array, kind: type[Case] = Case) -> Case:
    return kind(family, task, np.zeros(1), np.eye(1))


def _descended(case: Case, start: Array, clearance: float = 1e-6, iterations: int = 150) -> Array:
    # Each variable has a small part in the cost, which would make SLSQP's first steps tiny.
    options = {"step": STEP, "clearance": clearance, "iterations": iterations}
    return search.polished(case, start, weight=len(start), **options)


def solved(family: Family, tasks: Array, restarts: int, rng: np.random.Generator) -> Array:
    cases, size = [_case(family, task) for task in tasks], len(family.solution)
    found = np.full((len(tasks), size), 0.5)
    for i, case in enumerate(cases):
        nearest = np.linalg.norm(tasks[:i] - tasks[i], axis=1).argmin() if i else 0
        starts = [found[nearest], *rng.random((restarts, size))]
        found[i] = case.best_of(np.array([_descended(case, start) for start in starts]))
    for i, case in enumerate(cases):
        if (better := case.rank(found).argmin()) != i:
            found[i] = _descended(case, found[better])
    return found


def binding(family: Family, tasks: Array, solutions: Array) -> Array:
    """Return how many entries sit on their limit, for each task and each of the limits."""
    outputs = family.outputs(decode(family.solution, solutions), decode(family.whole_task, tasks))
    each = (replace(family, limits={name: limit}) for name, limit in family.limits.items())
    return np.column_stack([(one.excesses(outputs) > -NEAR).sum(axis=1) for one in each])


def one_design(family: Family, reference: Reference, solutions: Array) -> tuple[Array, float]:
    """Return the solution of least mean regret over all tasks, and that regret.

    It may pay to give up the hardest tasks, and no solution may serve them all. So the search
    is made for all tasks, and for those that the most useful of ``solutions`` serves.
    """

    def regret(x: Array) -> float:
        return scoring.summary(values_of(family, reference, x)[0], reference)["regret"]

    start = min(solutions, key=regret)
    served = np.isfinite(values_of(family, reference, start)[0])
    groups = [reference.tasks] + ([] if served.all() else [reference.tasks[served]])
    cases = (_case(family, tasks, AllTasks) for tasks in groups)
    found = [_descended(case, start, clearance=1e-4, iterations=30) for case in cases]
    design = min([start, *found], key=regret)
    return design, regret(design)


def searched(family: Family, restarts: int) -> Reference:
    rng, tasks = np.random.default_rng(0), search.unseen_tasks(family)
    solutions = solved(family, tasks, restarts, rng)
    command = f"python -m benchmarks.outside.descent {family.name} --restarts {restarts}"
    reference = Reference(command, tasks, np.empty(0), solutions=solutions)
    best, bound = values_of(family, reference, solutions)[0], binding(family, tasks, solutions)
    if np.isnan(best).any():
        raise RuntimeError(f"no solution keeps the limits at {tasks[np.isnan(best)]}")
    if not (bound.any(axis=1).all() and bound.any(axis=0).all()):
        raise RuntimeError(f"a task or a limit has no entry that binds:\n{bound}")
    reference = replace(reference, best=best, binding=bound)
    reference = replace(reference, penalty=search.blind_regret(family, reference, rng))
    design, regret = one_design(family, reference, solutions)
    return replace(reference, design=design, one_design=regret)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="+", choices=list(WITH_LISTS), metavar="FAMILY")
    parser.add_argument("--restarts", type=int, default=0, help="for each task")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Values in x were outside bounds")
    for name in arguments.families:
        found = searched(WITH_LISTS[name], arguments.restarts)
        found.save(name)
        print(f"{name}: one design {found.one_design:.4g}, penalty {found.penalty:.4g}", flush=True)


if __name__ == "__main__":
    main()
