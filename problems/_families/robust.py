"""Problems of robust design. The solution is the design, and the task is the disturbance."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from pmto.problems._definition import Problem, declaration_of
from pmto.problems._families.synthetic import Columns, stack
from pmto.problems._spaces import Array, Real

Formula = Callable[[Array, Array], Array]


def _published_truss(design: Array, disturbance: Array) -> Array:
    a, b = 2 + 98 * np.clip(design + 0.1 * disturbance - 0.05, 0, 1)[:2]
    long = np.sqrt(15 + b**2)
    return 10 * (a * long + b**2) + 2e-4 * long / (a * np.sqrt(b**2 - 1))


def _truss(design: Array, disturbance: Array) -> Array:
    left, right = design + disturbance
    across = (left**2 - right**2 + 25) / 10
    forces = np.array([(5 - across) * left, across * right]) / (5 * np.sqrt(left**2 - across**2))
    return (left + right) / 10 + 0.05 * (forces**2 * [left, right]).sum(axis=0)


def _saddle(design: Array, disturbance: Array) -> Array:
    return ((design - 5) ** 2 - (disturbance - 5) ** 2)[0]


def _planes(design: Array, disturbance: Array) -> Array:
    return 3 + np.minimum(0.3 * disturbance - 0.2 * design, 0.2 * design - 0.1 * disturbance)[0]


def _damped_sine(design: Array, disturbance: Array) -> Array:
    return (np.sin(design - disturbance) / np.hypot(design, disturbance))[0]


def _damped_cosine(design: Array, disturbance: Array) -> Array:
    radius = np.hypot(design, disturbance)[0]
    return np.cos(radius) / (radius + 10)


def _narrow_well(design: Array, disturbance: Array) -> Array:
    z = design + disturbance
    return -(np.exp(-((z - 0.2) ** 2) / 0.002) + 0.7 * np.exp(-((z - 0.7) ** 2) / 0.05)).sum(axis=0)


def _by_columns(formula: Formula, design: Columns, disturbance: Columns) -> Array:
    return formula(stack(design).T, stack(disturbance).T)


def _robust(formula: Formula, size: int, design: Real, disturbance: Real, /) -> Problem:
    problem = Problem(
        partial(_by_columns, formula),
        solution={f"design{index + 1}": design for index in range(size)},
        task={f"disturbance{index + 1}": disturbance for index in range(size)},
        vectorized=True,
    )
    declaration_of(problem).robust = True
    return problem


_UNIT, _TEN, _ABOVE_ZERO = Real(0, 1), Real(0, 10), Real(1e-9, 10)
ROBUST = {
    "truss": (
        partial(_robust, _truss, 2, Real(2.7, 6, unit="m"), Real(-0.15, 0.15, unit="m")),
        "two bars whose lengths may be off",
    ),
    "truss-published": (
        partial(_robust, _published_truss, 3, _UNIT, _UNIT),
        "the truss of the PMTO authors' code",
    ),
    "saddle": (partial(_robust, _saddle, 1, _TEN, _TEN), "a quadratic saddle"),
    "planes": (partial(_robust, _planes, 1, _TEN, _TEN), "the lower of two planes"),
    "damped-sine": (
        partial(_robust, _damped_sine, 1, _ABOVE_ZERO, _ABOVE_ZERO),
        "waves that are steep at the origin",
    ),
    "damped-cosine": (
        partial(_robust, _damped_cosine, 1, _TEN, _TEN),
        "rings whose worst case jumps",
    ),
    "narrow-well": (
        partial(_robust, _narrow_well, 2, _UNIT, Real(-0.05, 0.05)),
        "the nominal optimum is a trap",
    ),
}
