"""How each number of a goal is predicted: by a surrogate of its own, or by its formula."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pmto.methods._auto.entries import Group, groups_of, pooled
from pmto.methods._auto.formulas import computed, label_of
from pmto.methods._fitting import Fitter
from pmto.problems._base import suggest
from pmto.problems._definition import Limit
from pmto.problems._formulas import Entries
from pmto.surrogates._base import Array
from pmto.surrogates._gp import OutputFit, cap_penalties
from pmto.surrogates._optim import Composer

LONGEST_REST = 1.4  # The log of the growth in rows after which both routes are refitted.


@dataclass(frozen=True)
class Route:
    """``own``, stored under ``label``, is the earlier fit of ``sign`` times the number ``name``.

    Its formula needs ``outputs``. ``lead`` is by how many nats a row ``own`` predicts better than
    that: infinite if there is no choice, and NaN if that is to be judged anew. A limited number
    has ``bounds``, and a ``title`` for users.
    """

    name: str
    sign: float
    label: str
    own: OutputFit
    outputs: tuple[str, ...] = ()
    lead: float = np.inf
    bounds: tuple[float, float] = (-np.inf, np.inf)
    title: str = ""
    is_flag: bool = False  # A limited output with two values only tells a point's side.
    is_mean: bool = False  # Whether the bounds are on its mean over the usage.

    @property
    def is_exact(self) -> bool:
        return self.lead < 0 and not self.outputs


def routes_of(fitter: Fitter, composer: Composer, most_entries: int) -> list[Route]:
    """Return those of the objectives, of the limits or their entries, and of the means."""
    results, goal = fitter.results, fitter.results.snapshot.definition.goal
    routes = [
        _by_formula(fitter, Route(name, float(goal.signs[k]), f"cost{k}", fitter.cost(k)))
        for k, name in enumerate(goal.names or [""] * len(goal))
    ]
    sides = [
        groups_of(results, limit.name, side, level, composer) if np.isfinite(level) else []
        for limit in goal.limits
        for side, level in zip((-1, 1), limit.bounds, strict=True)
    ]
    each = iter(pooled(sides, most_entries))
    for k, limit in enumerate(goal.limits):
        (low, high), below, above = limit.bounds, next(each), next(each)
        routes += [_of_group(fitter, group, -low) for group in below]
        routes += [_of_group(fitter, group, high) for group in above]
        bounds = -np.inf if below else low, np.inf if above else high
        if np.isfinite(bounds).any():
            values = results.column(len(goal) + k)
            route = _limited(fitter, limit.name, f"limited{k}", values, bounds)
            routes.append(_by_formula(fitter, route))
    return routes + [
        _of_mean(fitter, limit) for limit in results.snapshot.definition.use.mean_limits
    ]


def _of_mean(fitter: Fitter, limit: Limit) -> Route:
    name, results = limit.name, fitter.results
    values, formulas = computed(fitter, name), results.snapshot.definition.formulas
    if values.ndim > 1:
        raise ValueError(f"mean_constraints limits numbers, and {name!r} is a list. Use a formula")
    if np.isnan(values).all():
        hint = suggest(name, [*results.outputs, *formulas])
        raise ValueError(f"mean_constraints names {name!r}, which no result has. {hint}")
    own = fitter.earlier(label := label_of("mean", name), values, targets=formulas.needs(name))
    return _by_formula(
        fitter, Route(name, 1.0, label, own, bounds=limit.bounds, title=name, is_mean=True)
    )


def _of_group(fitter: Fitter, group: Group, high: float) -> Route:
    """The members of a rest change, and its hyperparameters carry over all the same."""
    label = label_of(
        "entry", (group.entries._replace(ranges=()) if group.is_rest else group.entries).key
    )
    route = _limited(fitter, group.entries.key, label, group.values, (-np.inf, high), group.is_rest)
    if not group.is_plain:
        route = _by_formula(fitter, route)
    return replace(route, title=group.title)


def _limited(
    fitter: Fitter,
    name: str,
    label: str,
    values: Array,
    bounds: tuple[float, float],
    derived: bool = False,
) -> Route:
    formulas, rows, (low, high) = (
        fitter.results.snapshot.definition.formulas,
        ~np.isnan(values),
        bounds,
    )
    if len(np.unique(values[rows])) <= 2 and formulas.outputs(name):
        classifier = fitter.classifier(label, (values < low) | (values > high), rows)
        return Route(name, 1.0, label, classifier, title=name, is_flag=True)
    values = values.copy()
    values[rows] = _capped(values[rows], low, high)
    side = int(np.isfinite(high)) - int(np.isfinite(low))
    own = fitter.earlier(label, values, targets=formulas.needs(name), derived=derived, side=side)
    return Route(name, 1.0, label, own, bounds=bounds, title=name)


def _by_formula(fitter: Fitter, route: Route) -> Route:
    """Let the route's formula compete, if it has one, and the results have its outputs."""
    results, name, data = fitter.results, route.name, route.own.data
    formulas = results.snapshot.definition.formulas
    needed = formulas.outputs(name)
    helps = (name in formulas or Entries.read(name)) and not route.is_flag
    # A standard error is that of the objective, so the outputs behind it cannot use it.
    if not helps or data.errors.any() or not results.giving(name)[data.numbers].all():
        return route
    return replace(
        route, outputs=needed, lead=_stored_lead(fitter, route.label) if needed else -np.inf
    )


def _stored_lead(fitter: Fitter, label: str) -> float:
    """While one of the two is far ahead, the other is only refitted now and then."""
    lead, judged_at = fitter.stored.get(label_of("lead", label), (0, 1))
    growth = fitter.results.usable.sum() / judged_at
    return float(lead) if 0 <= np.log(growth) < min(lead**2, LONGEST_REST) else np.nan


def _capped(values: Array, low: float, high: float) -> Array:
    """A penalty of 1e10 says no more than that the limit is broken."""
    if (capped := cap_penalties(values)).max() > high:
        values = capped
    return capped if (capped := -cap_penalties(-values)).min() < low else values
