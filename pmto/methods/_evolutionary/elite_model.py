"""From an evolutionary run's elites to the arrays of a model file."""

from __future__ import annotations

import numpy as np

from pmto._core import Ids
from pmto.evolution._archives import MOST_CELLS, PTME
from pmto.evolution._base import Solver
from pmto.methods._base import StudySnapshot
from pmto.problems._families import centroids
from pmto.problems._spaces import Array
from pmto.surrogates._optim import lattice, preferred
from pmto.surrogates._policies import ElitePolicy, EliteTable, Network

MOST_PREFERENCES = 66  # Weightings whose answers the model file holds for each task.
RESULTS_A_CELL = 38  # With fewer results in a cell, its best is a poor answer.
USUAL_RESOLUTION = 5000  # Cells at most, unless the user sets a resolution.


def fit_elite_policy(snapshot: StudySnapshot, solver: Solver) -> ElitePolicy:
    definition, elites = snapshot.definition, snapshot.elites
    x, tasks = definition.split(elites.points)
    costs = np.clip(elites.scores[:, :-1], -1e150, 1e150)
    weights = lattice(definition.n_objectives, MOST_PREFERENCES)
    rows = elites.starts[None]
    if isinstance(solver, PTME):
        count = len(snapshot.evaluations)
        usual = min(max(count // RESULTS_A_CELL, int(count**0.5)), USUAL_RESOLUTION)
        cells = min(solver.resolution or usual, MOST_CELLS)
        rows = _best_of_cells(definition.task.to_unit(tasks), costs[:, 0], cells, snapshot.rng)[
            None
        ]
    elif len(weights) > 1:
        fronts = np.split(np.arange(len(costs)), elites.starts[1:])
        rows = np.array([front[preferred(costs[front], weights)] for front in fronts]).T
    feasible = elites.scores[rows[0], -1] == 0
    barren = None if feasible.all() else definition.task.to_features(tasks[rows[0, ~feasible]])
    if feasible.any():
        rows = rows[:, feasible]
    known = definition.task.to_features(tasks[rows[0]])
    solutions = definition.solution.to_features(x[rows.ravel()]).reshape(*rows.shape, -1)
    network = Network.fit(known, solutions[0], snapshot.rng) if isinstance(solver, PTME) else None
    return ElitePolicy(EliteTable.fit(known, weights, solutions, costs[rows]), network, barren)


def _best_of_cells(tasks: Array, costs: Array, count: int, rng: np.random.Generator) -> Ids:
    """Return the row of each cell's lowest cost; of equal ones, the latest.

    ``tasks`` is (n, T) in the unit cube, and ``costs`` (n,).
    """
    from scipy.spatial import KDTree

    if len(tasks) <= count:
        return np.arange(len(tasks))
    cells = KDTree(centroids(count, tasks.shape[1], rng)).query(tasks)[1]
    order = np.lexsort((-np.arange(len(costs)), costs, cells))
    return order[np.diff(cells[order], prepend=-1) != 0]
