"""Forecasts of results by a model that was fitted without them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pmto._engine import Engine
from pmto._model import Predictor, without_scenarios
from pmto.methods._base import StudySnapshot
from pmto.problems._spaces import Array
from pmto.surrogates._policies import ElitePolicy, EliteTable

HELD_SHARE = 0.2  # The rest still gives nearly the full model.
LEAST_TO_HOLD_OUT = 10  # Fewer results would leave under two to forecast.
MOST_HELD = 500  # More would not change the picture.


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


def earlier(snapshot: StudySnapshot, count: int) -> StudySnapshot:
    """Return the study after its first ``count`` results, with nothing that was fitted later."""
    evaluations = snapshot.evaluations
    first = replace(
        evaluations.part(0, count),
        pending_ids=evaluations.ids[:0],
        queued=evaluations.queued[:0],
        queued_levels=None,
    )
    return replace(snapshot, evaluations=first, state={}, say_once=lambda _: None)


def forecast_held_out(engine: Engine, model: Predictor) -> HeldOut | None:
    """Hold out the latest fifth of the results, or a random fifth of the elites."""
    snapshot, sign = engine.snapshot(), engine.definition.goal.signs[0]
    if (table := model.policy.elite_table) is not None:
        what, found = "elites", _of_elites(table, snapshot.rng)
    else:
        what, found = "trials", _of_trials(engine, snapshot)
    if found is None:
        return None
    real, (expected, *ends) = sign * found[0], sign * found[1].T
    return HeldOut(what, real, expected, np.minimum(*ends), np.maximum(*ends))


def _of_trials(engine: Engine, snapshot: StudySnapshot) -> tuple[Array, Array] | None:
    evaluations, definition = snapshot.evaluations, snapshot.definition
    is_true = evaluations.levels == evaluations.history.true_level
    if len(worked := np.flatnonzero(evaluations.ok & is_true)) < LEAST_TO_HOLD_OUT:
        return None
    held = worked[-min(round(HELD_SHARE * len(worked)), MOST_HELD) :]
    policy = without_scenarios(engine.method.fit(earlier(snapshot, held[0])))
    features = definition.features(evaluations.points[held])
    x, tasks = np.split(features, [definition.solution.n_features], axis=1)
    weights = policy.preferences[:1].repeat(len(held), axis=0)
    return evaluations.costs[held], policy.intervals(x, tasks, weights)[:, 0]


def _of_elites(table: EliteTable, rng: np.random.Generator) -> tuple[Array, Array] | None:
    if (count := len(table.tasks)) < LEAST_TO_HOLD_OUT:
        return None
    held, kept = np.split(rng.permutation(count), [min(round(HELD_SHARE * count), MOST_HELD)])
    middle = [len(table.weights) // 2]
    weights, costs = table.weights[middle], table.costs.values[middle]
    rest = ElitePolicy(EliteTable.fit(table.tasks[kept], weights, costs[:, kept], costs[:, kept]))
    tasks = table.tasks[held]
    return costs[0, held, 0], rest.intervals(tasks, tasks, weights.repeat(len(held), axis=0))[:, 0]
