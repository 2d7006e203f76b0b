"""What a fit minimises: how much worse a solution is than the full model's, with its limits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmto._distil.examples import Examples
from pmto._distil.judge import Judge
from pmto._distil.known import KnownLimits
from pmto._distil.variables import Variables
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array

# A limit's penalty is a parabola whose slope grows by 1 in each WIDTH, up to STEEPEST. It starts
# so far inside the limit that, at the limit, it is several times steeper than the cost is. For a
# table's node is pulled by whole cells, and held back only where it breaks the limit.
WIDTH, STEEPEST, OVERRULE = 5e-5, 300.0, 4.0
LENIENCE = 1.25  # Where the full model breaks a limit too, a solution may break it so much more.
BROKEN = 100.0  # The price of breaking a known constraint, by however little.
SAME_DESIGN = 0.05  # When imitating, a distance beyond this counts for less and less.
N_FIXED_DESIGNS, N_FIXED_TASKS = 16, 128


class Local(NamedTuple):
    """The loss around ``x``. Q counts the cost, and then the limits."""

    x: Array  # (n, S)
    values: Array  # (n, Q)
    gradients: Array  # (n, Q, S)
    bend: Array  # (n,): curvature in every direction, besides the examples' own.


def penalised(values: Array) -> Array:
    """Return the loss (n,) of ``values`` (n, Q)."""
    slopes = penalty_slopes(values[:, 1:])
    return values[:, 0] + (slopes * (values[:, 1:] - WIDTH * slopes / 2)).sum(axis=1)


def penalty_slopes(excess: Array) -> Array:
    return np.clip(excess / WIDTH, 0, STEEPEST)


@dataclass(frozen=True, eq=False)
class Loss:
    """It is 0 at the full model's answers. Each method takes a solution for each example.

    The limits are multiplied by ``strictness``.
    """

    judge: Judge
    variables: Variables
    known: KnownLimits | None
    strictness: float = 1.0

    def __call__(self, unit: Array, examples: Examples) -> Array:
        x, rows = self._rows(unit, examples)
        return penalised(self._values(x, self.judge.values(rows), examples))

    def rise(self, unit: Array, examples: Examples) -> Array:
        """Return the rise in cost (n,) alone, without the limits' penalties."""
        x, rows = self._rows(unit, examples)
        return self._rise(x, self.judge.values(rows), examples)

    def priced(self, unit: Array, examples: Examples) -> Array:
        """Return roughly the loss (n,) that is left once a solution is moved off the limits."""
        x, rows = self._rows(unit, examples)
        values = self.judge.values(rows)
        excess = (values[:, 1:] - examples.values[:, 1:].clip(0)).clip(0)
        total = self._rise(x, values, examples) + ((1 + 2 * examples.multipliers) * excess).sum(1)
        if self.known:
            total += self.known.values(x, examples.tasks)[0].clip(0).sum(axis=1)
        return np.maximum(total, 0)

    def breaks_known(self, unit: Array, examples: Examples) -> Mask:
        return (
            self.known.values(unit, examples.tasks)[1] if self.known else np.zeros(len(unit), bool)
        )

    def around(self, unit: Array, examples: Examples) -> Local:
        x, rows = self._rows(unit, examples)
        values, gradients = self.judge.linearised(rows)
        gradients, bend = self.variables.by_variable(gradients), np.zeros(len(x))
        if self.judge.imitates:
            gaps = self.variables.gaps(x, examples.x)
            bend = 2 / (1 + np.square(gaps / SAME_DESIGN).sum(axis=1))
            gradients[:, 0] *= values[:, :1] > examples.values[:, :1]
            gradients[:, 0] += bend[:, None] * gaps
        if self.known:
            gradients = np.hstack([gradients, self.known.gradients(x, examples.tasks)])
        gradients[:, 1:] *= self.strictness
        return Local(x, self._values(x, values, examples), gradients, bend)

    def of_one_design(self, examples: Examples, rng: np.random.Generator) -> tuple[Array, float]:
        """Return the answer (S,) that serves all tasks best, and its mean rise in cost."""
        some = examples[rng.permutation(len(examples))[:N_FIXED_TASKS]]
        designs = [np.tile(x, (len(some), 1)) for x in some.x[:N_FIXED_DESIGNS]]
        best = min(designs, key=lambda x: some.mean(self(x, some)))
        return best[0], some.mean(np.abs(self.rise(best, some)))

    def _rows(self, unit: Array, examples: Examples) -> tuple[Array, Array]:
        space = self.variables.space
        codes = space.from_unit(unit)
        return space.to_unit(codes), np.hstack([space.to_features(codes), examples.cases])

    def _rise(self, x: Array, values: Array, examples: Examples) -> Array:
        rise = values[:, 0] - examples.values[:, 0]
        if not self.judge.imitates:
            return rise
        distance = np.square(self.variables.gaps(x, examples.x) / SAME_DESIGN).sum(axis=1)
        return np.maximum(rise, 0) + SAME_DESIGN**2 * np.log1p(distance)

    def _values(self, x: Array, values: Array, examples: Examples) -> Array:
        """Turn the judge's values into the rise in cost, and each penalty's argument."""
        levels = LENIENCE * np.maximum(examples.values[:, 1:], 0) - OVERRULE * WIDTH * (
            1 + 1.5 * examples.multipliers
        )
        own = penalised(np.column_stack([np.zeros(len(x)), examples.values[:, 1:] - levels]))
        rise, limits = self._rise(x, values, examples) - own, [values[:, 1:] - levels]
        if self.known:
            known, broken = self.known.values(x, examples.tasks)
            rise, limits = rise + BROKEN * broken, [*limits, known]
        return np.column_stack([rise, *(self.strictness * each for each in limits)])
