"""Who survives: each operator orders many populations at once, best first."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.evolution._operators.selection import Ints
from pmto.problems._spaces import Array


@dataclass(frozen=True)
class Elitist:
    def __call__(self, costs: Array) -> Ints:
        """Order ``costs`` (populations, members). Earlier members win ties, and NaN is last."""
        return costs.argsort(axis=1, kind="stable")


@dataclass(frozen=True)
class RankAndCrowding:
    """NSGA-II's order: by violation, then non-dominated front, then falling crowding distance."""

    def __call__(self, scores: Array) -> Ints:
        """``scores`` is (populations, members, objectives and then the violation).

        A NaN violation is last. An objective that is the same throughout a front is ignored.
        """
        import moocore

        violations = scores[..., -1]
        feasible = violations == 0
        costs = np.where(feasible[..., None], scores[..., :-1], 0)
        fronts = np.full(violations.shape, -1)
        for front, usable, rows in zip(fronts, feasible, costs, strict=True):
            if usable.any():
                front[usable] = moocore.pareto_rank(rows[usable])
        groups = fronts + 1 + (scores.shape[1] + 2) * np.arange(len(fronts))[:, None]
        crowding = _crowding(costs.reshape(groups.size, -1), groups.ravel())
        return np.lexsort((-crowding.reshape(fronts.shape), fronts, violations))


def _crowding(costs: Array, groups: Ints) -> Array:
    """Return the crowding distance of each of ``costs`` (n, objectives), within ``groups`` (n,)."""
    ordered = np.sort(groups)
    first, last = ordered.searchsorted(ordered), ordered.searchsorted(ordered, side="right") - 1
    places = np.arange(len(groups))
    at_an_end, crowding = (places == first) | (places == last), np.zeros(len(groups))
    for column in costs.T:
        order = np.lexsort((column, groups))
        values, gaps = column[order], np.zeros(len(groups))
        gaps[1:-1], span = values[2:] - values[:-2], values[last] - values[first]
        gaps[at_an_end] = np.inf
        crowding[order] += np.divide(gaps, span, out=np.zeros(len(groups)), where=span > 0)
    return crowding
