"""Tasks with the full model's answers, which a policy or a table is fitted to or checked on."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pmto._core import distinct_rows
from pmto._distil.judge import FullModel, Judge
from pmto._distil.variables import Variables
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array, Space

RIM = 0.04  # So much of the draws falls on each face of the range, where errors are largest.
LIKELY = 0.5
HOPELESS_WEIGHT = 0.02
ACTIVE, CURVATURE_STEP, LEAST_CURVATURE = 1e-3, 0.01, 1e-3
LARGEST_MULTIPLIER = 30.0


@dataclass(frozen=True, eq=False)
class Examples:
    tasks: Array  # (n, T), as codes
    cases: Array  # (n, ...), as the judge takes them
    x: Array  # (n, S): the full model's answers
    values: Array  # (n, 1 + L): the judge's, for those
    feasible: Array  # (n,): their probability of meeting the limits, or 1 if unknown
    allowed: Mask  # (n,): whether they meet the known constraints
    multipliers: Array  # (n, L): what each limit costs there
    curvature: Array  # (n, S, S): of the Lagrangian, made positive definite
    weights: Array  # (n,)

    @classmethod
    def of(
        cls, model: FullModel, judge: Judge, weights: Array, tasks: Array, *, to_fit: bool = True
    ) -> Examples:
        """Query the full model at ``tasks`` (n, T), under the objectives' ``weights`` (M,)."""
        space, preferences = model.definition.solution, np.tile(weights, (len(tasks), 1))
        codes, allowed = model.solve(tasks, preferences)
        cases = judge.cases(model.definition.task.to_features(tasks), preferences)
        x, rows = space.to_unit(codes), np.hstack([space.to_features(codes), cases])
        feasible = np.nan_to_num(model.feasible(codes, tasks), nan=1)
        multipliers, curvature = np.zeros((len(x), len(judge.on_failure))), np.empty((len(x), 0, 0))
        if to_fit:
            multipliers, curvature = _second_order(judge, Variables(space), rows)
        importance = np.where(feasible < LIKELY, HOPELESS_WEIGHT, 1.0) * allowed
        return cls(
            tasks,
            cases,
            x,
            judge.values(rows),
            feasible,
            allowed,
            multipliers,
            curvature,
            importance,
        )

    @property
    def hopeless(self) -> Mask:
        return (self.feasible < LIKELY) | ~self.allowed

    def __len__(self) -> int:
        return len(self.tasks)

    def __getitem__(self, rows: Any) -> Examples:
        return Examples(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: Examples) -> Examples:
        names = [field.name for field in fields(self)]
        return Examples(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    def mean(self, each: Array) -> float:
        return float(self.weights @ each / max(self.weights.sum(), 1e-100))

    def lent_to(self, tasks: Array, space: Space) -> Examples:
        """Let the nearest example stand in at each of ``tasks`` (n, T), which costs no query."""
        from scipy.spatial import KDTree

        features = space.to_features(tasks)
        near = self[KDTree(space.to_features(self.tasks)).query(features)[1]]
        cases = np.hstack([features, near.cases[:, features.shape[1] :]])
        return replace(near, tasks=tasks, cases=cases)


def drawn_tasks(
    space: Space, bounds: Array, count: int, rng: np.random.Generator, rim: float = RIM
) -> Array:
    """Return up to ``count`` distinct, evenly spread tasks within the codes ``bounds`` (2, T)."""
    from scipy.stats import qmc

    unit = qmc.Sobol(len(space), rng=rng).random_base2((count - 1).bit_length())[:count]
    low, high = np.where(bounds == space.code_bounds, [[0], [1]], space.to_unit(bounds))
    unit = np.clip((unit - rim) / (1 - 2 * rim), 0, 1)
    return distinct_rows(np.clip(space.from_unit(low + unit * (high - low)), *bounds))


def _second_order(judge: Judge, variables: Variables, rows: Array) -> tuple[Array, Array]:
    """Return the multipliers that make the answers stationary, and the Lagrangian's curvature."""
    size, x = judge.n_ordered, rows[:, : judge.n_ordered]
    values, gradients = judge.linearised(rows)
    loose = (x > 0) & (x < 1)
    normals = gradients[:, 1:] * loose[:, None] * (values[:, 1:, None] > -ACTIVE)
    multipliers = -(np.linalg.pinv(normals.mT, rcond=1e-3) @ gradients[:, 0, :, None])[..., 0]
    multipliers = multipliers.clip(0, LARGEST_MULTIPLIER)
    prices = np.column_stack([np.ones(len(x)), multipliers])[:, None]
    hessians = np.empty((len(x), size, size))
    for j in range(size):
        moved, step = rows.copy(), np.where(x[:, j] < 0.5, CURVATURE_STEP, -CURVATURE_STEP)
        moved[:, j] += step
        hessians[:, j] = (prices @ (judge.linearised(moved)[1] - gradients))[:, 0] / step[:, None]
    sizes, axes = np.linalg.eigh(np.nan_to_num(hessians + hessians.mT) / 2)
    sizes = np.abs(sizes) + LEAST_CURVATURE * np.abs(gradients[:, 0]).sum(axis=1)[:, None]
    return multipliers, variables.by_variable(
        variables.by_variable(axes * sizes[:, None] @ axes.mT).mT
    )
