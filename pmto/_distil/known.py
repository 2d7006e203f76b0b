"""Known constraints as smooth limits with margins, and their equalities as rows of numbers.

A fit stays inside each inequality, so that an export seldom has an answer to repair. That is all
that protects a rule which is a function, or a table in a file that holds no code.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pmto._deploy import expanded, monomials
from pmto._distil.examples import Examples
from pmto._distil.gate import fit_sign
from pmto._distil.variables import Variables
from pmto.problems._definition import InputConstraints, Mask
from pmto.problems._spaces import Array, Choice

# As distances in the unit cube.
FIRST_MARGIN, WIDEST_MARGIN, DIFFERENCE, PROBE_SPREAD = 5e-4, 0.05, 1e-6, 0.06
FARTHEST = 10.0  # A rule's value is capped, since one that is undefined reports 1e100.
FEW_VALUES = 24  # A variable with no more is constant in a region, if a rule names it.
N_PROBES, N_STAND_IN_PROBES, STAND_IN_TERMS = 256, 8192, 120
StandIn = Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class KnownLimits:
    """For R rules: the inequalities, and then two for each equality.

    ``named`` (R, S) marks the variables that each depends on. ``scales`` (R,) turn values into
    distances, to which ``margins`` (R,) are added. A rule that says only yes or no has a smooth
    stand-in.
    """

    rules: InputConstraints
    variables: Variables
    named: Mask
    scales: Array
    margins: Array
    stand_ins: Mapping[int, StandIn]

    @classmethod
    def of(
        cls, rules: InputConstraints, examples: Examples, rng: np.random.Generator
    ) -> KnownLimits:
        variables, count = Variables(rules.solution), rules.n_tests
        blank = np.zeros((count, len(rules.solution)), dtype=bool)
        limits = cls(rules, variables, blank, np.ones(count), np.zeros(count), {})
        some = examples[rng.integers(len(examples), size=N_PROBES)]
        x = np.vstack([some.x, rng.random(some.x.shape)])
        tasks = np.vstack([some.tasks, some.tasks])
        values, named = limits.excess(x, tasks), blank.copy()
        for j in range(x.shape[1]):
            moved = x.copy()
            moved[:, j] = rng.random(len(x))
            named[:, j] = (limits.excess(moved, tasks) != values).any(axis=0)
        limits = replace(limits, named=named)
        smooth = (named & variables.ordered & ~limits.held).any(axis=1) & ~limits.is_equality
        yes_or_no = np.flatnonzero(smooth & (np.abs(values) == 1).all(axis=0))
        stand_ins = {rule: limits.stand_in(rule, examples, rng) for rule in yes_or_no.tolist()}
        limits = replace(limits, stand_ins=stand_ins)
        return replace(
            limits, scales=limits.usual_slopes(some), margins=np.where(smooth, FIRST_MARGIN, 0.0)
        )

    @property
    def is_equality(self) -> Mask:
        return np.arange(self.rules.n_tests) >= self.rules.n_inequalities

    @property
    def held(self) -> Mask:
        """The variables (S,) whose rounding could break a rule, and that a region holds still."""
        few = self.named.any(axis=0) & (self.variables.counts <= FEW_VALUES)
        return self.variables.stepped & (few | self.named[self.is_equality].any(axis=0))

    def excess(self, unit: Array, tasks: Array) -> Array:
        """Return the rules' own values (n, R)."""
        return self.excess_of_codes(self.variables.space.from_unit(unit), tasks)

    def excess_of_codes(self, x: Array, tasks: Array) -> Array:
        return np.column_stack([self.rules.excess(x, tasks, r) for r in range(len(self.scales))])

    def values(self, unit: Array, tasks: Array) -> tuple[Array, Mask]:
        """Return the limits (n, R), and which rows break a rule that nothing mends afterwards."""
        excess = self.excess(unit, tasks)
        mended = self.is_equality & (self.named & self.variables.real).any(axis=1)
        broken = np.asarray(((excess > 0) & ~mended).any(axis=1))
        return np.clip(
            self._smooth(excess, unit, tasks) + self.margins, -FARTHEST, FARTHEST
        ), broken

    def gradients(self, unit: Array, tasks: Array) -> Array:
        """Return (n, R, S)."""
        return self._differenced(unit, tasks).clip(-10 * FARTHEST, 10 * FARTHEST)

    def widened(self, broken: Mask) -> KnownLimits:
        """Keep further from the ``broken`` (R,) inequalities."""
        wider = np.minimum(2 * self.margins + FIRST_MARGIN, WIDEST_MARGIN)
        return replace(self, margins=np.where(broken & ~self.is_equality, wider, self.margins))

    def _smooth(self, excess: Array, unit: Array, tasks: Array) -> Array:
        for rule, stand_in in self.stand_ins.items():
            excess[:, rule] = stand_in(unit, tasks)
        return excess / self.scales

    def _differenced(self, unit: Array, tasks: Array) -> Array:
        here = self._smooth(self.excess(unit, tasks), unit, tasks)
        steps, gradients = (
            self.variables.steps(unit, DIFFERENCE),
            np.zeros((*here.shape, unit.shape[1])),
        )
        for j in np.flatnonzero(self.named.any(axis=0) & self.variables.ordered):
            moved = unit.copy()
            moved[:, j] += steps[:, j]
            there = self._smooth(self.excess(moved, tasks), moved, tasks)
            gradients[..., j] = (there - here) / steps[:, j, None]
        return gradients

    def usual_slopes(self, examples: Examples) -> Array:
        """Return each rule's usual steepness (R,), at the answers that lie nearest to it."""
        values = self._smooth(self.excess(examples.x, examples.tasks), examples.x, examples.tasks)
        steepness = np.linalg.norm(self._differenced(examples.x, examples.tasks), axis=2)
        slopes = np.ones(len(self.scales))
        for rule, (value, slope) in enumerate(zip(values.T, steepness.T, strict=True)):
            if len(rows := np.flatnonzero((slope > 0) & (slope < 1e50))):
                near = rows[np.abs(value[rows] / slope[rows]).argsort()[: len(rows) // 4 + 1]]
                slopes[rule] = np.median(slope[near])
        return slopes

    def stand_in(self, rule: int, examples: Examples, rng: np.random.Generator) -> StandIn:
        """Fit a classifier's score to what the rule says around the answers."""
        space, named, task = self.variables.space, self.named[rule], self.rules.task
        some = examples[rng.integers(len(examples), size=N_STAND_IN_PROBES)]
        spread = PROBE_SPREAD * rng.choice([0.2, 1, 4], (len(some), 1))
        unit = self.variables.snapped(
            np.clip(some.x + spread * rng.normal(size=some.x.shape), 0, 1)
        )
        count = named.sum() + task.n_features
        terms = monomials(range(count), [np.inf] * count, STAND_IN_TERMS, 3)

        def basis(unit: Array, tasks: Array) -> Array:
            return expanded(2 * np.hstack([unit[:, named], task.to_features(tasks)]) - 1, terms)

        is_broken = self.rules.excess(space.from_unit(unit), some.tasks, rule) > 0
        score = fit_sign(basis(unit, some.tasks), is_broken)
        return lambda unit, tasks: basis(unit, tasks)[:, : len(score)] @ score


def equality_rows(rules: InputConstraints | None, rng: np.random.Generator) -> Array:
    """Return rows (E, S + T + 1) for the equalities that are linear in the task too."""
    if rules is None or rules.equalities is None:
        return np.zeros(0)
    spaces = (rules.solution, rules.task)
    parameters = [parameter for space in spaces for parameter in space.parameters]
    x, tasks = (s.from_unit(rng.random((N_PROBES + 4 * len(parameters), len(s)))) for s in spaces)
    points = np.hstack([x, tasks])
    middle, widths = points.mean(axis=0), np.ptp(points, axis=0)
    used = (widths > 0) & [not isinstance(parameter, Choice) for parameter in parameters]
    design = np.column_stack([(points - middle)[:, used] / widths[used], np.ones(len(points))])
    rows = []
    for rule in range(rules.n_inequalities, rules.n_tests, 2):
        residuals = (rules.excess(x, tasks, rule) - rules.excess(x, tasks, rule + 1)) / 2
        fitted, size = np.linalg.lstsq(design, residuals)[0], np.abs(residuals).max()
        if np.abs(design @ fitted - residuals).max() <= 1e-9 * size:
            slopes = np.zeros(len(parameters))
            slopes[used] = fitted[:-1] * (np.abs(fitted[:-1]) > 1e-12 * size) / widths[used]
            rows.append(np.append(slopes, np.mean(residuals - points @ slopes)))
    return _at_right_angles(rows, widths[: x.shape[1]] * Variables(rules.solution).real)


def _at_right_angles(rows: list[Array], widths: Array) -> Array:
    """Restate equalities that share variables, so that meeting one disturbs the others least."""
    kept: list[Array] = []
    for row in rows:
        size = np.linalg.norm(row[: len(widths)] * widths)
        for other in kept:
            row = row - other * (row[: len(widths)] @ (other[: len(widths)] * widths**2))
        if (left := np.linalg.norm(row[: len(widths)] * widths)) > 1e-9 * size:
            kept.append(row / left)
    return np.array(kept)
