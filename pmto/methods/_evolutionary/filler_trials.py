"""Trials outside a solver's own order: at a stated task, or while a generation is still out."""

from __future__ import annotations

import numpy as np

from pmto.evolution._operators import GaussianMutation
from pmto.methods._base import StudySnapshot
from pmto.methods._designs import Untried
from pmto.problems._spaces import Array
from pmto.surrogates._base import nearest

RECENT_RESULTS = 2**14  # Parents come from these, so that a long run is not read whole.


def filler_trials(
    snapshot: StudySnapshot, listed: Array | None, count: int, task: Array | None
) -> Array:
    """Return (count, W): mutations of the best recent solution at each trial's task, or near it.

    The trials are at ``task`` (T,), or else at tasks drawn from ``listed`` (K, T).
    """
    definition, rng = snapshot.definition, snapshot.rng
    tasks = rng.choice(listed, count) if task is None else np.tile(task, (count, 1))  # type: ignore[arg-type]
    recent = snapshot.evaluations.part(-RECENT_RESULTS)
    genes, points = rng.random((count, len(definition.solution))), recent.points[recent.ok]
    if len(points):
        scores = definition.scores(points, recent.values[recent.ok])
        points = points[np.lexsort((scores[:, 0], scores[:, -1]))]
        known, wanted = map(definition.task.to_features, (definition.split(points)[1], tasks))
        rows = nearest(known, wanted)  # Of equally near ones, that is the first and best.
        if listed is None:  # No task has a second result, so its neighbours compete.
            around = np.square(known - wanted[0]).sum(axis=1).argsort()[: int(len(known) ** 0.5)]
            rows[:] = around.min()
        genes = GaussianMutation()(definition.to_genes(points[rows]), rng)
    planned = definition.from_genes(genes, tasks)
    if not definition.known and (not definition.has_task_parameters or task is None):
        return planned
    return Untried(snapshot, recent).near(planned)
