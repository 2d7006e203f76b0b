"""Finds the best-known values, by methods that share nothing with those that are scored.

    python -m benchmarks.outside.search FAMILY... [--evaluations N]

Each case gets differential evolution, then SLSQP on its real variables, and then SLSQP again from
the best of the other tasks' solutions. A stored value that is lower is kept.
"""

from __future__ import annotations

import argparse
import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import optimize, stats

from benchmarks.outside import FAMILIES, scoring
from benchmarks.outside.cube import Array, decode
from benchmarks.outside.family import Family
from benchmarks.outside.reference import FOLDER, Reference
from pmto import Real

N_TASKS, TASK_SEED, BLIND, STEP, CLEARANCE, UNUSABLE = 24, 77, 32, 1e-6, 1e-7, 1e9


@dataclass(frozen=True)
class Case:
    """Minimises the largest entry of ``(costs - origin) @ mixing``, within the limits."""

    family: Family
    task: Array
    origin: Array
    mixing: Array

    def terms(self, x: Array) -> tuple[Array, Array]:
        tasks = np.tile(self.task, (len(x), 1))
        costs, excesses = scoring.evaluate(self.family, decode(self.family.solution, x), tasks)
        return (costs - self.origin) @ self.mixing, excesses

    def rank(self, x: Array) -> Array:
        """Feasible solutions come first, then the nearly feasible, and failures last."""
        terms, excesses = self.terms(x)
        broken = np.maximum(excesses, 0).sum(axis=1)
        ranks = np.where(broken > 0, UNUSABLE * (1 + broken), terms.max(axis=1))
        return np.nan_to_num(ranks, nan=UNUSABLE**2)

    def best_of(self, x: Array) -> Array:
        return x[self.rank(x).argmin()]


def evolved(case: Case, evaluations: int, rng: np.random.Generator) -> Array:
    size = len(case.family.solution)
    population = max(int(evaluations**0.5 * 0.7), 8)
    return optimize.differential_evolution(
        lambda x: case.rank(x.T),
        [(0, 1)] * size,
        strategy="randtobest1bin",
        init=stats.qmc.LatinHypercube(size, rng=rng).random(population),
        maxiter=evaluations // population,
        recombination=0.9,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    ).x


def polished(
    case: Case,
    start: Array,
    *,
    step: float = STEP,
    clearance: float = CLEARANCE,
    iterations: int = 80,
    weight: float = 1.0,
) -> Array:
    """Minimise ``weight`` times a bound on all terms, which is smooth unlike their maximum."""
    if case.family.noisy:
        return start
    real = np.flatnonzero([isinstance(p, Real) for p in case.family.solution.values()])
    first = case.terms(start[None])[0].max()
    scale, seen = abs(first) or 1.0, [(case.rank(start[None])[0], start)]

    def slacks(points: Array) -> Array:
        x = np.tile(start, (len(points), 1))
        x[:, real] = points[:, :-1].clip(0, 1)
        terms, excesses = case.terms(x)
        if (excesses[0] <= 0).all() and np.isfinite(terms[0]).all():
            seen.append((terms[0].max(), x[0]))
        both = np.hstack([points[:, -1:] - terms / scale, -excesses - clearance])
        return np.nan_to_num(both, nan=-1e3)

    @cache
    def slack(point: tuple[float, ...]) -> Array:
        return slacks(np.array([point]))[0]

    def slopes(point: Array) -> Array:
        steps = np.where(point > 0.5, -step, step)
        return (slacks(point + np.diag(steps)) - slack(tuple(point))).T / steps

    if np.isfinite(first):
        optimize.minimize(
            lambda point: (weight * point[-1], weight * np.eye(len(point))[-1]),
            np.append(start[real], first / scale),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(real) + [(None, None)],
            constraints={"type": "ineq", "fun": lambda point: slack(tuple(point)), "jac": slopes},
            options={"maxiter": iterations, "ftol": clearance},
        )
    return min(seen, key=lambda pair: pair[0])[1]


def solved(cases: list[Case], evaluations: int, rng: np.random.Generator) -> Array:
    found = np.array([polished(case, evolved(case, evaluations, rng)) for case in cases])
    for i, case in enumerate(cases):
        borrowed = polished(case, case.best_of(np.delete(found, i, axis=0)))
        found[i] = case.best_of(np.array([found[i], borrowed]))
    return found


def front_ends(
    family: Family, tasks: Array, evaluations: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return each task's ideal and nadir, from the solutions that are best in one objective."""
    ends = []
    for alone in np.eye(2):
        cases = [Case(family, task, np.zeros(2), alone[:, None]) for task in tasks]
        x = decode(family.solution, solved(cases, evaluations, rng))
        ends.append(scoring.evaluate(family, x, tasks)[0])
    return np.min(ends, axis=0), np.max(ends, axis=0)


def values_of(family: Family, reference: Reference, x: Array) -> Array:
    """Return every case's value. ``x`` has a row for each task, or one for all."""
    x = np.broadcast_to(x, (len(reference.tasks), len(family.solution)))
    costs, excesses = scoring.evaluate(family, decode(family.solution, x), reference.tasks)
    ends = reference.ideal, reference.nadir
    each = [scoring.scalarised(costs, weights, *ends) for weights in scoring.weights_of(family)]
    return np.array([scoring.if_feasible(values, excesses) for values in each])


def standard_error(family: Family, tasks: Array, x: Array) -> float:
    point = decode(family.solution, x), decode(family.whole_task, tasks)
    costs = [family.costs(family.outputs(*point, seed)) for seed in range(scoring.REPEATS)]
    return float(stats.sem(costs).mean())


def unseen_tasks(family: Family) -> Array:
    return np.random.default_rng(TASK_SEED).uniform(0.03, 0.97, (N_TASKS, len(family.whole_task)))


def blind_regret(family: Family, reference: Reference, rng: np.random.Generator) -> float:
    """Return the median regret of the random designs that work."""
    guesses = rng.random((BLIND, len(reference.tasks), len(family.solution)))
    gaps = [values_of(family, reference, x).ravel() - reference.best for x in guesses]
    return float(np.nanmedian(gaps))


def searched(family: Family, stored: Reference | None, evaluations: int) -> Reference:
    rng = np.random.default_rng(0)
    tasks = stored.tasks if stored else unseen_tasks(family)
    command = f"python -m benchmarks.outside.search {family.name} --evaluations {evaluations}"
    if len(family.objectives) == 1:
        cases = [Case(family, task, np.zeros(1), np.eye(1)) for task in tasks]
        found = solved(cases, evaluations, rng)
        solvable = [case.rank(x[None])[0] < UNUSABLE for case, x in zip(cases, found, strict=True)]
        kept = np.ones(len(tasks), dtype=bool) if stored else np.array(solvable)
        reference, solutions = Reference(command, tasks[kept], np.empty(0)), [found[kept]]
    else:
        # Recorded values are on the stored scale, so it must stay.
        ends = (
            (stored.ideal, stored.nadir) if stored else front_ends(family, tasks, evaluations, rng)
        )
        reference = Reference(command, tasks, np.empty(0), ideal=ends[0], nadir=ends[1])
        solutions = []
        for weights in scoring.WEIGHTS:
            rows = zip(tasks, *ends, strict=True)
            cases = [Case(family, t, low, np.diag(weights / (high - low))) for t, low, high in rows]
            solutions.append(solved(cases, evaluations, rng))
    best = np.ravel([values_of(family, reference, x)[k] for k, x in enumerate(solutions)])
    reference = replace(reference, best=np.fmin(best, stored.best) if stored else best)
    if stored and command not in stored.made_by:
        reference = replace(reference, made_by=f"{stored.made_by}; {command}")
    if family.limits or family.can_fail:
        penalty = stored.penalty if stored else blind_regret(family, reference, rng)
        reference = replace(reference, penalty=penalty)
    if family.noisy:
        reference = replace(reference, noise=standard_error(family, reference.tasks, solutions[0]))
    fixed = [values_of(family, reference, x).ravel() for x in np.vstack(solutions)]
    each = np.reshape(
        [scoring.regrets(v, reference) for v in fixed], (len(fixed), len(solutions), -1)
    )
    return replace(reference, one_design=float(each.mean(axis=2).min(axis=0).mean()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="+", choices=list(FAMILIES), metavar="FAMILY")
    parser.add_argument("--evaluations", type=int, default=2000, help="of evolution, for each case")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Values in x were outside bounds")
    for name in arguments.families:
        stored = Reference.load(name) if (FOLDER / f"{name}.json").exists() else None
        found = searched(FAMILIES[name], stored, arguments.evaluations)
        found.save(name)
        print(name, len(found.tasks), "tasks; one design:", found.one_design, flush=True)


if __name__ == "__main__":
    main()
