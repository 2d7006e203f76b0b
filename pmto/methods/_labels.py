"""Sorts a study's results into those that a surrogate can take, and those that say "not here"."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product

import numpy as np

from pmto.methods._base import StudySnapshot
from pmto.methods._levels import Levels
from pmto.problems._formulas import Entries
from pmto.surrogates._base import PENALTY_RATIO, Array, Mask, OutputTuning, Rows

LEAST_LEVELS = 5  # Distinct costs below a step. Fewer show no scale to be off.
ROUND_OFF = 1e-6  # Relative. Costs on the edge of a constraint differ by this, which is no scale.
EDGE_SHARE = 1e-4  # Of the largest slack, and of the gap to the nearest cost away from the edge.
MIXED_SHARE, MOST_COMPARED = 0.75, 500
LARGEST = 1e150  # Squares stay finite.
FLAT = (
    "All results so far are equal, so there is nothing to learn from yet. "
    "The search keeps filling the space."
)


@dataclass(frozen=True)
class Labelled:
    """``table`` (n, R) holds the objectives as costs, and then the limited outputs.

    It is NaN where a row lacks one. The rows of a misleading level are not ``kept``. Of the
    others, a row is not ``usable`` if it failed, or if a cost is off its level's scale.
    """

    features: Array  # (n, D)
    table: Array
    levels: Rows  # (n,), as ``Levels`` numbers them
    errors: Array  # (n,): the first objective's known standard error, or 0
    kept: Mask
    usable: Mask
    fidelities: Levels
    snapshot: StudySnapshot

    @classmethod
    def of(cls, snapshot: StudySnapshot, tuning: OutputTuning) -> Labelled:
        definition, evaluations = snapshot.definition, snapshot.evaluations
        fidelities = Levels.of(snapshot)
        features, goal = definition.features(evaluations.points), definition.goal
        signs = [*goal.signs, *[1] * len(goal.limits)]
        table = np.clip(evaluations.values * signs, -LARGEST, LARGEST)
        levels = fidelities.renumbered(evaluations.levels)
        kept = ~fidelities.misleading[levels]
        usable, tasks = evaluations.ok & kept, features[:, definition.solution.n_features :]
        on_edge = np.zeros(len(features), dtype=bool)
        for excess in definition.input_constraints if len(features) else ():
            slack = np.abs(excess(features.clip(0, 1)))
            on_edge |= slack < EDGE_SHARE * slack.max()
        for costs, level in product(table.T[: len(goal)], range(len(fidelities))):
            own = usable & (levels == level) & ~np.isnan(costs)
            costs[own] = levelled_on_edge(costs[own], on_edge[own])
            usable[own] = ~off_scale(costs[own], tasks[own], tuning.step_ratio)
        for column in table.T:
            own = usable & ~np.isnan(column)
            column[own] = levelled(column[own])
        return cls(features, table, levels, evaluations.noise, kept, usable, fidelities, snapshot)

    @cached_property
    def outputs(self) -> dict[str, Array]:
        """The simulator's raw outputs, each (n,) or (n, length)."""
        outputs = self.snapshot.evaluations.outputs
        return {name: values.clip(-LARGEST, LARGEST) for name, values in outputs.items()}

    @property
    def lengths(self) -> dict[str, int]:
        """Of the raw outputs that are lists."""
        return {name: values.shape[1] for name, values in self.outputs.items() if values.ndim > 1}

    def column(self, number: int) -> Array:
        """Return a column (n,) of the table, with NaN in the rows that are not usable."""
        return np.where(self.usable, self.table[:, number], np.nan)

    def having(self, output: str) -> Mask:
        """Mark the usable rows that have a raw output."""
        values = self.outputs.get(output, np.full(len(self.usable), np.nan))
        return self.usable & ~np.isnan(values).any(axis=tuple(range(1, values.ndim)))

    def giving(self, name: str) -> Mask:
        """Mark the usable rows from whose ``outputs`` a formula or its entries follow."""
        name = entries.name if (entries := Entries.read(name)) else name
        needed = self.snapshot.definition.formulas.outputs(name)
        rows = reduce(np.logical_and, map(self.having, needed), self.usable)
        return rows & (name not in self.snapshot.evaluations.curves.distorted)

    @property
    def _scored(self) -> Mask:
        return self.usable & (self.levels == 0) & ~np.isnan(self.table[:, 0])

    @cached_property
    def inputs(self) -> Array:
        """The features of the usable true results."""
        return self.features[self._scored]

    @cached_property
    def costs(self) -> Array:
        """The first objective's costs at ``inputs``."""
        return self.table[self._scored, 0]

    @cached_property
    def pending(self) -> Array:
        return self.snapshot.definition.features(self.snapshot.evaluations.pending)

    @property
    def lacking(self) -> list[int]:
        """The columns of the table that no usable row has."""
        return np.flatnonzero(np.isnan(self.table[self.usable]).all(axis=0)).tolist()

    @property
    def all_alike(self) -> bool:
        """Whether there are results, none of which differs from another."""
        table = self.table[self.usable]
        return bool(len(table) and not (table > np.fmin.reduce(table)).any())

    def can_teach(self, least: int = 2) -> bool:
        """Whether ``least`` true results worked, and not all results are alike."""
        if len(self.costs) < max(least, 2) or self.lacking:
            return False
        if self.all_alike:
            self.snapshot.say_once(FLAT)
        return not self.all_alike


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
