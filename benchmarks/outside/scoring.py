"""Regret: how much worse an answer is than the best solution that is known for its task.

- It is in the objective's unit, and never below 0.
- With two objectives, each task is asked with three ``WEIGHTS``. An answer's value is its larger
  weighted cost, with the task's true front scaled from 0 to 1 in each objective.
- An answer that fails, or breaks a limit by however little, has the family's ``penalty``: the
  median regret of the random designs that work. No answer of such a family counts as worse, so
  breaking a limit never pays.
- A noisy simulator's value is its mean over ``REPEATS`` fixed seeds that no run draws.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.outside.cube import Array, Columns, decode
from benchmarks.outside.family import Family
from benchmarks.outside.reference import Reference

WEIGHTS = np.array([[0.25, 0.75], [0.5, 0.5], [0.75, 0.25]])
REPEATS = 12
Scores = dict[str, Any]
# From tasks in the unit cube and the objectives' weights, to the solutions and, if the method
# has them, the ends of their 90 % intervals.
Answer = Callable[[Array, Array], tuple[Columns, tuple[Array, Array] | None]]


def weights_of(family: Family) -> Array:
    return WEIGHTS if len(family.objectives) > 1 else np.ones((1, 1))


def evaluate(family: Family, x: Columns, tasks: Array) -> tuple[Array, Array]:
    """Return the costs and the excesses over the limits, with a row for each solution."""
    task = decode(family.whole_task, tasks)
    runs = [family.outputs(x, task, seed) for seed in range(REPEATS if family.noisy else 1)]
    costs, excesses = ([read(run) for run in runs] for read in (family.costs, family.excesses))
    return np.mean(costs, axis=0), np.mean(excesses, axis=0)


def scalarised(costs: Array, weights: Array, ideal: Array | None, nadir: Array | None) -> Array:
    if ideal is None or nadir is None:
        return costs[:, 0]
    return (weights * (costs - ideal) / (nadir - ideal)).max(axis=1)


def if_feasible(values: Array, excesses: Array) -> Array:
    return np.where((excesses <= 0).all(axis=1), values, np.nan)


def regrets(values: Array, reference: Reference) -> Array:
    """``values`` has an entry for each case, and NaN where the answer was unusable."""
    gaps = np.maximum(values - reference.best, 0)
    return gaps if reference.penalty is None else np.fmin(gaps, reference.penalty)


def summary(values: Any, reference: Reference) -> Scores:
    """Return the mean regret, its 95 % quantile, and the share of answers that truly work."""
    values = np.array(values, dtype=np.float64)
    each = regrets(values, reference)
    return {
        "regret": float(each.mean()),
        "tail": float(np.quantile(each, 0.95)),
        "feasible": float(np.isfinite(values).mean()),
    }


def score(family: Family, answer: Answer) -> Scores:
    """Return the ``summary``, each case's value, and how often the intervals held the truth.

    The interval score is the mean width, plus 20 times the distance of a truth outside.
    """
    reference, values, covered, widths = Reference.load(family.name), [], [], []
    for weights in weights_of(family):
        x, interval = answer(reference.tasks, weights)
        costs, excesses = evaluate(family, x, reference.tasks)
        found = scalarised(costs, weights, reference.ideal, reference.nadir)
        values += if_feasible(found, excesses).tolist()
        if interval is not None:
            low, high = (np.reshape(end, costs.shape) for end in interval)
            truth = costs * family.signs
            covered += ((low <= truth) & (truth <= high))[np.isfinite(truth)].tolist()
            missed = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
            widths += (high - low + 20 * missed)[np.isfinite(truth)].tolist()
    coverage = float(np.mean(covered)) if covered else None
    interval_score = float(np.mean(widths)) if widths else None
    found = {"coverage": coverage, "interval_score": interval_score, "values": values}
    return summary(values, reference) | found
