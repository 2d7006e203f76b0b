"""Fits the surrogates of a study's goal and of its failures, and makes a criterion of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmto._core import Arrays
from pmto.methods._auto.formulas import Split, composer_of, direct_lead, label_of
from pmto.methods._auto.routes import Route, routes_of
from pmto.methods._auto.settings import AutoTuning
from pmto.methods._fitting import COST, FAILURE, Fits, Fitter, failure_model, on_good_side
from pmto.methods._labels import Labelled
from pmto.problems._formulas import Entries
from pmto.surrogates._gp import OutputFit, is_due
from pmto.surrogates._optim import (
    Composed,
    Composer,
    Criterion,
    Highest,
    Limit,
    Modelled,
    Quantity,
    interpolated,
)
from pmto.surrogates._policies import Reported
from pmto.surrogates._predict import ModelList, Surrogate, Warp

MOST_FURTHER_FITS = 24  # For outputs that are only reported.
# A further margin in a limit's scale, since a search ends only so near: of an output's limit, which
# has its margin besides, and of one that is known exactly.
CLEARANCES = 2e-4, 1e-3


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
    routes = routes_of(fitter, composer, tuning.most_entries)
    needed = [output for route in routes if not route.lead > 0 for output in route.outputs]
    splits = {output: Split.of(fitter, output, {}) for output in dict.fromkeys(needed)}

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
            leads[label_of("lead", route.label)] = judged

    labels = _labels_in_use(routes, splits, fits, len(definition.goal))
    quantities = [_quantity(route, splits, labels, fits, composer) for route in routes]
    criterion = _criterion(fitter, routes, quantities, labels, fits, tuning)
    reported = _reported(fitter.results, routes, quantities)
    return Surrogates(criterion, labels, fits, reported, fitter.state(fits, leads))


def _reported(
    results: Labelled, routes: Sequence[Route], quantities: Sequence[Quantity | None]
) -> list[Reported]:
    """The goal's numbers are forecast as the search saw them."""
    found, entries = dict[str, Reported](), dict[Entries, list[Quantity]]()
    for route, quantity in zip(routes, quantities, strict=True):
        if quantity and route.name and not route.is_flag:
            if group := Entries.read(route.name):
                entries.setdefault(group._replace(ranges=()), []).append(quantity)
            else:
                found.setdefault(route.name, Reported(route.name, route.sign, quantity))
    for (name, side, _), members in entries.items():
        if not results.snapshot.definition.formulas.compile(name, results.lengths).lengths[name]:
            found.setdefault(name, Reported(name, side, Highest(members)))
    return list(found.values())


def fit_reported(fitter: Fitter, goal: Surrogates) -> tuple[list[Reported], list[Surrogate]]:
    """Return the outputs and formulas that can be forecast, and the further surrogates."""
    results, formulas = fitter.results, fitter.results.snapshot.definition.formulas
    labels, splits, reported = list(goal.labels), dict[str, Split](), list(goal.reported)
    parts, composer = dict[str, OutputFit](), composer_of(fitter)
    for name in [*results.outputs, *formulas]:
        needed, is_full = (
            formulas.outputs(name),
            sum(map(is_due, parts.values())) >= MOST_FURTHER_FITS,
        )
        seldom = 2 * results.giving(name).sum() < results.usable.sum()
        if (
            seldom
            or name in [each.name for each in reported]
            or (is_full and {*needed} - {*splits})
        ):
            continue
        for output in (each for each in needed if each not in splits):
            splits[output] = Split.of(fitter, output, goal.fits)
            parts |= {k: fit for k, fit in splits[output].parts.items() if k not in labels}
            labels += [part for part in splits[output].parts if part not in labels]
        outputs = [splits[each].among(labels) for each in needed]
        reported.append(Reported(name, 1, Composed(name, 1, outputs, 1, composer)))
    return reported, [fit.surrogate for fit in fitter.fitted(parts).values()]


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
    definition, limits, means = fitter.results.snapshot.definition, [], list[Limit]()
    models, count = ModelList(fits[label].surrogate for label in labels), len(definition.goal)
    if FAILURE in labels:
        k, n_std = labels.index(FAILURE), tuning.output.failure_n_std
        limits.append(on_good_side(models[k], k, n_std, on_output=False))
    for route, quantity in zip(routes[count:], quantities[count:], strict=True):
        if quantity is None:
            continue
        if route.is_mean:
            means += [
                Limit(quantity, sign, level, tuning.cost_n_std, name=route.title)
                for sign, level in zip((-1, 1), route.bounds, strict=True)
                if np.isfinite(level)
            ]
            continue
        if route.is_flag:
            k = labels.index(route.label)
            flag = on_good_side(models[k], k, tuning.flag_n_std, on_output=True)
            limits.append(replace(flag, name=route.title))
            continue
        error = max((fits[labels[k]].typical_error for k in quantity.model_numbers), default=0.0)
        n_std = np.interp(np.log(error + 1e-12), np.log(tuning.limit_errors), tuning.limit_n_std)
        n_std += tuning.more_for_many * np.log(
            len(routes) - count - len(definition.use.mean_limits)
        )
        clearance = CLEARANCES[route.is_exact] * quantity.scale
        limits += [
            Limit(quantity, sign, level, float(n_std), True, clearance, route.title)
            for sign, level in zip((-1, 1), route.bounds, strict=True)
            if np.isfinite(level)
        ]
    objectives, known = (
        [each for each in quantities[:count] if each],
        [
            interpolated(rule, definition.solution)
            for rule in definition.for_answers.input_constraints
        ],
    )
    return Criterion(
        definition.solution, models, objectives, limits, known, tuning.cost_n_std, means
    )
