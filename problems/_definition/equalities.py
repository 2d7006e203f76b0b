"""Linear equalities among known constraints, such as shares that sum to 1.

Chance never meets one, so solutions are projected onto them. Throughout, ``x`` is (n, S) and
``tasks`` (n, T), both as codes.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from pmto.problems._definition.expressions import Condition, rule_source
from pmto.problems._formulas import Source
from pmto.problems._spaces import Array, Integer, Real, Space

N_SAMPLES = 64  # Points at which linearity is tested.
TOLERANCE = 1e-13  # Of the size of an equation's terms: some hundred rounding errors.
CURVED = 1e-9  # A midpoint that is off by more, as a share of that size, shows a curve.
MOST_ROUNDS = 40  # A round of projection ends at the solution, or puts a variable on its bound.


@dataclass(frozen=True)
class Equation:
    """``residual`` is the left side less the right. It is linear in the solution's ``columns``."""

    residual: Callable[[Array, Array], Array]
    columns: frozenset[int]
    tolerance: float


def read_rule(text: str, solution: Space, task: Space) -> tuple[list[Condition], list[Equation]]:
    """Return the linear equalities that a rule always demands, after its other conditions.

    An equality that is not linear is refused, unless it is among listed values alone.
    """
    source = rule_source(text)
    whole, others, equations = Condition(source, source.tree, solution, task), [], []
    for part in _conjuncts(source.tree):
        if equation := _equation(source, part, solution, task):
            equations.append(equation)
        else:
            others.append(part)
    if not equations:
        return [whole], []
    rest = ast.BoolOp(ast.And(), others)
    return [Condition(source, rest, solution, task)] if others else [], equations


def _conjuncts(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        return [part for value in node.values for part in _conjuncts(value)]
    if isinstance(node, ast.Compare):
        pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
        return [ast.Compare(left, [op], [right]) for op, (left, right) in pairs]
    return [node]


def _equation(source: Source, node: ast.expr, solution: Space, task: Space) -> Equation | None:
    if not (isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq)):
        return None
    left, right = source.spelling(node.left), source.spelling(node.comparators[0])
    try:
        residual = Condition(
            source, ast.Compare(node.left, [ast.LtE()], node.comparators), solution, task
        )
    except ValueError:
        return None  # It compares an option that is no number.
    rng = np.random.default_rng(0)
    x, other = (solution.from_unit(rng.random((N_SAMPLES, len(solution)))) for _ in range(2))
    tasks = task.from_unit(rng.random((N_SAMPLES, len(task))))

    def towards_other(columns: Sequence[int], share: float) -> Array:
        moved = x.copy()
        moved[:, columns] += share * (other - x)[:, columns]
        return residual(moved, tasks)

    ranges = [j for j, p in enumerate(solution.parameters) if isinstance(p, Real | Integer)]
    here = residual(x, tasks)
    with np.errstate(all="ignore"):
        rises = {j: np.nan_to_num(towards_other([j], 1) - here, nan=1) for j in ranges}
        used = [j for j in ranges if rises[j].any()]
        size = np.nan_to_num(np.abs(here)).max() + sum(
            np.abs(rises[j]).max() / np.abs(other - x)[:, j].max() * np.abs(x[:, j]).max()
            for j in used
        )
        smooth = [j for j in used if solution.parameters[j].n_values == np.inf]
        for columns in (used, smooth):
            bend = towards_other(columns, 0.5) - (here + towards_other(columns, 1)) / 2
            if (np.abs(bend) <= CURVED * size).all():
                return Equation(residual, frozenset(columns), TOLERANCE * float(size))
    if not smooth:
        return None
    spread = np.std(finite) if len(finite := here[np.abs(here) < 1e150]) else 1
    raise ValueError(
        f"the known constraint '{left} == {right}' is an equality that is not linear in "
        f"{', '.join(solution.names[j] for j in smooth)}. Remove one of them from the solution and "
        "compute it in your simulator, or allow a band, as in "
        f"'abs({left} - ({right})) <= {0.01 * spread:.1g}'"
    )


class Equalities:
    def __init__(self, equations: list[Equation], solution: Space) -> None:
        self._equations = equations
        self._columns = sorted(frozenset().union(*(each.columns for each in equations)))
        self._parameters: list[Any] = [solution.parameters[j] for j in self._columns]
        self._low, self._high = solution.code_bounds[:, self._columns]

    def as_inequalities(self) -> list[Callable[[Array, Array], Array]]:
        """Return two functions for each equality, both at most 0 where it holds."""

        def excess(equation: Equation, side: int, x: Array, tasks: Array) -> Array:
            return side * equation.residual(x, tasks) - equation.tolerance

        return [partial(excess, each, side) for each in self._equations for side in (1, -1)]

    @cached_property
    def _tolerances(self) -> Array:
        return np.array([each.tolerance or 1.0 for each in self._equations])

    def _residuals(self, x: Array, tasks: Array) -> Array:
        """Return (n, equations), in tolerances."""
        columns = [each.residual(x, tasks) for each in self._equations]
        return np.nan_to_num(np.column_stack(columns) / self._tolerances, posinf=0, neginf=0)

    def met(self, x: Array, tasks: Array) -> Array:
        """Return solutions nearby that meet the equalities, or else come as near as they can.

        Variables with steps are rounded one at a time, and the others make up for each.
        """
        free = np.ones(len(self._columns), dtype=bool)
        x = self._projected(x.copy(), tasks, free)
        for place, parameter in enumerate(self._parameters):
            if parameter.spacing:
                column, free[place] = self._columns[place], False
                x[:, column] = parameter.nearest(x[:, column])
                x = self._projected(x, tasks, free)
        return x

    def _slopes(self, x: Array, tasks: Array) -> Array:
        """Return (n, equations, columns): each residual's rise over each variable's range."""
        ends = np.tile(x, (2, len(self._columns), 1, 1))
        for place, column in enumerate(self._columns):
            ends[0, place, :, column], ends[1, place, :, column] = (
                self._low[place],
                self._high[place],
            )
        at = np.tile(tasks, (2 * len(self._columns), 1))
        low, high = self._residuals(ends.reshape(len(at), -1), at).reshape(*ends.shape[:3], -1)
        return (high - low).transpose(1, 2, 0)

    def _projected(self, x: Array, tasks: Array, free: np.ndarray) -> Array:
        """Take least-squares steps, without the variables that a bound holds back."""
        rows = np.arange(len(x))
        for _ in range(MOST_ROUNDS if free.any() else 0):
            residuals = self._residuals(x[rows], tasks[rows])
            unmet = np.abs(residuals).max(axis=1) > 0.01  # Well inside the tolerance.
            if not len(rows := rows[unmet]):
                break
            here, slopes = x[np.ix_(rows, self._columns)], self._slopes(x[rows], tasks[rows])
            movable = np.tile(free, (len(rows), 1))
            for _ in self._columns:
                inverse = np.linalg.pinv(slopes * movable[:, None], rcond=1e-12)
                step = -(inverse @ residuals[unmet, :, None])[..., 0] * movable
                held = np.where(step < 0, here <= self._low, (step > 0) & (here >= self._high))
                if not held.any():
                    break
                movable &= ~held
            aim = here + step * (self._high - self._low)
            moved = np.clip(aim, self._low, self._high)
            x[np.ix_(rows, self._columns)] = moved
            # A full step that leaves most of the residual has found the least that there is.
            left = residuals[unmet] + (slopes @ step[..., None])[..., 0]
            gains = np.square(left).sum(axis=1) < 0.999 * np.square(residuals[unmet]).sum(axis=1)
            if not len(
                rows := rows[(moved != here).any(axis=1) & (gains | (moved != aim).any(axis=1))]
            ):
                break
        return x
