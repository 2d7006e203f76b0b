"""How a task model's answers, and its doubts, change with the task.

Throughout, ``tasks`` is (n, T) and ``x`` (n, S), both as codes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto._model import Predictor
from pmto.problems._spaces import Array, Choice, Space

SWEEP_POINTS = 25  # Enough for a smooth curve in a small panel.
NEIGHBOURS = 9  # Elites whose disagreement stands in for a surrogate's interval.
INFLUENCE_TASKS = 96  # Samples for each Sobol index; each costs an answer.
OFFSETS = np.geomspace(1e-3, 1, 13)  # Steps away from an answer, as shares of the range.
CONCEIVABLE = 0.05  # The least probability of being feasible.


def stops(space: Space, column: int, most: int) -> Array:
    """Return about ``most`` even codes of a parameter, with few digits; all, if it has few."""
    parameter, (low, high) = space.parameters[column], space.code_bounds[:, column]
    if parameter.n_values <= most or (isinstance(parameter, Choice) and not parameter.is_ordered):
        return parameter.every_code()
    codes = parameter.from_unit(np.linspace(0, 1, most))
    if isinstance(parameter, Choice) or getattr(parameter, "step", None):
        return np.unique(codes)
    gaps = np.maximum(np.gradient(codes), np.finfo(np.float64).tiny)
    digits = (1 - np.floor(np.log10(gaps))).astype(int).tolist()
    short = [round(code, count) for code, count in zip(codes.tolist(), digits, strict=True)]
    return np.unique(np.clip([low, *short[1:-1], high], low, high)) + 0.0


def middle_task(model: Predictor) -> Array:
    return model.task.from_features(model.trained_range.mean(axis=0)[None])[0]


def answers_at(model: Predictor, tasks: Array, weights: Any = None) -> Array:
    """Return the solutions' codes; NaN where the known constraints allow none."""
    x, allowed = model.solve(tasks, model.read_weights(weights, len(tasks)))
    return np.where(allowed[:, None], x, np.nan)


@dataclass(frozen=True)
class Sweep:
    """The answers ``x`` while one task parameter runs through its range."""

    model: Predictor
    column: int
    tasks: Array
    x: Array
    weights: Array

    @classmethod
    def of(cls, model: Predictor, column: int, at: Array, weights: Any = None) -> Sweep:
        codes = stops(model.task, column, SWEEP_POINTS)
        tasks = np.tile(at, (len(codes), 1))
        tasks[:, column] = codes
        x = answers_at(model, tasks, weights)
        return cls(model, column, tasks, x, model.read_weights(weights, len(tasks)))

    def band(self, variable: int) -> Array:
        """Return the lowest and highest codes of a variable that might do as well as the answer."""
        band, rows = np.full((2, len(self.x)), np.nan), np.isfinite(self.x[:, 0])
        if rows.any():
            by_elites = self.model.policy.kind == "elites"
            find = _among_neighbours if by_elites else _undecided
            unit = find(self.model, self.x[rows], self.tasks[rows], self.weights[rows], variable)
            band[:, rows] = self.model.solution.parameters[variable].from_unit(np.clip(unit, 0, 1))
        return band


def _undecided(model: Predictor, x: Array, tasks: Array, weights: Array, variable: int) -> Array:
    """Move one variable to each side, as long as its interval holds the answer's expected cost."""
    space, features = model.solution, model.task_features(tasks)
    expected = model.policy.intervals(space.to_features(x), features, weights)[..., 0]
    unit = space.to_unit(x)
    ends = np.tile(unit[:, variable], (2, 1))
    for end, side in zip(ends, (-1, 1), strict=True):
        rows = np.arange(len(x))
        for offset in OFFSETS:
            moved = unit[rows]
            moved[:, variable] = np.clip(moved[:, variable] + side * offset, 0, 1)
            codes = space.from_unit(moved)
            costs = model.policy.intervals(space.to_features(codes), features[rows], weights[rows])
            hopeful = (costs[..., 1] <= expected[rows]).all(axis=1)
            hopeful &= model.feasible(codes, tasks[rows]) >= CONCEIVABLE
            if known := model.definition.known:
                hopeful &= known.allows(codes, tasks[rows])
            end[rows[hopeful]] = moved[hopeful, variable]
            if not len(rows := rows[hopeful]):
                break
    return ends


def _neighbours(model: Predictor, tasks: Array, weights: Array) -> tuple[Array, Array]:
    """Return the nearest elites' solutions and costs, each moved along its trend to the task."""
    from scipy.spatial import KDTree

    table, features = model.policy.elite_table, model.task_features(tasks)
    assert table is not None
    around = KDTree(table.tasks).query(features, range(1, min(NEIGHBOURS, len(table.tasks)) + 1))[1]
    preference = int(np.square(table.weights - weights[0]).sum(axis=1).argmin())
    x, costs = (
        np.array([trend.at(preference, rows, features - table.tasks[rows]) for rows in around.T])
        for trend in (table.solutions, table.costs)
    )
    return x, costs


def _among_neighbours(
    model: Predictor, x: Array, tasks: Array, weights: Array, variable: int
) -> Array:
    space, features = model.solution, np.clip(_neighbours(model, tasks, weights)[0], 0, 1)
    unit = np.array([space.to_unit(space.from_features(each))[:, variable] for each in features])
    return np.quantile(unit, [0.05, 0.95], axis=0)


def interval_widths(model: Predictor, tasks: Array, x: Array, weights: Any = None) -> Array:
    """Return the width of the first objective's interval; for elites, their neighbours' spread.

    ``x`` are from ``answers_at``.
    """
    each = model.read_weights(weights, len(tasks))
    if model.policy.kind == "elites":
        low, high = np.quantile(_neighbours(model, tasks, each)[1][..., 0], [0.05, 0.95], axis=0)
        return high - low
    allowed = np.isfinite(x[:, 0])
    expected = model.expected(
        np.where(allowed[:, None], x, model.solution.code_bounds[0]), tasks, each
    )
    widths = (expected["high"] - expected["low"]).reshape(len(tasks), -1)[:, 0]
    return np.where(allowed, widths, np.nan)


def influence_shares(model: Predictor) -> Array:
    """Return two rows: each task parameter's share in the change of the solution, and of the value.

    These are Sobol's total effects by Jansen's estimator, scaled to sum to 1.
    """
    space, rng = model.task, np.random.default_rng(0)
    count = max(min(INFLUENCE_TASKS, 12 * INFLUENCE_TASKS // len(space)), 16)
    base, other = (space.from_unit(rng.random((count, len(space)))) for _ in range(2))
    redrawn = np.eye(len(space) + 1, len(space), -1, dtype=bool)[:, None]
    tasks = np.where(redrawn, other, base).reshape(-1, len(space))
    weights = model.read_weights(None, len(tasks))
    x, allowed = model.solve(tasks, weights)
    usable, shares = allowed.reshape(-1, count), np.zeros((2, len(space)))
    values = model.expected(x, tasks, weights)["value"].reshape(len(x), -1)
    sizes = np.abs(values).max(axis=0)
    scaled = model.solution.to_features(x), values / np.where(sizes > 0, sizes, 1)
    for share, table in zip(shares, scaled, strict=True):
        table = table.reshape(len(space) + 1, count, -1)
        share[:] = (np.square(table[1:] - table[0]).sum(axis=2) * usable[1:] * usable[0]).sum(
            axis=1
        )
    totals = shares.sum(axis=1, keepdims=True)
    return shares / np.where(totals > 0, totals, 1)
