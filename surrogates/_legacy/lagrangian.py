"""The search for each task's best solution within constraints, by an augmented Lagrangian."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base import Array, Mask, Rows
from pmto.surrogates._legacy.acquisition import Acquisition, FiniteDifferenced
from pmto.surrogates._legacy.bfgs import ValueAndGrad, descend
from pmto.surrogates._legacy.feasibility import FeasibleRegion
from pmto.surrogates._legacy.multistart import AcquisitionOptimizer

# Stored models answer through this search, so a change to these numbers changes their answers.
ROUNDS = 3  # Updates of the multipliers.
FIRST_STIFFNESS = 50.0  # The first penalty weight, in units of the acquisition's slope.
STIFFENING = 3.0  # Its growth in each round.
PROJECTION_STEPS = 6
# Distances in the unit cube.
INSET = 2e-5  # How far inside a projection aims, so that rounding leaves it feasible.
NEAR = 2e-3  # A constraint this close is held while others are mended.
LONGEST_PROJECTION = 0.15  # A linearised constraint is trusted no further.


def as_constraints(boundary: FeasibleRegion | None) -> list[Acquisition]:
    """Return the feasible region, if there is one, as a constraint."""
    return (
        [FiniteDifferenced(lambda inputs: -boundary.signed_distance(inputs)[0])] if boundary else []
    )


@dataclass(frozen=True)
class AugmentedLagrangianOptimizer(AcquisitionOptimizer):
    """Each of ``constraints`` must be at most 0. They see the first ``n_inputs`` columns of a row.

    With ``d`` a constraint over its slope, so about a distance, each round minimises ``f + Σ max(λ
    + ρ d, 0)² / 2ρ``, and then sets the multiplier ``λ`` to ``max(λ + ρ d, 0)``. ``ρ`` is the
    ``stiffness``. A constraint's ``values`` may hold a margin that its gradient ignores, which is
    fixed for a round.
    """

    constraints: Sequence[Acquisition] = ()
    n_inputs: int | None = None

    def _excesses(self, inputs: Array) -> Array:
        """Return the constraints' values (n, L) at ``inputs`` (n, D)."""
        return np.column_stack(
            [constraint.values(inputs[:, : self.n_inputs]) for constraint in self.constraints]
        )

    def score(self, inputs: Array) -> Array:
        """Rank ``inputs`` (n, D): the feasible by their value, then the rest by their excess."""
        values = self.acquisition.values(inputs)
        if not self.constraints:
            return values
        excess = np.log1p(np.maximum(self._excesses(inputs), 0)).sum(axis=1)
        return np.where(excess > 0, 1e3 * (1 + excess), np.minimum(values, 999))

    def _slopes(self, context: Array) -> ValueAndGrad:
        """Fix ``context`` (n, C) for the constraints: values (n, L) and gradients (n, L, V)."""
        seen = context[
            :, : None if self.n_inputs is None else self.n_inputs - self.domain.n_ordered
        ]
        each = [constraint.fix_context(seen) for constraint in self.constraints]

        def slopes(x: Array, rows: Rows) -> tuple[Array, Array]:
            values, gradients = zip(*(slope(x, rows) for slope in each), strict=True)
            return np.stack(values, axis=1), np.stack(gradients, axis=1)

        return slopes

    def _descend(self, x: Array, tasks: Array, steps: int, free: Mask | bool) -> Array:
        size = self.domain.n_ordered
        if not self.constraints or not size or not np.any(free):
            return super()._descend(x, tasks, steps, free)
        context, ordered, every = np.hstack([x[:, size:], tasks]), x[:, :size], np.arange(len(x))
        slope, constraints = self.acquisition.fix_context(context), self._slopes(context)
        stiffness = FIRST_STIFFNESS * np.maximum(_length(slope(ordered, every)[1]), 0.1)[:, None]
        multipliers = np.zeros((len(x), len(self.constraints)))

        def augmented(at: Array, rows: Rows) -> tuple[Array, Array]:
            (values, gradients), (excess, pushes) = slope(at, rows), constraints(at, rows)
            distances = (excess + margins[rows]) / steepness[rows]
            forces = np.maximum(multipliers[rows] + stiffness[rows] * distances, 0)
            energy = (forces**2 / (2 * stiffness[rows])).sum(axis=1)
            push = ((forces / steepness[rows])[..., None] * pushes).sum(axis=1)
            return values + energy, gradients + push

        for number in range(ROUNDS):
            (plain, pushes), excess = (
                constraints(ordered, every),
                self._excesses(np.hstack([ordered, context])),
            )
            margins = excess - plain
            steepness = np.maximum(_length(pushes), 0.3 * np.abs(excess))
            steepness[steepness < 1e-100] = 1  # A rule on integers can be exactly met, and flat.
            if number:
                multipliers = np.maximum(multipliers + stiffness * excess / steepness, 0)
                stiffness = STIFFENING * stiffness
            ordered = descend(augmented, ordered, steps, free=free)[0]
        return self.project_feasible(np.hstack([ordered, x[:, size:]]), tasks, free)

    def project_feasible(self, x: Array, tasks: Array, free: Mask | bool = True) -> Array:
        """Take the shortest steps that mend the broken constraints and keep the near ones.

        ``x`` is (n, S), ``tasks`` (n, T), and ``free`` (V,).
        """
        size, x = self.domain.n_ordered, x.copy()
        if not self.constraints or not size:
            return x
        rows, constraints = np.arange(len(x)), self._slopes(np.hstack([x[:, size:], tasks]))
        for _ in range(PROJECTION_STEPS):
            excess = self._excesses(np.hstack([x[rows], tasks[rows]]))
            rows, excess = rows[excess.max(axis=1) > 0], excess[excess.max(axis=1) > 0]
            if not len(rows):
                break
            here = x[rows, :size]
            pushes = constraints(here, rows)[1] * free
            steepness = np.maximum(_length(pushes), 1e-100)
            distances = np.clip(excess / steepness, -1, 1)
            normals = pushes / steepness[..., None] * (distances > -NEAR)[..., None]
            wanted = np.maximum(1.02 * distances + INSET, 0)
            move = _shortest(normals, wanted)
            loose = np.where(move < 0, here > 0, here < 1)
            move = _shortest(normals * loose[:, None], wanted)
            move *= np.minimum(1, LONGEST_PROJECTION / np.maximum(_length(move), 1e-100))[:, None]
            x[rows, :size] = np.clip(here + move, 0, 1)
        return x


def _length(vectors: Array) -> Array:
    """Return the lengths (…) of ``vectors`` (…, V)."""
    return np.sqrt(np.square(vectors).sum(axis=-1))


def _shortest(normals: Array, distances: Array) -> Array:
    """Find the least moves (n, V) that go ``distances`` (n, L) against ``normals`` (n, L, V)."""
    gram = (normals[:, :, None] * normals[:, None]).sum(axis=3) + 1e-3 * np.eye(normals.shape[1])
    return -(np.linalg.solve(gram, distances[..., None]) * normals).sum(axis=1)
