"""Tasks chosen by the surrogate's uncertainty, in place of the Sobol sequence."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pmto._core import Definition
from pmto.evolution._task_evolution import evolve
from pmto.surrogates._base import Array

if TYPE_CHECKING:
    from pmto.surrogates._gp import ModelSelector

MOST_TASKS_COMPARED = 2000


def uncertain_tasks(
    selector: ModelSelector, definition: Definition, count: int, rng: np.random.Generator
) -> Array:
    """Evolve tasks toward where the shifts are least known; pick a batch that differs."""
    space, solution = definition.task, definition.solution
    aligned = [c for c in selector.candidates.values() if c.fit.space.spec.aligned]
    if not aligned or 4 * count > MOST_TASKS_COMPARED:
        return space.from_unit(rng.random((count, len(space))))
    fit = min(aligned, key=lambda candidate: candidate.loo_nlpd).fit
    choices = fit.inputs[fit.costs.argmin(), solution.n_ordered : solution.n_features]

    def context(unit: Array) -> Array:
        return np.hstack(
            [np.tile(choices, (len(unit), 1)), space.to_features(space.from_unit(unit))]
        )

    def variance(unit: Array) -> Array:
        return np.square(fit.posterior.shift_std(context(unit))).sum(axis=1)

    evolved = evolve(variance, len(space), rng, population=50, generations=8)
    pool = np.vstack([evolved, rng.random((4 * count, len(space)))])
    covariance = fit.posterior.shift_covariance(context(pool))
    chosen: list[int] = []
    noise = max(float(np.median(covariance.diagonal())), 1e-30)
    for _ in range(count):
        remaining = covariance.diagonal().copy()
        remaining[chosen] = -np.inf
        chosen.append(row := int(remaining.argmax()))
        covariance -= np.outer(covariance[row], covariance[row] / (remaining[row] + noise))
    return space.from_unit(pool[chosen])
