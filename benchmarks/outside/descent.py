"""Finds the best-known values of the families with lists of limits, by gradients alone.

    python -m benchmarks.outside.descent FAMILY... [--restarts N]

They have too many variables for evolution. Each task gets SLSQP from the nearest solved task's
solution, from ``restarts`` random points, and from another task's solution if that is better.
The one design is SLSQP on the mean cost, under the limits of many tasks at once. A family that
has a stored reference goes on from it, and keeps its penalty.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from benchmarks.outside import WITH_LISTS, scoring, search
from benchmarks.outside.cube import Array, decode
from benchmarks.outside.family import Family
from benchmarks.outside.reference import FOLDER, Reference
from benchmarks.outside.search import Case, values_of

# The step is above the noise of an adaptive integrator. An entry binds within NEAR of its limit.
STEP, NEAR = 1e-4, 1e-3
Mask = NDArray[np.bool_]


class AllTasks(Case):
    """One solution for every row of ``task``."""

    def terms(self, x: Array) -> tuple[Array, Array]:
        terms, excesses = zip(*(_case(self.family, t).terms(x) for t in self.task), strict=True)
        return np.mean(terms, axis=0), np.hstack(excesses)


def _case(family: Family, task: Array, kind: type[Case] = Case) -> Case:
    return kind(family, task, np.zeros(1), np.eye(1))


def _descended(case: Case, start: Array, clearance: float = 1e-6, iterations: int = 150) -> Array:
    # Each variable has a small part in the cost, which would make SLSQP's first steps tiny.
    return search.polished(
        case, start, step=STEP, clearance=clearance, iterations=iterations, weight=len(start)
    )


def solved(
    family: Family,
    tasks: Array,
    restarts: int,
    rng: np.random.Generator,
    known: Array | None = None,
) -> Array:
    cases, size = [_case(family, task) for task in tasks], len(family.solution)
    found = np.full((len(tasks), size), 0.5)
    for i, case in enumerate(cases):
        nearest = np.linalg.norm(tasks[:i] - tasks[i], axis=1).argmin() if i else 0
        if known is not None and case.rank(known[[i]])[0] < search.UNUSABLE:
            first = known[i]
        else:  # Rounding may have put a stored solution just past a limit.
            first = _descended(case, found[nearest] if known is None else known[i])
        others = [_descended(case, start) for start in rng.random((restarts, size))]
        found[i] = case.best_of(np.array([first, *others]))
    for i, case in enumerate(cases):
        if (better := case.rank(found).argmin()) != i:
            found[i] = _descended(case, found[better])
    return found


def binding(family: Family, tasks: Array, solutions: Array) -> Array:
    """Return how many entries sit on their limit, for each task and each of the limits."""
    outputs = family.outputs(decode(family.solution, solutions), decode(family.whole_task, tasks))
    each = (replace(family, limits={name: limit}) for name, limit in family.limits.items())
    return np.column_stack([(one.excesses(outputs) > -NEAR).sum(axis=1) for one in each])


def one_design(family: Family, reference: Reference, starts: Array) -> tuple[Array, float]:
    """Return the solution of least mean regret over all tasks, and that regret.

    It may pay to give up the hardest tasks, and no solution may serve them all. So the set that
    is served grows by its nearest task, and then sheds its tightest, as long as that pays.
    """

    def regret(x: Array) -> float:
        return scoring.summary(values_of(family, reference, x)[0], reference)["regret"]

    def serving(x: Array, chosen: Callable[[Array], Mask]) -> Array:
        repeated = decode(family.solution, np.tile(x, (len(reference.tasks), 1)))
        excesses = scoring.evaluate(family, repeated, reference.tasks)[1]
        served, wanted = (excesses <= 0).all(axis=1), chosen(excesses)
        if (served == wanted).all() or not wanted.any():
            return x
        case = _case(family, reference.tasks[wanted], AllTasks)
        return _descended(case, x, clearance=1e-4, iterations=30)

    design = min(starts, key=regret)
    for chosen in (_every_task, _one_more, _one_fewer):
        while regret(found := serving(design, chosen)) < regret(design):
            design = found
    return design, regret(design)


def _every_task(excesses: Array) -> Mask:
    return np.ones(len(excesses), dtype=bool)


def _one_more(excesses: Array) -> Mask:
    worst = excesses.max(axis=1)
    return worst <= worst[worst > 0].min(initial=np.inf)


def _one_fewer(excesses: Array) -> Mask:
    wanted = excesses.max(axis=1) <= 0
    wanted[(wanted * (excesses > -NEAR).sum(axis=1)).argmax()] = False
    return wanted


def searched(family: Family, stored: Reference | None, restarts: int) -> Reference:
    rng, tasks = np.random.default_rng(0), search.unseen_tasks(family)
    solutions = solved(family, tasks, restarts, rng, stored.solutions if stored else None)
    command = f"python -m benchmarks.outside.descent {family.name} --restarts {restarts}"
    made_by = f"{stored.made_by}; {command}" if stored else command
    reference = Reference(made_by, tasks, np.empty(0), solutions=solutions)
    best, bound = values_of(family, reference, solutions)[0], binding(family, tasks, solutions)
    if np.isnan(best).any():
        raise RuntimeError(f"no solution keeps the limits at {tasks[np.isnan(best)]}")
    if not (bound.any(axis=1).all() and bound.any(axis=0).all()):
        raise RuntimeError(f"a task or a limit has no entry that binds:\n{bound}")
    reference = replace(reference, best=best, binding=bound)
    penalty = stored.penalty if stored else search.blind_regret(family, reference, rng)
    reference = replace(reference, penalty=penalty)
    earlier = [] if stored is None or stored.design is None else [stored.design]
    design, regret = one_design(family, reference, np.vstack([solutions, *earlier]))
    return replace(reference, design=design, one_design=regret)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="+", choices=list(WITH_LISTS), metavar="FAMILY")
    parser.add_argument("--restarts", type=int, default=0, help="for each task")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Values in x were outside bounds")
    for name in arguments.families:
        stored = Reference.load(name) if (FOLDER / f"{name}.json").exists() else None
        found = searched(WITH_LISTS[name], stored, arguments.restarts)
        found.save(name)
        print(f"{name}: one design {found.one_design:.4g}, penalty {found.penalty:.4g}", flush=True)


if __name__ == "__main__":
    main()
