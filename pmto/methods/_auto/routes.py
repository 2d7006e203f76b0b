"""How each number of a goal is predicted: by a surrogate of its own, or by its formula."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.methods._auto.formulas import label_of
from pmto.methods._fitting import Fitter
from pmto.surrogates._base import Array
from pmto.surrogates._gp import OutputFit, cap_penalties, rests


@dataclass(frozen=True)
class Route:
    """``own``, stored under ``label``, is the earlier fit of ``sign`` times the number ``name``.

    Its formula needs ``outputs``. ``lead`` is by how many nats a row ``own`` predicts better than
    that: infinite if there is no choice, and NaN if that is to be judged anew.
    """

    name: str
    sign: float
    label: str
    own: OutputFit
    outputs: tuple[str, ...] = ()
    lead: float = np.inf
    is_flag: bool = False  # A limited output with two values only tells a point's side.

    @property
    def is_exact(self) -> bool:
        return self.lead < 0 and not self.outputs


def route_of(fitter: Fitter, column: int) -> Route:
    """``column`` counts the goal's objectives, and then its limits."""
    results, definition = fitter.results, fitter.results.snapshot.definition
    goal, formulas, values = definition.goal, definition.formulas, results.column(column)
    name, rows = goal.outputs[column] if goal.names else "", ~np.isnan(values)
    needed = formulas.outputs(name)
    if column < len(goal):
        sign, label, own = float(goal.signs[column]), f"cost{column}", fitter.cost(column)
    else:
        sign, label = 1.0, f"limited{column - len(goal)}"
        low, high = goal.limits[column - len(goal)].bounds
        if len(np.unique(values[rows])) <= 2 and (needed or name not in formulas):
            classifier = fitter.classifier(label, (values < low) | (values > high), rows)
            return Route(name, sign, label, classifier, is_flag=True)
        values[rows] = _capped(values[rows], low, high)
        own = fitter.earlier(label, values, targets=formulas.needs(name))
    recorded = name in formulas and all(results.having(each)[rows].all() for each in needed)
    # A standard error is that of the objective, so the outputs behind it cannot use it.
    if not recorded or own.data.errors.any():
        return Route(name, sign, label, own)
    return Route(name, sign, label, own, needed, _stored_lead(fitter, name) if needed else -np.inf)


def _stored_lead(fitter: Fitter, name: str) -> float:
    """While one of the two is far ahead, the other is only refitted now and then."""
    lead, judged_at = fitter.stored.get(label_of("lead", name), (0, 1))
    growth = fitter.results.usable.sum() / judged_at
    return float(lead) if growth >= 1 and rests(abs(lead), growth) else np.nan


def _capped(values: Array, low: float, high: float) -> Array:
    """A penalty of 1e10 says no more than that the limit is broken."""
    if (capped := cap_penalties(values)).max() > high:
        values = capped
    return capped if (capped := -cap_penalties(-values)).min() < low else values
