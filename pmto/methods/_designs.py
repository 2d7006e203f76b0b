"""Space-filling points, and the promise that no point is paid for twice."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import product
from typing import overload

import numpy as np

from pmto._core import Definition, Evaluations, Ids, distinct_rows
from pmto.methods._base import Stream, StudySnapshot
from pmto.problems._spaces import Array, Space


def sobol(size: int, start: int, count: int, rng: np.random.Generator) -> Array:
    """Return rows ``start`` to ``start + count`` of a scrambled Sobol sequence."""
    from scipy.stats import qmc

    engine = qmc.Sobol(size, rng=rng)
    if start:
        engine.fast_forward(start)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return engine.random(count)


def latin_hypercube(space: Space, count: int, rng: np.random.Generator) -> Array:
    from scipy.stats import qmc

    return space.from_unit(qmc.LatinHypercube(len(space), rng=rng).random(count))


def fixed_tasks(definition: Definition, default_count: int | None = None) -> Array | None:
    """Return the codes of the listed tasks, or a Latin hypercube of the counted ones."""
    tasks = default_count if definition.tasks is None else definition.tasks
    if not isinstance(tasks, int):
        return tasks
    rng = definition.generator(Stream.TASKS)
    return distinct_rows(latin_hypercube(definition.task, tasks, rng))


def _every_point(space: Space) -> Iterator[tuple[float, ...]]:
    return product(*(parameter.every_code().tolist() for parameter in space.parameters))


class Untried:
    """Hands out points that differ from all that are told, pending or already handed out.

    A ``point`` is (W,), and ``points`` are (n, W). ``x`` and ``tasks`` are their solution and task
    columns, and ``task`` is one row of the latter. A point is new at each fidelity, and stays
    so once its result is known to be noisy.
    """

    def __init__(self, snapshot: StudySnapshot, among: Evaluations | None = None) -> None:
        self._definition, self._rng = snapshot.definition, snapshot.rng
        self._evaluations = snapshot.evaluations if among is None else among
        definition, self._truth = snapshot.definition, snapshot.evaluations.history.true_level
        self._width = definition.simulator_width if snapshot.learns_outputs else definition.width

    def _key(self, point: Array, level: int) -> tuple[bytes, int]:
        return (point[: self._width] + 0.0).tobytes(), level

    @cached_property
    def _seen(self) -> set[tuple[bytes, int]]:
        seen = self._evaluations
        levels = np.concatenate([seen.levels, seen.pending_levels])
        exact = np.append(seen.noise == 0, np.ones(len(seen.pending), dtype=bool))
        return set(map(self._key, seen.tried[exact], levels[exact].tolist()))

    def claim(self, point: Array, level: int | None = None) -> bool:
        before = len(self._seen)
        self._seen.add(self._key(point, self._truth if level is None else level))
        return len(self._seen) > before

    @overload
    def near(self, points: Array, levels: None = None) -> Array: ...

    @overload
    def near(self, points: Array, levels: Ids) -> tuple[Array, Ids]: ...

    def near(self, points: Array, levels: Ids | None = None) -> Array | tuple[Array, Ids]:
        """Move repeats and forbidden points to a new solution nearby; drop those with none.

        With ``levels`` (n,), also return those of the points that are kept.
        """
        points, kept = self._definition.repaired(points)
        points, kept = points.copy(), kept.copy()
        for row in np.flatnonzero(kept):
            claim = partial(self.claim, level=None if levels is None else int(levels[row]))
            if (point := next(filter(claim, self._around(points[row])), None)) is None:
                kept[row] = False
            else:
                points[row] = point
        return points[kept] if levels is None else (points[kept], np.asarray(levels)[kept])

    def _around(self, point: Array) -> Iterator[Array]:
        yield point
        space = self._definition.solution
        x, task = self._definition.split(point)
        radii = np.geomspace(0.01, 1, 60)[:, None]
        unit = space.to_unit(x[None]) + radii * self._rng.standard_normal((len(radii), len(x)))
        moved = space.from_unit(np.clip(unit, 0, 1))
        if (known := self._definition.known) and known.equalities:
            moved = known.equalities.met(moved, np.tile(task, (len(moved), 1)))
        yield from self._allowed(moved, task)
        if space.n_points <= 4 * len(self._seen) + (2**16 if self._definition.known else 0):
            yield from self._allowed(np.array(list(_every_point(space)), dtype=np.float64), task)

    def _allowed(self, x: Array, task: Array) -> Array:
        tasks, known = np.tile(task, (len(x), 1)), self._definition.known
        return np.hstack([x, tasks])[known.allows(x, tasks) if known else slice(None)]

    def remaining(self, count: int, tasks: Array | None) -> Array:
        """Return what is left of a finite space, at ``tasks`` or else at any task."""
        definition = self._definition
        found: list[Array] = []
        if tasks is None and self._width < definition.width:  # Any target will do.
            own, targets = definition.simulator_task, definition.middle[self._width :]
            if own.n_points <= 4 * len(self._seen):
                tasks = np.array([(*task, *targets) for task in _every_point(own)])
        if tasks is not None or definition.task.n_points <= 4 * len(self._seen):
            x = definition.solution.code_bounds[0]
            for task in _every_point(definition.task) if tasks is None else tasks:
                found.extend(self.near(np.concatenate([x, task])[None]))
                if len(found) >= count:
                    break
        elif definition.known:  # Chance may have drawn only tasks that allow no solution.
            unit = self._rng.random((max(count, 256), definition.width))
            x, drawn = definition.split(unit)
            found.extend(
                self.near(definition.from_genes(x, definition.task.from_unit(drawn)))[:count]
            )
        return np.array(found).reshape(len(found), definition.width)
