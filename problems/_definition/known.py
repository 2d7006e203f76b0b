"""Known constraints: cheap conditions on a solution and its task, which nothing may break."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmto.problems._base import native
from pmto.problems._definition.equalities import Equalities, read_rule
from pmto.problems._definition.expressions import step
from pmto.problems._definition.goal import describe_error
from pmto.problems._spaces import Array, Choice, Fixed, Space

Rule = str | Callable[[Any, Any], Any]
KnownConstraints = Rule | Sequence[Rule]
Test = Callable[[Array, Array], Array]
Mask = NDArray[np.bool_]
POOL_SIZE, NEWTON_STEPS, HALVINGS, DIFFERENCE, INSET = 512, 20, 14, 1e-6, 1e-7
ROWS_AT_ONCE, HUGE = 512, 1e100
ABSENT = (
    "a known constraint is a Python function, which a file cannot hold. Pass known_constraints= "
    "again, to Study, optimize or TaskModel.load. Text such as 'a + b <= 1' is saved"
)


def _even_pool(size: int) -> Array:
    return np.random.default_rng(0).random((POOL_SIZE, size))


def _pool_near_bounds(size: int) -> Array:
    """Solutions in corners and on faces, where a tight limit on a sum leaves room."""
    rng, part = np.random.default_rng(1), POOL_SIZE // 4
    shrunk = rng.random((part, size)) * np.linspace(0, 1, part)[:, None] ** 2
    return np.vstack([shrunk, 1 - shrunk, rng.beta(0.1, 0.1, (2 * part, size))])


@dataclass(frozen=True)
class InputConstraints:
    """A rule is ``None`` where a file once had a function."""

    rules: tuple[Rule | None, ...]
    solution: Space
    task: Space

    @classmethod
    def declare(
        cls, given: KnownConstraints | None, solution: Space, task: Space
    ) -> InputConstraints | None:
        rules = (
            tuple(given) if isinstance(given, list | tuple) else () if given is None else (given,)
        )
        for rule in rules:
            if not (isinstance(rule, str) or callable(rule)):
                raise ValueError(
                    "a known constraint is text such as 'height <= 5 * width', or a function of "
                    f"(x, task), but got {rule!r}"
                )
        known = cls(rules, solution, task)
        known._tests  # noqa: B018
        return known if rules else None

    def to_json(self) -> list[str | None]:
        return [rule if isinstance(rule, str) else None for rule in self.rules]

    def __getstate__(self) -> dict[str, Any]:
        return {"rules": self.rules, "solution": self.solution, "task": self.task}

    def __str__(self) -> str:
        return "; ".join("a function" if rule is None else rule for rule in self.to_json())

    @cached_property
    def _parts(self) -> tuple[list[Test], Equalities | None]:
        if None in self.rules:
            raise ValueError(ABSENT)
        tests: list[Test] = []
        equations = []
        for rule in self.rules:
            if isinstance(rule, str):
                others, found = read_rule(rule, self.solution, self.task)
                tests += others
                equations += found
            else:
                tests.append(partial(self._ask, rule))
        return tests, Equalities(equations, self.solution) if equations else None

    @property
    def equalities(self) -> Equalities | None:
        return self._parts[1]

    @property
    def n_inequalities(self) -> int:
        return len(self._parts[0])

    @cached_property
    def _tests(self) -> list[Test]:
        return self._parts[0] + (self.equalities.as_inequalities() if self.equalities else [])

    @property
    def n_tests(self) -> int:
        """How many functions ``excess`` has: the inequalities, and then two for each equality."""
        return len(self._tests)

    def _ask(self, function: Any, x: Array, tasks: Array) -> Array:
        excess = np.empty(len(x))
        for row, pair in enumerate(
            zip(map(self.solution.point, x), map(self.task.point, tasks), strict=True)
        ):
            try:
                result = native(function(*pair))
            except Exception as error:
                raise ValueError(
                    f"a known constraint raised {describe_error(error)}, at {pair}"
                ) from error
            if not isinstance(result, Real | np.bool_):
                raise ValueError(
                    "a known constraint must return True or False, or a number that is at most 0 "
                    f"where it holds, but returned {result!r}"
                )
            excess[row] = step(result) if isinstance(result, bool | np.bool_) else result
        return excess

    def excess(self, x: Array, tasks: Array, rule: int) -> Array:
        return np.clip(np.nan_to_num(self._tests[rule](x, tasks), nan=HUGE), -HUGE, HUGE)

    def _from_unit(self, unit: Array, tasks: Array) -> Array:
        """A point stands for the nearest one that meets the equalities, so searches keep them."""
        x = self.solution.from_unit(unit)
        return self.equalities.met(x, tasks) if self.equalities else x

    def _excesses(self, unit: Array, tasks: Array) -> Array:
        x = self._from_unit(unit, tasks)
        return np.column_stack([self.excess(x, tasks, rule) for rule in range(self.n_tests)])

    def allows(self, x: Array, tasks: Array) -> Mask:
        return np.all([self.excess(x, tasks, rule) <= 0 for rule in range(self.n_tests)], axis=0)

    def _allows_unit(self, unit: Array, tasks: Array) -> Mask:
        return self.allows(self._from_unit(unit, tasks), tasks)

    def repaired(self, x: Array, tasks: Array) -> tuple[Array, Mask]:
        """Move each solution to an allowed one nearby; mark the rows for which there is one.

        A row's result depends on nothing else.
        """
        x, allowed = x.copy(), self.allows(x, tasks)
        broken = np.flatnonzero(~allowed)
        for start in range(0, len(broken), ROWS_AT_ONCE):
            rows = broken[start : start + ROWS_AT_ONCE]
            wanted, at = self.solution.to_unit(x[rows]), tasks[rows]
            unit = self._projected(wanted, at)
            for pool in (_even_pool, _pool_near_bounds):
                if not (lost := ~self._allows_unit(unit, at)).any():
                    break
                inside = self._drawn(pool(unit.shape[1]), wanted[lost], at[lost])
                unit[lost] = self._approached(wanted[lost], inside, at[lost])
            x[rows] = self._from_unit(unit, at)
            allowed[rows] = self.allows(x[rows], at)
        return x, allowed

    @cached_property
    def _differences(self) -> Array:
        """A parameter with steps shows a slope only over a move that reaches its next value."""
        steps = np.full(len(self.solution), DIFFERENCE)
        for column, parameter in enumerate(self.solution.parameters):
            if isinstance(parameter, Choice):
                widest = parameter.is_ordered / parameter.n_values
            elif isinstance(parameter, Fixed) or not parameter.spacing:
                continue
            else:  # On a log scale, the lowest value has the widest share.
                halves = parameter.code_bounds[0] + parameter.spacing * np.array([-0.5, 0.5])
                widest = np.ptp(parameter.to_unit(halves))
            steps[column] = np.clip(widest, DIFFERENCE, 0.5)
        return steps

    def _projected(self, unit: Array, tasks: Array) -> Array:
        """Take Newton steps on the rule that is farthest from holding."""
        unit, rows, size = unit.copy(), np.arange(len(unit)), unit.shape[1]
        for attempt in range(NEWTON_STEPS):
            excess = self._excesses(unit[rows], tasks[rows])
            rows, excess = rows[excess.max(axis=1) > 0], excess[excess.max(axis=1) > 0]
            if not len(rows):
                break
            here, steps = unit[rows], np.where(unit[rows] < 0.5, 1, -1) * self._differences
            moved = (here[:, None] + steps[:, None] * np.eye(size)).reshape(-1, size)
            rises = self._excesses(moved, tasks[rows].repeat(size, axis=0)).reshape(
                len(rows), size, -1
            )
            slopes = ((rises - excess[:, None]) / steps[..., None]).swapaxes(1, 2)
            slopes *= np.where(slopes > 0, here[:, None] > 0, here[:, None] < 1)
            steepness = np.sqrt(np.square(slopes).sum(axis=2))
            distances = np.where(
                (steepness > 0) & (excess > 0), excess / np.maximum(steepness, 1 / HUGE), 0
            )
            worst = np.arange(len(rows)), distances.argmax(axis=1)
            # Longer steps get out of a sharp corner, where two rules undo each other's steps.
            length = np.minimum(
                distances[worst] * (1 if attempt < 3 else 1.6) + INSET * 1.5**attempt, 0.5
            )
            downhill = -slopes[worst] / np.maximum(steepness[worst], 1 / HUGE)[:, None]
            unit[rows] = np.clip(here + downhill * length[:, None], 0, 1)
            rows = rows[distances[worst] > 0]
            if not len(rows):
                break
        return unit

    def _drawn(self, pool: Array, wanted: Array, tasks: Array) -> Array:
        """Return the nearest allowed one of a fixed pool of solutions, or else a last try."""
        order = np.array([np.square(pool - row).sum(axis=1).argsort() for row in wanted])
        found, rows = np.empty_like(wanted), np.arange(len(wanted))
        least = np.full(len(wanted), np.inf)
        for part in np.array_split(order, [4, 16, 64, 192], axis=1):
            options, at = pool[part[rows]], tasks[rows].repeat(part.shape[1], axis=0)
            excess = self._excesses(options.reshape(len(at), -1), at)
            excess = np.maximum(excess, 0).sum(axis=1).reshape(len(rows), -1)
            better = excess.min(axis=1) < least[rows]
            found[rows[better]] = options[better, excess.argmin(axis=1)[better]]
            least[rows] = np.minimum(least[rows], excess.min(axis=1))
            if not len(rows := rows[least[rows] > 0]):
                return found
        found[rows] = self._projected(found[rows], tasks[rows])
        return found

    def _approached(self, wanted: Array, inside: Array, tasks: Array) -> Array:
        outside = wanted
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            allowed = self._allows_unit(middle, tasks)[:, None]
            inside, outside = np.where(allowed, middle, inside), np.where(allowed, outside, middle)
        return inside
