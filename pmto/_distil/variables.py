"""The kinds of a solution's variables, and distances between solutions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmto._deploy import solution_scales
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array, Choice, Space

FEW_STEPS = 12


@dataclass(frozen=True)
class Variables:
    """Each mask is (S,). A constant is in none of ``real``, ``stepped`` and ``unordered``."""

    space: Space

    @cached_property
    def counts(self) -> Array:
        return np.array([parameter.n_values for parameter in self.space.parameters], np.float64)

    @cached_property
    def real(self) -> Mask:
        return np.isinf(self.counts)

    @cached_property
    def unordered(self) -> Mask:
        return np.array([isinstance(p, Choice) and not p.is_ordered for p in self.space.parameters])

    @cached_property
    def stepped(self) -> Mask:
        return (self.counts > 1) & ~self.real & ~self.unordered

    @cached_property
    def fine(self) -> Mask:
        """Those with so many steps that they can move like real ones, and be rounded."""
        return self.stepped & (self.counts > FEW_STEPS)

    @cached_property
    def ordered(self) -> Mask:
        return self.real | self.stepped

    @cached_property
    def scales(self) -> NDArray[Any]:
        return solution_scales(self.space)[0]

    def stretch(self, codes: Array) -> Array:
        """Return the slopes (n, S) of the codes by the unit coordinates."""
        return self.scales["width"] * np.where(self.scales["is_log"], codes, 1)

    def snapped(self, unit: Array) -> Array:
        return self.space.to_unit(self.space.from_unit(unit))

    def by_variable(self, gradients: Array) -> Array:
        """Turn gradients (…, V) by the ordered features into (…, S)."""
        found = np.zeros((*gradients.shape[:-1], len(self.space)))
        for j in np.flatnonzero(self.ordered):
            found[..., j] = gradients[..., self.space.blocks[j].start]
        return found

    def steps(self, unit: Array, least: float = 0) -> Array:
        """Return the move (n, S) towards the middle that reaches each variable's next value.

        For a real variable that is ``least``.
        """
        sides, codes = np.where(unit < 0.5, 1, -1), self.space.from_unit(unit)
        steps = least * sides * self.real.astype(np.float64)
        for j in np.flatnonzero(self.stepped):
            parameter, own = self.space.parameters[j], codes[:, j]
            up, down = parameter.moved(own, 1), parameter.moved(own, -1)
            reached = np.where((up != own) & ((sides[:, j] > 0) | (down == own)), up, down)
            steps[:, j] = parameter.to_unit(reached) - parameter.to_unit(own)
        return steps

    def gaps(self, unit: Array, other: Array) -> Array:
        """Return the differences (n, S). Another option of an unordered choice is 1 away."""
        gaps = unit - other
        return np.where(self.unordered, np.abs(gaps) > 0.5 / self.counts, gaps)

    def distance(self, unit: Array, other: Array) -> Array:
        """Return the largest difference (n,), less what rounding to a step can explain."""
        slack = 0.6 / self.counts * self.stepped
        return np.asarray((np.abs(self.gaps(unit, other)) - slack).max(axis=1))
