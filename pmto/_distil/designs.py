"""Finding the examples that belong to one design: those whose answers one polynomial follows.

A design grows from one example through its neighbours, and so stops where the answers jump.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pmto._deploy import Inputs, TaskScale, degrees_of, expanded, monomials
from pmto._distil.examples import Examples
from pmto._distil.variables import Variables
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array, Space

MOST_DEGREE, EXAMPLES_PER_TERM, MEMBERS_PER_TERM = 6, 24, 3
REACH = 0.07  # How far an answer may lie from the polynomial, in unit coordinates.
RIDGE = 1e-6


class Polynomials:
    """The terms that so many examples can support."""

    def __init__(self, space: Space, trained: Array, n_examples: int) -> None:
        self.space, self.scale, self.inputs = space, TaskScale.of(space, trained), Inputs.of(space)
        parameters = self.inputs.records["parameter"].tolist()
        most = n_examples // EXAMPLES_PER_TERM
        self.terms = monomials(parameters, self.inputs.powers, most, MOST_DEGREE)
        self.degrees = degrees_of(self.terms)

    def __call__(self, tasks: Array) -> Array:
        """Return the basis (n, B)."""
        return expanded(self.inputs(self.scale.read(tasks)[0]), self.terms)

    def supported_by(self, n_members: float) -> int:
        """Return how many terms to use: whole degrees, and at least the first."""
        ends = np.bincount(self.degrees).cumsum()
        return int(max([*ends[:2], *ends[ends * MEMBERS_PER_TERM <= n_members]]))


class Design(NamedTuple):
    coefficients: Array  # (B, S)
    held: Mask  # (S,): the variables that are constant in it.
    members: Mask  # (n,)


class Neighbourhood:
    """The examples' basis (n, B), and each one's nearest others (n, k)."""

    def __init__(
        self,
        polynomials: Polynomials,
        variables: Variables,
        examples: Examples,
        rng: np.random.Generator,
    ) -> None:
        from scipy.spatial import KDTree

        self.polynomials, self.variables, self.examples = polynomials, variables, examples
        self.basis, space = polynomials(examples.tasks), polynomials.space
        # Spreading integers and options over their share of the cube joins them to the next.
        counts = Variables(space).counts
        spread = (rng.random(examples.tasks.shape) - 0.5) / counts * (counts > 1)
        self.points = space.to_unit(examples.tasks) + spread
        count = min(2 * int((counts > 1).sum()) + 7, len(examples))
        self.neighbours = KDTree(self.points).query(self.points, range(1, count + 1))[1]

    def around(self, members: Mask) -> Mask:
        """Return the members and their neighbours."""
        found = members | members[self.neighbours].any(axis=1)
        found[self.neighbours[members]] = True
        return np.asarray(found)

    def design(self, seed: int, held: Mask, rival: Array | None = None) -> Design:
        """Grow a design from one example.

        Away from that, it takes only the answers that it follows more closely than the
        distances ``rival`` (n,).
        """
        x, distance = self.examples.x, self.variables.distance
        alike = (x[:, held] == x[seed, held]).all(axis=1) & self.examples.allowed
        order = np.square(self.points - self.points[seed]).sum(axis=1).argsort()
        members = np.zeros(len(x), dtype=bool)
        members[order[: 3 * self.polynomials.supported_by(0)]] = True
        members &= alike & (distance(x, x[[seed]]) < 2 * REACH)
        members[seed] = True
        reach = np.minimum(REACH, np.full(len(x), np.inf) if rival is None else rival)
        reach[order[: len(x) // 10]] = REACH
        while True:
            coefficients = self._fitted(members, held, x[seed])
            near = distance(np.clip(self.basis @ coefficients, 0, 1), x) < reach
            if not (new := self.around(members) & ~members & alike & near).any():
                return Design(coefficients, held, members)
            members |= new

    def _fitted(self, members: Mask, held: Mask, anchor: Array) -> Array:
        """Least squares about ``anchor`` (S,), which the held variables keep."""
        count = self.polynomials.supported_by(members.sum())
        basis, gaps = self.basis[members, :count], self.examples.x[members] - anchor
        ridge = RIDGE * members.sum() * self.polynomials.degrees[:count] ** 2
        coefficients = np.zeros((self.basis.shape[1], len(anchor)))
        coefficients[:count] = np.linalg.solve(basis.T @ basis + np.diag(ridge), basis.T @ gaps)
        coefficients[:, held] = 0
        coefficients[0] += anchor
        return coefficients
