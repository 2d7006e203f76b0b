"""The results of one output, as a GP is fitted to them."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from pmto.surrogates._base import PENALTY_RATIO, Array, Mask, OutputTuning, Rows


@dataclass(frozen=True)
class Observations:
    inputs: Array  # (n, D)
    values: Array  # (n,)
    sides: Array  # (n,): 1 where the truth is at least the value, −1 where at most, and else 0
    levels: Rows  # (n,): of fidelity, where 0 is the truth
    errors: Array  # (n,): known standard errors, or 0
    numbers: Rows  # (n,), rising: the rows of the study, of which an output may lack some

    @classmethod
    def exact(cls, inputs: Array, values: Array) -> Observations:
        zeros = np.zeros(len(values))
        return cls(inputs, values, zeros, zeros.astype(np.intp), zeros, np.arange(len(zeros)))

    def as_exact(self) -> Observations:
        return replace(self, sides=0 * self.sides)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Rows | Mask) -> Observations:
        return Observations(*(getattr(self, field.name)[rows] for field in fields(self)))


def tied_ends(values: Array, tuning: OutputTuning) -> Array:
    """Return the sides (n,) of an output that rests at its lowest or its highest value."""
    lowest, highest = values == values.min(), values == values.max()
    if (lowest | highest).all():
        return 1.0 * highest - lowest
    least = max(tuning.least_ties, tuning.tied_share * len(values))
    return 1.0 * highest * (highest.sum() >= least) - lowest * (lowest.sum() >= least)


def cap_penalties(costs: Array) -> Array:
    """Lower the ``costs`` (n,) that stand far above all others to twice the others' range.

    A simulator's "1e10 means infeasible" would otherwise flatten the rest.
    """
    rises = np.unique(costs - costs.min())[1:]
    gaps = np.flatnonzero(rises[1:] > PENALTY_RATIO * rises[:-1])
    gaps = gaps[gaps >= max(2, len(rises) // 2)]
    return np.minimum(costs, costs.min() + 2 * rises[gaps[0]]) if len(gaps) else costs
