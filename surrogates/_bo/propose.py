"""The next solution to try for each task, from the aligned surrogate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from pmto.surrogates._base.domain import Domain, is_continuous, lowest, scored
from pmto.surrogates._gp.aligned import Fit
from pmto.surrogates._gp.posterior import Posterior
from pmto.surrogates._gp.torch_utils import array, with_gradient
from pmto.surrogates._optim.bfgs import Slope
from pmto.surrogates._optim.multistart import Mean, Objective, Seeker, carried, in_parts
from pmto.surrogates._predict.feasibility import Boundary
from pmto.surrogates._predict.mean import Surface
from pmto.surrogates._predict.warp import Array, Rows

WIDTH = 1.0
RANDOM_STARTS, SEARCH_STEPS, TASKS_AT_ONCE = 9, 8, 200
ALONE_SHARE, SWAPPED_SHARE = 0.25, 0.3
LEAST_PROBED, MOST_PROBED, LONGEST_PROBE = 0.4, 0.95, 0.7


@dataclass(frozen=True)
class Optimism(Objective):
    """``mean − width · sd`` of the landscape ``h``, with the shifts taken as known."""

    posterior: Posterior
    surface: Surface
    width: float

    def values(self, inputs: Array) -> Array:
        mean, points = self.surface.linearise(inputs)
        on_device = points.map(self.posterior.tensor)
        return mean - self.width * array(
            self.posterior.landscape_spread(on_device.z, on_device.context)
        )

    def along(self, context: Array) -> Slope:
        posterior, mean = self.posterior, Mean(self.surface).along(context)
        shift, on_device = self.surface.shift(context), posterior.tensor(context)

        def slope(x: Array, rows: Rows) -> tuple[Array, Array]:
            values, gradients = mean(x, rows)
            spread, widening = with_gradient(
                lambda z: posterior.landscape_spread(z, on_device[rows]),
                x - shift[rows],
                posterior.device,
            )
            return values - self.width * spread, gradients - self.width * widening

        return slope


def starts(
    fit: Fit, domain: Domain, tasks: Array, n_random: int, rng: np.random.Generator
) -> Array:
    """Random solutions; then the aligned solutions of the nearest tasks and of the best rows."""
    size, count = domain.n_features, len(tasks)
    aligned = np.hstack([fit.points.z, fit.inputs[:, domain.n_ordered : size]])
    # The jitter varies the choice among the many rows that a fixed task has.
    known = fit.inputs[:, size:] + 1e-9 * rng.random(fit.inputs[:, size:].shape)
    nearest = cKDTree(known).query(tasks, [*range(1, min(40, len(known)) + 1)])[1]
    good = np.take_along_axis(nearest, fit.costs[nearest].argsort(axis=1)[:, :2], axis=1)
    best = np.tile(fit.costs.argsort()[:3], (count, 1))
    rows = np.hstack([nearest[:, :7], good, best])
    drawn = domain.draw(count * n_random, rng).reshape(count, n_random, size)
    return np.concatenate([drawn, carried(fit.posterior.surface, aligned[rows], tasks)], axis=1)


def propose(
    fit: Fit,
    domain: Domain,
    boundary: Boundary | None,
    tasks: Array,
    pending: Array,
    rng: np.random.Generator,
    *,
    probing: bool = True,
) -> Array:
    """Return solution features for rows of task features."""
    posterior, surface = fit.posterior.believing(pending), fit.posterior.surface
    on_mean = Seeker(Mean(surface), domain, boundary)
    hopeful = replace(on_mean, objective=Optimism(posterior, surface, WIDTH))
    size, found = domain.n_ordered, []
    for part in in_parts(tasks, TASKS_AT_ONCE):
        candidates = starts(fit, domain, part, RANDOM_STARTS, rng)
        # Some rows keep just three random starts, or every task would inherit one basin.
        alone = rng.random(len(part)) < ALONE_SHARE
        candidates[alone] = candidates[alone][:, np.arange(candidates.shape[1]) % 3]
        minima = on_mean.polish_each(on_mean.leading(candidates, part, 2), part, SEARCH_STEPS)
        options = np.concatenate([minima, candidates[:, :RANDOM_STARTS]], axis=1)
        x = hopeful.polish(hopeful.best_of(options, part), part, SEARCH_STEPS)
        x = swapped(on_mean, x, part, rng)
        if size:
            ordered, context = x[:, :size], np.hstack([x[:, size:], part])
            draw = posterior.shift_spread(context) * rng.standard_normal(ordered.shape)
            probes = _probes(fit, ordered, context, rng) if probing else 0
            x[:, :size] = np.clip(ordered + draw + probes, 0, 1)
        found.append(on_mean.kept_inside(x, part))
    return np.vstack(found)


def swapped(seeker: Seeker, x: Array, tasks: Array, rng: np.random.Generator) -> Array:
    """Change one integer or choice in a share of the rows, lest an early favourite go untested."""
    if is_continuous(seeker.domain):
        return x
    rows = np.flatnonzero(rng.random(len(x)) < SWAPPED_SHARE)
    if len(rows):
        others = np.stack(list(seeker.domain.neighbours(x[rows])), axis=1)
        drawn = rng.random(others.shape[:2])
        if seeker.boundary:
            drawn += scored(seeker.boundary.toll, others, tasks[rows])
        x[rows] = seeker.polish_reals(lowest(others, drawn), tasks[rows], SEARCH_STEPS)
    return x


def _probes(fit: Fit, x: Array, context: Array, rng: np.random.Generator) -> Array:
    """Steps up the sides of the valley, for a share of the rows.

    The floor of a valley has no slope, and so says nothing of where the valley lies.
    Each step ends where the mean has risen by a few times the noise.
    """
    # Noise that persists over many rows is real, and hides the floor: then only the sides teach.
    count = len(fit.costs)
    noisiness = min(np.sqrt(fit.noise) / 0.1, 1) * count**2 / (count**2 + 300**2)
    share = LEAST_PROBED + (MOST_PROBED - LEAST_PROBED) * noisiness
    steps, rows = np.zeros_like(x), np.flatnonzero(rng.random(len(x)) < share)
    if not len(rows):
        return steps
    directions = rng.standard_normal(x[rows].shape)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    rises = np.sqrt(fit.noise) * np.exp(
        rng.uniform(np.log(0.3) + 3 * noisiness, np.log(30), len(rows))
    )
    mean, every = Mean(fit.posterior.surface).along(context[rows]), np.arange(len(rows))
    floor = mean(x[rows], every)[0]
    short, long = np.full(len(rows), 1e-4), np.full(len(rows), LONGEST_PROBE)
    for _ in range(7):
        middle = np.sqrt(short * long)
        risen = (
            mean(np.clip(x[rows] + directions * middle[:, None], 0, 1), every)[0] - floor > rises
        )
        short, long = np.where(risen, short, middle), np.where(risen, middle, long)
    steps[rows] = directions * long[:, None]
    return steps
