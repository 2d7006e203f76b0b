"""A predictor as its user sees it: without disturbances, and with shared or held values put in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._core import BaselineTable, Holding, columns_of, feature_sources, warn
from pmto._deploy import BaselineRule
from pmto._model.predictor import Predictor
from pmto.problems._definition import find_parameter
from pmto.problems._spaces import Array, Space
from pmto.surrogates._optim import Embedding, Narrowing
from pmto.surrogates._policies import NarrowedPolicy, Policy, SearchPolicy, holding


def view_of(whole: Predictor, x: Mapping[str, Any] = {}, task: Mapping[str, Any] = {}) -> Predictor:
    """``whole`` has all of a study's parameters, and a policy that already keeps the held ``x``."""
    definition, baseline = whole.definition, BaselineRule.of(whole.definition)
    if baseline and isinstance(whole.policy, SearchPolicy):
        whole = replace(whole, policy=replace(whole.policy, baseline=baseline))
    if not (x or task or definition.use.disturbances or definition.use.shared):
        return whole
    held = Holding(definition, _shared_values(whole) | dict(x), task)
    narrow, narrowing, refuted = held.narrow, _narrowing(held), whole.refuted
    if baseline:  # All that a view needs of it is a fallback.
        today = baseline.at(definition.split(held.point[None])[1])
        narrow = replace(narrow, baseline=BaselineTable({}, columns_of(definition.solution, today)))
    if refuted is not None:
        same = np.isclose(narrowing.widened(narrowing.narrowed(refuted)), refuted).all(axis=1)
        refuted = narrowing.narrowed(refuted[same])
    return replace(
        whole,
        definition=narrow,
        policy=NarrowedPolicy(whole.policy, narrowing),
        trained_range=narrowing.task.narrowed(whole.trained_range),
        refuted=refuted,
        whole=whole,
        holding=held,
    )


def _shared_values(whole: Predictor) -> dict[str, Any]:
    """Any answer has them."""
    if not (names := whole.definition.use.shared):
        return {}
    space, weights = whole.solution, whole.read_weights(None, 1)
    answer = whole.policy.solutions(whole.trained_range[:1], space, weights, ())
    values = space.by_name(space.from_features(answer)[0])
    return {name: values[name] for name in names}


def _narrowing(held: Holding) -> Narrowing:
    def embedding(whole: Space, narrow: Space, codes: Array) -> Embedding:
        features = whole.to_features(codes[None])[0]
        return Embedding(features, feature_sources(whole, narrow), narrow.n_features)

    whole, narrow, (x, task) = held.whole, held.narrow, held.whole.split(held.point)
    of_solution = embedding(whole.solution, narrow.solution, x)
    return Narrowing(of_solution, embedding(whole.task, narrow.task, task), whole.solution)


def without_scenarios(policy: Policy) -> Policy:
    """Return a whole policy that forecasts one run, with its disturbances given and no scatter."""
    return replace(policy, scenarios=None) if isinstance(policy, SearchPolicy) else policy


def held_at(model: Predictor, values: Mapping[str, Any]) -> Predictor:
    """Return the view with these parameters held too, by name."""
    if not isinstance(values, Mapping):
        raise ValueError(f"at takes a dict of parameters and values, but got {values!r:.200}")
    whole, given = model.whole or model, {"x": dict[str, Any](), "task": dict[str, Any]()}
    definition, policy = whole.definition, whole.policy
    for key, value in values.items():
        role, name = find_parameter(key, definition.solution, model.task, "at")
        space = (definition.solution if role == "x" else definition.task).only([name])
        given[role] |= space.by_name(space.read_one({name: value}))
    x, task = (model.holding.x, model.holding.task) if model.holding else ({}, {})
    if all(name in given["task"] for name in model.task):
        raise ValueError("at cannot hold every task parameter. For one task, use predict")
    if chosen := {n: v for n, v in given["x"].items() if n not in definition.solution.constants}:
        if not isinstance(policy, SearchPolicy):
            raise ValueError(
                "only a model of the method auto can choose the other variables to suit a held "
                "one. Amend the study to that method, or fit it again"
            )
        known = definition.for_answers.input_constraints
        space, point = definition.solution, Holding(definition, chosen, {}).point
        features, held = definition.features(point[None])[0], space.features_of(chosen)
        policy = holding(policy, held, features[: len(held)], space, known)
        whole = replace(whole, policy=policy)
        # Shared values that the user has not held are chosen anew.
        x = {name: v for name, v in x.items() if policy.held[space.features_of([name])].all()}  # type: ignore[index]
    view = view_of(whole, {**x, **chosen}, {**task, **given["task"]})
    _warn_if_untrained(whole, view, definition.task.only(given["task"]))
    return view


def _warn_if_untrained(whole: Predictor, view: Predictor, space: Space) -> None:
    if view.holding and space:
        features = whole.task_features(whole.definition.split(view.holding.point[None])[1])[0]
        low, high = whole.trained_range
        beyond = (features < low - 1e-12) | (features > high + 1e-12)
        for name in (name for name in space if beyond[whole.task.features_of([name])].any()):
            warn(f"{name} is held outside the trained range. Do not rely on the answers.")
