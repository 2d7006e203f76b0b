"""The next solution to try for each task, from the aligned surrogate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from pmto.surrogates._base import Array, Domain, SearchTuning, is_continuous, lowest, scored
from pmto.surrogates._bo.confidence_bounds import LatentConfidenceBound
from pmto.surrogates._gp import AlignedFit
from pmto.surrogates._optim import AcquisitionOptimizer, Mean, apply_shifts, in_parts
from pmto.surrogates._predict import FeasibleRegion

TASKS_AT_ONCE = 200  # Bounds a search's memory.


def starting_points(
    fit: AlignedFit, domain: Domain, tasks: Array, n_random: int, rng: np.random.Generator
) -> Array:
    """Random solutions; then the aligned solutions of the nearest tasks and of the best rows.

    ``tasks`` is (n, T), and the result (n, k, S).
    """
    size, count = domain.n_features, len(tasks)
    aligned = np.hstack([fit.points.z, fit.inputs[:, domain.n_ordered : size]])
    # The jitter varies the choice among the many rows that a fixed task has.
    known = fit.inputs[:, size:] + 1e-9 * rng.random(fit.inputs[:, size:].shape)
    nearest = cKDTree(known).query(tasks, [*range(1, min(40, len(known)) + 1)])[1]
    good = np.take_along_axis(nearest, fit.costs[nearest].argsort(axis=1)[:, :2], axis=1)
    best = np.tile(fit.costs.argsort()[:3], (count, 1))
    rows = np.hstack([nearest[:, :7], good, best])
    drawn = domain.draw(count * n_random, rng).reshape(count, n_random, size)
    return np.concatenate([drawn, apply_shifts(fit.posterior.mean, aligned[rows], tasks)], axis=1)


def propose_solutions(
    fit: AlignedFit,
    domain: Domain,
    boundary: FeasibleRegion | None,
    tasks: Array,
    pending: Array,
    rng: np.random.Generator,
    tuning: SearchTuning,
    *,
    probing: bool = True,
) -> Array:
    """Return solutions (n, S) to try at ``tasks`` (n, T), while ``pending`` (q, D) run."""
    posterior, posterior_mean = fit.posterior.kriging_believer(pending), fit.posterior.mean
    on_mean = AcquisitionOptimizer(Mean(posterior_mean), domain, boundary)
    on_bound = replace(
        on_mean, acquisition=LatentConfidenceBound(posterior, posterior_mean, tuning.n_std)
    )
    size, found = domain.n_ordered, []
    for part in in_parts(tasks, TASKS_AT_ONCE):
        candidates = starting_points(fit, domain, part, tuning.random_starts, rng)
        # Some rows keep just three random starts, or every task would inherit one basin.
        alone = rng.random(len(part)) < tuning.random_only_share
        candidates[alone] = candidates[alone][:, np.arange(candidates.shape[1]) % 3]
        minima = on_mean.local_search_each(
            on_mean.select_starts(candidates, part, 2), part, tuning.steps
        )
        options = np.concatenate([minima, candidates[:, : tuning.random_starts]], axis=1)
        x = on_bound.local_search(on_bound.best_of(options, part), part, tuning.steps)
        x = swap_discrete(on_mean, x, part, rng, tuning)
        if size:
            ordered, context = x[:, :size], np.hstack([x[:, size:], part])
            draw = posterior.shift_std(context) * rng.standard_normal(ordered.shape)
            probes = _probes(fit, ordered, context, rng, tuning) if probing else 0
            x[:, :size] = np.clip(ordered + draw + probes, 0, 1)
        found.append(on_mean.project_feasible(x, part))
    return np.vstack(found)


def swap_discrete(
    optimizer: AcquisitionOptimizer,
    x: Array,
    tasks: Array,
    rng: np.random.Generator,
    tuning: SearchTuning,
) -> Array:
    """Change one integer or choice in a share of the rows, lest an early favourite go untested.

    ``x`` (n, S) is changed in place. ``tasks`` (n, T) are as the optimizer takes them.
    """
    if is_continuous(optimizer.domain):
        return x
    rows = np.flatnonzero(rng.random(len(x)) < tuning.swapped_share)
    if len(rows):
        others = np.stack(list(optimizer.domain.neighbours(x[rows])), axis=1)
        drawn = rng.random(others.shape[:2])
        if optimizer.boundary:
            drawn += scored(optimizer.boundary.infeasibility_penalty, others, tasks[rows])
        x[rows] = optimizer.local_search_reals(lowest(others, drawn), tasks[rows], tuning.steps)
    return x


def _probes(
    fit: AlignedFit, x: Array, context: Array, rng: np.random.Generator, tuning: SearchTuning
) -> Array:
    """Steps up the sides of the valley, for a share of the rows.

    The floor of a valley has no slope, and so says nothing of where the valley lies.
    Each step ends where the mean has risen by a few times the noise.

    ``x`` and the result are (n, V), and ``context`` is (n, C).
    """
    # Noise that persists over many rows is real, and hides the floor: then only the sides teach.
    count = len(fit.costs)
    noisiness = min(np.sqrt(fit.noise) / 0.1, 1) * count**2 / (count**2 + 300**2)
    share = tuning.least_probed + (tuning.most_probed - tuning.least_probed) * noisiness
    steps, rows = np.zeros_like(x), np.flatnonzero(rng.random(len(x)) < share)
    if not len(rows):
        return steps
    directions = rng.standard_normal(x[rows].shape)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    rises = np.sqrt(fit.noise) * np.exp(
        rng.uniform(np.log(0.3) + 3 * noisiness, np.log(30), len(rows))
    )
    mean, every = Mean(fit.posterior.mean).fix_context(context[rows]), np.arange(len(rows))
    floor = mean(x[rows], every)[0]
    short, long = np.full(len(rows), 1e-4), np.full(len(rows), tuning.longest_probe)
    for _ in range(7):
        middle = np.sqrt(short * long)
        risen = (
            mean(np.clip(x[rows] + directions * middle[:, None], 0, 1), every)[0] - floor > rises
        )
        short, long = np.where(risen, short, middle), np.where(risen, middle, long)
    steps[rows] = directions * long[:, None]
    return steps
