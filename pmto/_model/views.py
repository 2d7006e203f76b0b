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
from pmto.problems._spaces import Space
from pmto.surrogates._optim import Embedding, Narrowing
from pmto.surrogates._policies import NarrowedPolicy, Policy, SearchPolicy, holding


def view_of(whole: Predictor, x: Mapping[str, Any] = {}, task: Mapping[str, Any] = {}) -> Predictor:
    """``whole`` has all of a study's parameters, and a policy that already keeps the held ``x``."""
    definition, policy = whole.definition, whole.policy
    if isinstance(policy, SearchPolicy) and definition.baseline:
        rule = BaselineRule(definition.baseline, definition.solution, definition.task)
        whole = replace(whole, policy=(policy := replace(policy, baseline=rule)))
    if not (x or task or definition.use.disturbances or definition.use.shared):
        return whole
    middle = whole.task_features(definition.split(definition.middle[None])[1])
    answer = policy.solutions(middle, definition.solution, whole.read_weights(None, 1), ())
    first = definition.solution.from_features(answer)[0]
    shared = {
        n: v for n, v in definition.solution.by_name(first).items() if n in definition.use.shared
    }
    held = Holding(definition, shared | dict(x), task)
    narrow, spaces = held.narrow, (definition.solution, definition.task)
    features = np.split(definition.features(held.point[None])[0], [spaces[0].n_features])
    embeddings = (
        Embedding(values, feature_sources(space, own), own.n_features)
        for values, space, own in zip(features, spaces, (narrow.solution, narrow.task), strict=True)
    )
    narrowing = Narrowing(*embeddings, spaces[0])  # type: ignore[call-arg, arg-type]
    if definition.baseline:  # All that a view needs of it is a fallback.
        today = BaselineRule(definition.baseline, *spaces).at(definition.split(held.point[None])[1])
        narrow = replace(narrow, baseline=BaselineTable({}, columns_of(spaces[0], today)))
    refuted = whole.refuted
    if refuted is not None:
        same = np.isclose(narrowing.widened(narrowing.narrowed(refuted)), refuted).all(axis=1)
        refuted = narrowing.narrowed(refuted[same])
    return replace(
        whole,
        definition=narrow,
        policy=NarrowedPolicy(policy, narrowing),
        trained_range=narrowing.task.narrowed(whole.trained_range),
        refuted=refuted,
        whole=whole,
        holding=held,
    )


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
        space, point = definition.solution, Holding(definition, chosen, {}).point
        features, held = (
            definition.features(point[None])[0, : space.n_features],
            space.features_of(chosen),
        )
        policy = holding(policy, held, features, space, definition.for_answers.input_constraints)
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
