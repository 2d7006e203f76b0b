"""What a study has found for each task, read from its history a block at a time."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmto._core.definition import Definition
from pmto._core.history import Evaluations, Ids
from pmto._core.keys import Keys, Lookup, row_keys
from pmto.problems._spaces import Array

MOST_CURVE_VALUES = 10**8


@dataclass(frozen=True, eq=False)
class Front:
    """One task's Pareto set and front, in the order of the first objective.

    ``x`` is a dict of columns if the solution has names, and otherwise rows. ``values`` has a
    row for each solution and a column for each objective. Both are empty if nothing is feasible.
    """

    task: Any
    x: Any
    values: Array

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False)
class Convergence:
    """``values[i, k]`` is the best feasible value of ``tasks[k]`` after ``evaluations[i]``.

    It is NaN until there is one. With several objectives, a third axis has the best of each.
    """

    tasks: list[Any]
    evaluations: Ids
    values: Array


@dataclass(frozen=True, eq=False)
class Transfer:
    """Who helped whom. In each matrix a row is the task that takes, and a column its source.

    ``made`` counts the transferred solutions that were evaluated. ``successes`` counts those that
    stayed in the population, or in EME-BI beat their parent. ``past_rates[i]`` were the ``rates``
    after ``evaluations[i]``.
    """

    tasks: list[Any]
    rates: Array
    made: np.ndarray
    successes: np.ndarray
    evaluations: np.ndarray
    past_rates: Array


@dataclass(frozen=True, eq=False)
class RobustDesign:
    """The design with the best worst case, that worst ``disturbance``, and the ``value`` there.

    The default method estimates the value with its surrogate. The others report a result.
    """

    design: Any
    disturbance: Any
    value: float
    study: Any = field(repr=False)


def best_rows(keys: Keys, scores: Array) -> Ids:
    """Return the rows that no other with their key beats; of equal rows, the first.

    That is the feasible and non-dominated ones, or else the one that violates least.
    ``keys`` is (n,) and ``scores`` (n, M + 1).
    """
    order = np.lexsort((*scores.T, keys))
    starts = np.flatnonzero(np.append(True, keys[order[1:]] != keys[order[:-1]])[: len(order)])
    if scores.shape[1] == 2 or not len(order):
        return order[starts]
    import moocore

    kept = []
    for rows in np.split(order, starts[1:]):
        feasible = rows[scores[rows, -1] == 0]
        many = len(feasible) > 1
        kept.append(feasible[moocore.is_nondominated(scores[feasible, :-1])] if many else rows[:1])
    return np.concatenate(kept)


@dataclass(frozen=True)
class Elites:
    """The best trials of each task that has worked, task by task.

    ``groups`` numbers the tasks: first those of a given list, and then as they first worked.
    """

    ids: Ids
    groups: Ids
    points: Array
    scores: Array

    @classmethod
    def of(cls, definition: Definition, evaluations: Evaluations, listed: Array | None) -> Elites:
        parts, evaluations = [], evaluations.scored()
        for block in evaluations.blocks() if len(evaluations) else [evaluations]:
            rows = np.flatnonzero(block.ok)
            rows = rows[block.ids[rows].argsort(kind="stable")]
            keys = row_keys(definition.split(block.points)[1])[rows]
            scores = definition.scores(block.points, block.values)[rows]
            distinct, first = np.unique(keys, return_index=True)
            best, ids = best_rows(keys, scores), block.ids[rows]
            firsts = ids[first[distinct.searchsorted(keys[best])]]
            parts.append((ids[best], keys[best], scores[best], firsts))
        ids, keys, scores, firsts = map(np.concatenate, zip(*parts, strict=True))
        distinct, groups = np.unique(keys, return_inverse=True)
        ranks = np.full(len(distinct), np.iinfo(np.int64).max)
        np.minimum.at(ranks, groups, firsts)
        if listed is not None:
            places = Lookup(row_keys(listed))(distinct)
            ranks = np.where(places >= 0, places - len(listed), ranks)
        best = best_rows(keys, scores)
        best = best[np.lexsort((scores[best, 0], ranks[groups[best]]))]
        groups = np.unique(ranks[groups[best]], return_inverse=True)[1]
        return cls(ids[best], groups, evaluations.history.points[ids[best]], scores[best])

    @property
    def starts(self) -> Ids:
        """Each task's first row."""
        return np.flatnonzero(np.diff(self.groups, prepend=-1))


def front_of(definition: Definition, task: Array, points: Array, scores: Array) -> Front:
    """Return the feasible ones of a task's best ``points`` (n, W), by ``scores`` (n, M + 1)."""
    space, goal = definition.solution_at(task), definition.goal_at(task)
    rows = np.flatnonzero(scores[:, -1] == 0)
    values = scores[rows, : len(goal)] * goal.signs
    order = values[:, 0].argsort(kind="stable")
    x = space.batch(points[rows[order], : len(space)])
    return Front(definition.shown_task(task), x, values[order])


def convergence(
    definition: Definition, evaluations: Evaluations, tasks: Array, n_points: int
) -> Convergence:
    """Return the curves of ``tasks`` (K, T), at up to ``n_points`` counts of evaluations."""
    total, size = len(evaluations), definition.n_objectives
    steps = np.unique(np.linspace(0, total, min(n_points, total) + 1).round().astype(np.int64))[1:]
    if len(steps) * len(tasks) * size > MOST_CURVE_VALUES:
        raise ValueError(f"{len(tasks):,} tasks are too many for curves of {n_points} points")
    best, find, done = np.full((len(steps), len(tasks), size), np.inf), Lookup(row_keys(tasks)), 0
    for block in evaluations.blocks() if len(tasks) else ():
        columns = find(row_keys(definition.split(block.points)[1]))
        scores = definition.scores(block.points, block.values)
        rows = np.flatnonzero((columns >= 0) & (scores[:, -1] == 0))
        at = steps.searchsorted(done + rows + 1) * len(tasks) + columns[rows]
        for objective in range(size):
            np.minimum.at(best.reshape(-1), at * size + objective, scores[rows, objective])
        done += len(block)
    best = np.minimum.accumulate(best, axis=0)
    signs = np.full((len(definition.goals), size), np.nan)
    for row, goal in zip(signs, definition.goals, strict=True):
        row[: len(goal)] = goal.signs
    values = np.where(best < np.inf, best, np.nan) * signs
    shown = [definition.shown_task(task) for task in tasks]
    return Convergence(shown, steps, values[..., 0] if size == 1 else values)
