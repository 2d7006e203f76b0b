"""A family of tasks: a simulator's raw outputs, and the cheap formulas that judge them."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import wraps
from importlib.util import find_spec
from typing import Any

import numpy as np

import pmto
from benchmarks.outside.cube import Array, Columns, Parameter, Space

Point = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Family:
    """``simulate(x, task)`` takes columns, and returns raw outputs of shape (n,) or (n, length).

    A row that failed is NaN. A ``noisy`` simulator also takes ``seed``, a column of integers.
    ``targets`` are task parameters that the simulator never sees. ``formulas(values)`` gets the
    outputs, ``x``, the task and the targets by name, and returns further outputs.
    ``objectives`` gives each one's direction. ``limits`` are one-sided, and hold for every entry
    of a list. ``needs`` is the module that simulates, or the program. ``texts`` says the same as
    ``formulas`` in pmto's own language, with ``worst_<name>`` for each list that has a limit.
    If it ``has_coarse``, ``simulate`` takes ``coarse=True`` for a cheaper, rougher form.
    """

    name: str
    needs: str
    solution: Space
    task: Space
    simulate: Callable[..., Columns]
    objectives: Mapping[str, str]
    targets: Space = field(default_factory=dict)
    formulas: Callable[[Columns], Columns] | None = None
    texts: Mapping[str, str] = field(default_factory=dict)
    limits: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    can_fail: bool = False
    noisy: bool = False
    has_coarse: bool = False

    @property
    def installed(self) -> bool:
        return bool(find_spec(self.needs) or shutil.which(self.needs))

    @property
    def whole_task(self) -> Space:
        return {**self.task, **self.targets}

    @property
    def signs(self) -> Array:
        """What turns each objective into a cost."""
        return np.array([{"minimize": 1.0, "maximize": -1.0}[d] for d in self.objectives.values()])

    @property
    def text_limits(self) -> dict[str, tuple[float | None, float | None]]:
        """The limits as they apply to ``texts``: each is on one number."""
        return {
            f"worst_{name}" if f"worst_{name}" in self.texts else name: limit
            for name, limit in self.limits.items()
        }

    def outputs(self, x: Columns, task: Columns, seed: Any = 0, coarse: bool = False) -> Columns:
        """Return the raw outputs and the formulas' results. ``task`` includes the targets."""
        raw = self._raw(x, task, seed, coarse)
        return {**raw, **(self.formulas({**x, **task, **raw}) if self.formulas else {})}

    def _raw(self, x: Columns, task: Columns, seed: Any, coarse: bool = False) -> Columns:
        options = ({"seed": seed} if self.noisy else {}) | ({"coarse": True} if coarse else {})
        return self.simulate(x, {name: task[name] for name in self.task}, **options)

    def costs(self, outputs: Columns) -> Array:
        """Return shape (n, objectives); lower is better."""
        return np.column_stack([outputs[name] for name in self.objectives]) * self.signs

    def excesses(self, outputs: Columns) -> Array:
        """Return how far each limited number lies beyond its limit, as a share of that limit."""
        parts = [np.empty((len(self.costs(outputs)), 0))]
        for name, (low, high) in self.limits.items():
            beyond = outputs[name] - high if low is None else low - outputs[name]
            parts.append(beyond / (abs(high if low is None else low) or 1))
        return np.column_stack(parts)

    def function(self, seed: int) -> Callable[..., Columns]:
        """Return what a method may call: one number for each objective and each limit."""
        rng = np.random.default_rng(seed)

        def folded(x: Columns, task: Columns, coarse: bool = False) -> Columns:
            count = len(next(iter(x.values())))
            outputs = self.outputs(x, task, rng.integers(2**32, 2**63, count), coarse)
            found = {name: outputs[name] for name in self.objectives}
            for name, (low, _) in self.limits.items():
                entries = outputs[name].reshape(count, -1)
                found[name] = entries.max(axis=1) if low is None else entries.min(axis=1)
            return found

        return folded

    def problem(self, seed: int = 0) -> pmto.Problem:
        """Return the family with its cost as one number. ``seed`` sets the simulator's noise."""
        return pmto.Problem(
            self.function(seed), task=dict(self.whole_task), **self.goal(self.limits)
        )

    def problem_with_formulas(self, seed: int = 0) -> pmto.Problem:
        """Return the family as its raw outputs, with formulas and targets."""
        rng = np.random.default_rng(seed)

        def raw(x: Columns, task: Columns) -> Columns:
            return self._raw(x, task, rng.integers(2**32, 2**63, len(next(iter(x.values())))))

        stated = {"formulas": dict(self.texts), "targets": dict(self.targets) or None}
        return pmto.Problem(raw, task=dict(self.task), **stated, **self.goal(self.text_limits))

    def goal(self, limits: Mapping[str, Any]) -> dict[str, Any]:
        """Return the arguments of a ``Problem`` that do not depend on how its tasks are stated."""
        names, directions = list(self.objectives), list(self.objectives.values())
        return {
            "solution": dict(self.solution),
            "objective": names if len(names) > 1 else names[0],
            "direction": directions if len(names) > 1 else directions[0],
            "constraints": dict(limits) or None,
            "vectorized": True,
        }


def by_row(simulate: Callable[..., Point]) -> Callable[..., Columns]:
    """Let a simulator of one point take columns."""

    @wraps(simulate)
    def over_rows(x: Columns, task: Columns, **options: Any) -> Columns:
        count = len(next(iter(x.values())))
        options = {name: np.broadcast_to(value, count) for name, value in options.items()}
        results = [simulate(_row(x, i), _row(task, i), **_row(options, i)) for i in range(count)]
        return {name: np.array([result[name] for result in results]) for name in results[0]}

    return over_rows


def numbered(name: str, count: int, parameter: Parameter) -> dict[str, Parameter]:
    """Return ``name_1`` to ``name_<count>``, all with one range."""
    return {f"{name}_{i + 1}": parameter for i in range(count)}


def stacked(values: Point, names: Iterable[str]) -> Array:
    """Return the named values along a new last axis."""
    return np.stack([values[name] for name in names], axis=-1)


def listed(items: Iterable[object]) -> str:
    """Return names or numbers as a list in a formula's text."""
    return f"[{', '.join(map(str, items))}]"


def _row(columns: Columns, i: int) -> Point:
    return {name: column[i] for name, column in columns.items()}
