"""A study's disturbances, scatter and usage, as the few weighted points that a search takes."""

from __future__ import annotations

import numpy as np

from pmto._core import Definition, distinct_rows
from pmto.methods._designs import sobol
from pmto.problems._definition import Scatter
from pmto.problems._spaces import Array, Choice, Space
from pmto.surrogates._optim import Scenarios
from pmto.surrogates._policies import Usage

N_PLACES = 33  # At which a scatter is tabled over its range.
IN_THE_TAIL, N_SAMPLES = 24, (512, 4096)  # Samples beyond the reliability; the least and the most.
N_EVEN_TASKS, MOST_CORNERS, FARTHEST_NORMAL = 512, 32, 3.0


def sampled_scenarios(
    definition: Definition, softness: float, rng: np.random.Generator
) -> Scenarios:
    """Return the study's disturbances and scatter, with a node for each sample."""
    from scipy.special import ndtri

    use, size = definition.use, definition.solution.n_features
    space = definition.task.only(use.disturbances)
    wanted = IN_THE_TAIL / (1 - use.reliability) if use.reliability < 1 else 0
    count = 2 ** int(np.ceil(np.log2(np.clip(wanted, *N_SAMPLES))))
    width = len(space) + len(use.scatter)
    unit, shares = np.hsplit(
        np.vstack([sobol(width, 0, count, rng), _corners(width, rng)]), [len(space)]
    )
    normals = ndtri(shares.clip(1e-9, 1 - 1e-9))
    normals[count:] = np.sign(normals[count:]) * FARTHEST_NORMAL / max(len(use.scatter), 1) ** 0.5
    tasks = np.tile(definition.split(definition.middle)[1], (len(unit), 1))
    if space:
        tasks[:, [name in space.names for name in definition.task]] = space.from_unit(unit)
    disturbed = np.flatnonzero(definition.task.features_of(use.disturbances))
    spaces = {"x": (definition.solution, 0), "task": (definition.task, size)}
    places = [(scatter, *spaces[scatter.role]) for scatter in use.scatter]
    return Scenarios(
        size + disturbed,
        definition.task.to_features(tasks)[:, disturbed],
        np.array([first + own.features_of([s.name]).argmax() for s, own, first in places], np.intp),
        normals,
        np.reshape([_spreads(scatter, own) for scatter, own, _ in places], (-1, N_PLACES)),
        np.empty((len(unit), 0)),
        count,
        use.reliability,
        softness * (use.robust == "worst"),
    )


def _corners(width: int, rng: np.random.Generator) -> Array:
    return distinct_rows(sobol(width, 0, 2 * MOST_CORNERS, rng).round())[:MOST_CORNERS]


def _spreads(scatter: Scatter, space: Space) -> Array:
    """Return the standard deviation of a parameter's feature, at even places of its range."""
    parameter, places = space[scatter.name], np.linspace(0, 1, N_PLACES)
    codes = np.unique(parameter.from_unit(places))
    units, values = parameter.to_unit(codes), parameter.to_values(codes).astype(np.float64)
    order = units.argsort() if isinstance(parameter, Choice) else slice(None)
    units, values = units[order], values[order]
    sizes = scatter.size * (np.abs(values) if scatter.relative else 1)
    slopes = np.gradient(values, units, edge_order=2 if len(units) > 8 else 1)
    return np.interp(places, units, sizes / np.abs(slopes))


def usage_of(definition: Definition, most: int, rng: np.random.Generator) -> Usage:
    """Return about ``most`` tasks that stand for the usage, or else for the whole range."""
    from pmto.surrogates._bo import quadrature  # It loads SciPy.

    space, shared = definition.task, definition.solution.features_of(definition.use.shared)
    asked = [name not in definition.use.disturbances for name in space]
    if definition.usage:
        codes, shares = definition.usage.codes(space), np.array(definition.usage.shares)
    elif isinstance(definition.tasks, np.ndarray):
        codes, shares = definition.tasks, np.full(len(definition.tasks), 1 / len(definition.tasks))
    else:
        unit = np.vstack([sobol(len(space), 0, N_EVEN_TASKS, rng), _corners(len(space), rng)])
        codes, which = np.unique(
            space.from_unit(np.where(asked, unit, 0.5)), axis=0, return_inverse=True
        )
        shares = np.bincount(which[:N_EVEN_TASKS], minlength=len(codes)) / N_EVEN_TASKS
    points = space.to_features(codes)
    tasks, weights = quadrature(points, shares, most)
    if shared.any() and definition.constrained and len(points) > most:
        # The hardest task, which sizes a shared part, lies furthest in some direction.
        directions = 2 * _corners(points.shape[1], rng)[: most // 2] - 1
        tasks = np.vstack([tasks, distinct_rows(points[(points @ directions.T).argmax(axis=0)])])
    return Usage(tasks, np.pad(weights, (0, len(tasks) - len(weights))), shared)
