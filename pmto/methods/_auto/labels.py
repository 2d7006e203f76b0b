"""Sorts a study's results into those that a surrogate can take, and those that say "not here"."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pmto._core import Evaluations
from pmto.methods._auto.levels import Levels
from pmto.methods._base import StudySnapshot
from pmto.surrogates._base import Array, Mask, Rows

LEAST_LEVELS = 5  # Distinct costs below a step. Fewer show no scale to be off.
PENALTY_RATIO = 300.0  # Costs so many times further from the lowest are off scale, however spread.
ROUND_OFF = 1e-6  # Relative. Costs on the edge of a constraint differ by this, which is no scale.
EDGE_SHARE = 1e-4  # Of the largest slack, and of the gap to the nearest cost away from the edge.
MIXED_SHARE, MOST_COMPARED = 0.75, 500
LARGEST = 1e150  # Squares stay finite.


@dataclass(frozen=True)
class Labelled:
    """``table`` (n, R) holds the objectives as costs, and then the limited outputs.

    The rows of a misleading level are not ``kept``. Of the others, a row is not ``usable`` if it
    failed, or if a cost is off the scale of its level's others.
    """

    features: Array  # (n, D)
    table: Array
    levels: Rows  # (n,), as ``Levels`` numbers them
    errors: Array  # (n,): the first objective's known standard error, or 0
    kept: Mask
    usable: Mask
    evaluations: Evaluations

    @classmethod
    def of(cls, snapshot: StudySnapshot, fidelities: Levels, step_ratio: float) -> Labelled:
        definition, evaluations = snapshot.definition, snapshot.evaluations
        features, goal = definition.features(evaluations.points), definition.goal
        signs = [*goal.signs, *[1] * len(goal.limits)]
        table = np.clip(evaluations.values * signs, -LARGEST, LARGEST)
        levels = fidelities.renumbered(evaluations.levels)
        unscored = evaluations.ok & np.isnan(table[:, : len(goal)]).any(axis=1)
        kept = ~fidelities.misleading[levels] & ~unscored
        usable, tasks = evaluations.ok & kept, features[:, definition.solution.n_features :]
        on_edge = np.zeros(len(features), dtype=bool)
        for excess in definition.input_constraints if len(features) else ():
            slack = np.abs(excess(features.clip(0, 1)))
            on_edge |= slack < EDGE_SHARE * slack.max()
        for costs, level in product(table.T[: len(goal)], range(len(fidelities))):
            own = usable & (levels == level)
            costs[own] = levelled_on_edge(costs[own], on_edge[own])
            usable[own] = ~off_scale(costs[own], tasks[own], step_ratio)
        for column in table.T:
            rows = usable & ~np.isnan(column)
            column[rows] = levelled(column[rows])
        return cls(features, table, levels, evaluations.noise, kept, usable, evaluations)

    @cached_property
    def outputs(self) -> dict[str, Array]:
        """The simulator's raw outputs, each (n,) or (n, length)."""
        return {name: a.clip(-LARGEST, LARGEST) for name, a in self.evaluations.outputs.items()}

    @property
    def all_alike(self) -> bool:
        """Whether there are results, none of which differs from another."""
        return bool(self.usable.any() and not np.ptp(self.table[self.usable], axis=0).any())


def levelled(values: Array) -> Array:
    """Make those ``values`` (n,) equal that differ from an extreme only by round-off.

    Otherwise their tiny differences would set the scale of the warp.
    """
    if not len(values):
        return values
    for end in (values.min(), values.max()):
        reach = ROUND_OFF * min(abs(end), float(np.ptp(values)))
        values = np.where(np.abs(values - end) < reach, end, values)
    return values


def levelled_on_edge(costs: Array, on_edge: Mask) -> Array:
    """A cost that is 0 on a known constraint's edge has no size to judge its round-off by.

    So the results away from the edge supply one.
    """
    if on_edge.all() or not on_edge.any():
        return costs
    lowest = costs[on_edge].min()
    reach = EDGE_SHARE * np.abs(costs[~on_edge] - lowest).min()
    return np.where(on_edge & (costs - lowest < reach), lowest, costs)


def off_scale(costs: Array, tasks: Array, step_ratio: float) -> Mask:
    """Mark the ``costs`` (n,) above a step: a simulator's penalty, or the foot of a cliff.

    A smooth surrogate cannot place such an edge, but a classifier can. At a step the distance from
    the lowest cost grows ``step_ratio`` times, by more than the costs above it are spread.
    """
    levels = np.unique(costs)
    levels = levels[np.diff(levels, append=np.inf) > ROUND_OFF * np.abs(levels)]
    rises = levels - levels[:1]
    below, above = rises[:-1], rises[1:]
    is_step = (above > step_ratio * below) & (above - below > rises[-1:] - above)
    is_step |= above > PENALTY_RATIO * below
    is_step[: max(LEAST_LEVELS, len(levels) // 3) - 1] = False
    for step in np.flatnonzero(is_step):
        upper = costs > levels[step]
        if step == len(levels) - 2 or _shares_tasks(upper, tasks):
            return upper
    return np.zeros(len(costs), dtype=bool)


def _shares_tasks(upper: Mask, tasks: Array) -> bool:
    """Whether the ``upper`` rows lie among the others. If not, some tasks just cost more."""
    rows = np.flatnonzero(upper)[-MOST_COMPARED:]
    among = np.union1d(rows, np.arange(len(tasks))[-4 * MOST_COMPARED :])
    distances = np.square(tasks[rows, None] - tasks[among]).sum(axis=2)
    nearest_other = distances[:, ~upper[among]].min(axis=1, initial=np.inf)
    fifth_nearest = np.sort(distances, axis=1)[:, min(5, len(among) - 1)]
    return bool(np.mean(nearest_other <= fifth_nearest) >= MIXED_SHARE)
