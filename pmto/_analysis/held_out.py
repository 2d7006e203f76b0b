"""Forecasts of results by a model that was fitted without them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pmto._model.task_model import TaskModel
from pmto._study import Study
from pmto.methods._base import Stream, StudySnapshot
from pmto.problems._spaces import Array
from pmto.surrogates._policies.elites import EliteAnswers, EliteTable

HELD_SHARE, LEAST_RESULTS, MOST_HELD = 0.2, 10, 500


@dataclass(frozen=True)
class HeldOut:
    """The first objective: ``real`` values, and the forecasts with their 90 % intervals."""

    what: str
    real: Array
    expected: Array
    low: Array
    high: Array

    @property
    def coverage(self) -> float:
        slack = 1e-12 * np.abs(self.real)
        return float(np.mean((self.low - slack <= self.real) & (self.real <= self.high + slack)))


def earlier(request: StudySnapshot, count: int) -> StudySnapshot:
    """Return the study after its first ``count`` results, with nothing that was fitted later."""
    evaluations = request.evaluations
    first = replace(
        evaluations.part(0, count), pending_ids=evaluations.ids[:0], queued=evaluations.queued[:0]
    )
    return replace(request, evaluations=first, state={}, say_once=lambda _: None)


def held_out(study: Study, model: TaskModel) -> HeldOut | None:
    """Hold out the latest fifth of the results, or a random fifth of the elites."""
    request, sign = study._request(Stream.MODEL)[0], study._definition.goal.signs[0]
    if isinstance(model._answers, EliteAnswers):
        what, found = "elites", _of_elites(model._answers.table, request.rng)
    else:
        what, found = "trials", _of_trials(study, request)
    if found is None:
        return None
    real, (expected, *ends) = sign * found[0], sign * found[1].T
    return HeldOut(what, real, expected, np.minimum(*ends), np.maximum(*ends))


def _of_trials(study: Study, request: StudySnapshot) -> tuple[Array, Array] | None:
    evaluations, definition = request.evaluations, request.definition
    if len(worked := np.flatnonzero(evaluations.ok)) < LEAST_RESULTS:
        return None
    held = worked[-min(round(HELD_SHARE * len(worked)), MOST_HELD) :]
    answers = study._method.fit(earlier(request, held[0]))
    features = definition.features(evaluations.points[held])
    x, tasks = np.split(features, [definition.solution.n_features], axis=1)
    weights = answers.preferences[:1].repeat(len(held), axis=0)
    return evaluations.costs[held], answers.intervals(x, tasks, weights)[:, 0]


def _of_elites(table: EliteTable, rng: np.random.Generator) -> tuple[Array, Array] | None:
    if (count := len(table.tasks)) < LEAST_RESULTS:
        return None
    held, kept = np.split(rng.permutation(count), [min(round(HELD_SHARE * count), MOST_HELD)])
    middle = [len(table.weights) // 2]
    weights, costs = table.weights[middle], table.costs.values[middle]
    rest = EliteAnswers(EliteTable.fit(table.tasks[kept], weights, costs[:, kept], costs[:, kept]))
    tasks = table.tasks[held]
    return costs[0, held, 0], rest.intervals(tasks, tasks, weights.repeat(len(held), axis=0))[:, 0]
