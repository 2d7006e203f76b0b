"""Other ways to state a family: with formulas, or with a cheap level beside the true one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pmto
from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family

LEVELS = {"coarse": 0.1, "fine": 1}
# From the family, its function, the solutions, the tasks and a generator, to the cheap results.
Cheap = Callable[[Family, Callable[..., Columns], Columns, Columns, np.random.Generator], Columns]


def _coarse(family: Family, function: Any, x: Columns, task: Columns, rng: Any) -> Columns:
    return function(x, task, coarse=True)


def _noise(family: Family, function: Any, x: Columns, task: Columns, rng: Any) -> Columns:
    count = len(next(iter(x.values())))
    return {name: rng.standard_normal(count) for name in family.objectives}


def _elsewhere(family: Family, function: Any, x: Columns, task: Columns, rng: Any) -> Columns:
    """The truth, at a solution that lies a quarter of each range further, or at its end."""
    ranges = {name: (p.low, p.high) for name, p in family.solution.items()}
    moved = {n: np.minimum(x[n] + (high - low) / 4, high) for n, (low, high) in ranges.items()}
    return function(moved, task)


def _understated(family: Family, function: Any, x: Columns, task: Columns, rng: Any) -> Columns:
    found = function(x, task)
    return {name: values * (0.8 if name in family.limits else 1) for name, values in found.items()}


def with_level(cheap: Cheap, family: Family, seed: int) -> pmto.Problem:
    function, rng = family.function(seed), np.random.default_rng([seed, 1])

    def at_level(x: Columns, task: Columns, fidelity: str) -> Columns:
        return function(x, task) if fidelity == "fine" else cheap(family, function, x, task, rng)

    goal = family.goal(family.limits)
    return pmto.Problem(at_level, task=dict(family.whole_task), fidelities=LEVELS, **goal)


VARIANTS: dict[str, Callable[[Family, int], pmto.Problem]] = {
    "formulas": Family.problem_with_formulas,
    "coarse": partial(with_level, _coarse),
    "noise": partial(with_level, _noise),
    "elsewhere": partial(with_level, _elsewhere),
    "understated": partial(with_level, _understated),
}
