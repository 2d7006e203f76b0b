"""Where a validation tries a robust design, or answers under disturbances and scatter."""

from __future__ import annotations

import numpy as np

from pmto._core import Definition, distinct_rows
from pmto._engine import Engine, robust_point_of
from pmto.methods._auto import sampled_scenarios
from pmto.methods._designs import latin_hypercube
from pmto.problems._spaces import Array

NEARBY = 0.05  # Of each disturbance's range.


def disturbed(definition: Definition, points: Array, rng: np.random.Generator) -> Array:
    """Give each of ``points`` (n, W) a disturbance and scatter of its own, within the ranges."""
    samples = sampled_scenarios(definition, 0, rng)
    moved = np.array(
        [
            samples.moved(inputs[None])[0][0, row % samples.n_drawn]
            for row, inputs in enumerate(definition.features(points))
        ]
    )
    x, tasks = np.hsplit(moved.clip(0, 1), [definition.solution.n_features])
    x, tasks = definition.solution.from_features(x), definition.task.from_features(tasks)
    return definition.repaired(np.hstack([x, tasks]))[0]


def disturbed_design(
    engine: Engine, count: int, n_nearby: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return up to ``count`` points of the design, and (points, 3, 1): its expected worst value.

    They are its worst case, ``n_nearby`` around that, corners of the range, where worst cases
    often lie, and disturbances all over it.
    """
    definition, (point, value) = engine.definition, robust_point_of(engine)
    space, (design, worst) = definition.task, definition.split(point)
    moved = space.to_unit(worst[None]) + NEARBY * rng.standard_normal((n_nearby, len(space)))
    nearby = space.from_unit(1 - np.abs(1 - np.abs(moved)))  # Mirrored, not piled on a bound.
    n_corners = (count - n_nearby) // 2
    corners = distinct_rows(space.from_unit(rng.random((count, len(space))).round()))
    chosen = distinct_rows(np.vstack([worst, nearby, corners[:n_corners]]))[:count]
    if len(chosen) < count:
        chosen = distinct_rows(
            np.vstack([chosen, latin_hypercube(space, count - len(chosen), rng)])
        )
    points, allowed = definition.repaired(np.hstack([np.tile(design, (len(chosen), 1)), chosen]))
    return points[allowed], np.full((allowed.sum(), 3, 1), value)
