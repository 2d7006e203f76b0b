"""Fits the surrogates of a study's goal and of its failures, and makes a criterion of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmto._core import Arrays, FeatureComposer
from pmto.methods._auto.formulas import Split, direct_lead, label_of
from pmto.methods._auto.routes import Route, route_of
from pmto.methods._auto.settings import AutoTuning
from pmto.methods._fitting import COST, FAILURE, Fits, Fitter, failure_model, on_good_side
from pmto.surrogates._optim import Composed, Composer, Criterion, Limit, Modelled, Quantity
from pmto.surrogates._policies import Reported
from pmto.surrogates._predict import ModelList, Surrogate, Warp

MOST_FURTHER_MODELS = 24  # For outputs that are only reported.
CLEARANCE = 1e-3  # Of its scale, from a limit that is known exactly: a search ends so near.


@dataclass(frozen=True)
class Surrogates:
    """``labels`` are those of the criterion's models. ``state`` is for the next batch."""

    criterion: Criterion
    labels: list[str]
    fits: Fits
    reported: list[Reported]
    state: Arrays

    @property
    def failure_models(self) -> list[int]:
        """The numbers of the surrogates whose worst result is a wasted trial."""
        costs = [each.key for each in self.criterion.objectives if isinstance(each.key, int)]
        return costs + [k for k, label in enumerate(self.labels) if label == FAILURE]


def fit_surrogates(fitter: Fitter, tuning: AutoTuning) -> Surrogates:
    definition, composer = fitter.results.snapshot.definition, composer_of(fitter)
    routes = [route_of(fitter, column) for column in range(definition.goal.width)]
    needed = [output for route in routes if not route.lead > 0 for output in route.outputs]
    splits = {output: Split.of(fitter, output) for output in dict.fromkeys(needed)}

    earlier = {route.label: route.own for route in routes if _wants_own_fit(route)}
    earlier |= {label: fit for split in splits.values() for label, fit in split.parts.items()}
    # A search starts from a surrogate even if all is known, and levels are judged by the cost.
    if not earlier or len(definition.fidelities) > 1:
        earlier[COST] = routes[0].own
    fits = fitter.fitted(earlier | fitter.failures())

    leads = {}
    for k, route in enumerate(routes):
        if np.isnan(route.lead):
            parts = [splits[output] for output in route.outputs]
            lead = direct_lead(route.name, route.sign, fits[route.label], parts, fits, composer)
            routes[k] = replace(route, lead=lead - tuning.output.direct_handicap)
            judged = np.array([routes[k].lead, fitter.results.usable.sum()])
            leads[label_of("lead", route.name)] = judged

    labels = _labels_in_use(routes, splits, fits, len(definition.goal))
    quantities = [_quantity(route, splits, labels, fits, composer) for route in routes]
    criterion = _criterion(fitter, routes, quantities, labels, fits, tuning)
    reported = {
        route.name: Reported(route.name, route.sign, quantity)
        for route, quantity in reversed(list(zip(routes, quantities, strict=True)))
        if route.name and quantity and not route.is_flag
    }
    state = fitter.state(fits, leads)
    return Surrogates(criterion, labels, fits, list(reported.values())[::-1], state)


def fit_reported(fitter: Fitter, goal: Surrogates) -> tuple[list[Reported], list[Surrogate]]:
    """Return the outputs and formulas that can be forecast, and the further surrogates."""
    results, formulas = fitter.results, fitter.results.snapshot.definition.formulas
    labels, splits, reported = list(goal.labels), dict[str, Split](), list(goal.reported)
    for name in [*results.outputs, *formulas]:
        needed, is_full = (
            formulas.outputs(name),
            len(labels) >= len(goal.labels) + MOST_FURTHER_MODELS,
        )
        seldom = any(2 * results.having(each).sum() < results.usable.sum() for each in needed)
        if seldom or (needed and is_full) or name in [each.name for each in reported]:
            continue
        splits |= {each: Split.of(fitter, each) for each in needed if each not in splits}
        labels += [part for each in needed for part in splits[each].parts if part not in labels]
        outputs = [splits[each].among(labels) for each in needed]
        reported.append(Reported(name, 1, Composed(name, 1, outputs, 1, composer_of(fitter))))
    parts = {label: fit for split in splits.values() for label, fit in split.parts.items()}
    fits = {**goal.fits, **fitter.fitted({k: v for k, v in parts.items() if k not in goal.fits})}
    return reported, [fits[label].surrogate for label in labels[len(goal.labels) :]]


def composer_of(fitter: Fitter) -> Composer:
    definition = fitter.results.snapshot.definition
    return FeatureComposer(definition.formulas, definition.solution, definition.task)


def _wants_own_fit(route: Route) -> bool:
    """A flag that was never raised needs none."""
    return bool(route.own.data.values.any()) if route.is_flag else not route.lead <= 0


def _labels_in_use(
    routes: Sequence[Route], splits: Mapping[str, Split], fits: Fits, n_objectives: int
) -> list[str]:
    each = [
        [route.label] * _wants_own_fit(route)
        or [label for output in route.outputs for label in splits[output].parts]
        for route in routes
    ]
    each.insert(n_objectives, [FAILURE] if failure_model(fits) else [])
    return list(dict.fromkeys(label for labels in each for label in labels)) or list(fits)[:1]


def _quantity(
    route: Route, splits: Mapping[str, Split], labels: list[str], fits: Fits, composer: Composer
) -> Quantity | None:
    if route.lead <= 0:
        outputs = [splits[output].among(labels) for output in route.outputs]
        scale = Warp.of(route.own.data.values).scale
        return Composed(route.name, route.sign, outputs, scale, composer)
    if route.label in labels:
        return Modelled(labels.index(route.label), fits[route.label].surrogate.warp.scale)
    return None


def _criterion(
    fitter: Fitter,
    routes: Sequence[Route],
    quantities: Sequence[Quantity | None],
    labels: list[str],
    fits: Fits,
    tuning: AutoTuning,
) -> Criterion:
    definition, limits = fitter.results.snapshot.definition, []
    models, count = ModelList(fits[label].surrogate for label in labels), len(definition.goal)
    if FAILURE in labels:
        k, n_std = labels.index(FAILURE), tuning.output.failure_n_std
        limits.append(on_good_side(models[k], k, n_std, on_output=False))
    for limit, route, quantity in zip(
        definition.goal.limits, routes[count:], quantities[count:], strict=True
    ):
        if quantity is None:
            continue
        if route.is_flag:
            k = labels.index(route.label)
            limits.append(on_good_side(models[k], k, min(tuning.limit_n_std), on_output=True))
            continue
        error = max((fits[labels[k]].typical_error for k in quantity.model_numbers), default=0.0)
        n_std = np.interp(np.log(error + 1e-12), np.log(tuning.limit_errors), tuning.limit_n_std)
        clearance = route.is_exact * CLEARANCE * quantity.scale
        limits += [
            Limit(quantity, sign, level, float(n_std), True, clearance)
            for sign, level in zip((-1, 1), limit.bounds, strict=True)
            if np.isfinite(level)
        ]
    objectives, known = [each for each in quantities[:count] if each], definition.input_constraints
    return Criterion(definition.solution, models, objectives, limits, known, tuning.cost_n_std)
