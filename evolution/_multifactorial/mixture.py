"""Transfer rates learned from how far the tasks' populations overlap (Bali et al., 2020)."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from pmto.evolution._operators import Ints
from pmto.problems._spaces import Array

NOISE_SHARE = 0.1  # Uniform points that widen each model, as in the public implementations.
RATE_NOISE = 0.01  # From the same source. It lets a rate of 0 try a transfer now and then.
LARGEST_LOG_RATIO = 500  # Sums of the ratios stay finite.
TASKS_AT_ONCE = 32  # A block of density ratios then takes under 1 MB.
NEWTON_STEPS, NEWTON_TOLERANCE = 40, 1e-5  # The error is then far below the rates' noise.


def learned_rates(populations: Array, sizes: Ints, rng: Generator) -> Array:
    """Return symmetric rates for ``populations`` (tasks, members, genes) and ``sizes`` (tasks,)."""
    count, n_members, n_genes = populations.shape
    noise = rng.random((count, max(int(NOISE_SHARE * n_members), 1), n_genes))
    widened = np.concatenate([populations, noise], axis=1)
    means = widened.sum(axis=1) / widened.shape[1]
    variances = np.square(widened - means[:, None]).sum(axis=1) / (widened.shape[1] - 1)
    rates = likeliest_rates(populations, means, np.maximum(variances, 1e-24), sizes)
    rates = np.triu(np.clip(rates + rng.normal(0, RATE_NOISE, rates.shape), 0, 1), 1)
    return rates + rates.T + np.eye(count)


def likeliest_rates(populations: Array, means: Array, variances: Array, sizes: Ints) -> Array:
    """Return the upper triangle of rates under which each two populations are likeliest.

    Each task's model is a product of normals, and a pair uses the genes that both tasks read.
    ``populations`` is (tasks, members, genes), the models (tasks, genes) and ``sizes`` (tasks,).
    """
    count = len(populations)
    read = np.arange(populations.shape[2]) < sizes[:, None]
    # A log density is linear in these, so one product gives it under every model.
    x = populations * read[:, None]
    terms = np.concatenate([x * x, x], axis=2)
    weights = np.concatenate([-0.5 * read / variances, read * means / variances], axis=1)
    constants = (-0.5 * (np.square(means) / variances + np.log(variances))).cumsum(axis=1)
    by_gene = terms * weights[:, None]
    own = (by_gene[..., : x.shape[2]] + by_gene[..., x.shape[2] :]).cumsum(axis=2)
    own += constants[:, None]

    def excess(tasks: Ints, models: Ints) -> Array:
        """The density ratio less one, shape (tasks, models, members)."""
        last = np.minimum(sizes[tasks, None], sizes[models]) - 1
        logs = weights[models] @ terms[tasks].swapaxes(1, 2) - own[tasks[:, None], :, last]
        logs += constants[models, last][..., None]
        return np.exp(np.clip(logs, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)) - 1

    rates, most = np.zeros((count, count)), 0.5 * (count - 1) / count
    blocks = [np.arange(k, min(k + TASKS_AT_ONCE, count)) for k in range(0, count, TASKS_AT_ONCE)]
    for index, rows in enumerate(blocks):
        for columns in blocks[index:]:
            there = excess(rows, columns)
            back = there if columns is rows else excess(columns, rows)
            i, j = np.nonzero(rows[:, None] < columns)
            weight = _best_weights(np.concatenate([there[i, j], back[j, i]], axis=1), most)
            rates[rows[i], columns[j]] = weight / (most or 1)
    return rates


def _best_weights(excess: Array, most: float) -> Array:
    """Maximise ``Σ log(1 + w·excess)`` over ``w`` in [0, most], for each row of (pairs, n).

    ``w`` times the slope is concave with a root at 0, so Newton's method from ``most`` falls
    steadily to the other root.
    """
    weights = np.where(excess.sum(axis=1) > 0, most, 0.0)
    rows = np.flatnonzero(weights)
    for _ in range(NEWTON_STEPS):
        if not len(rows):
            break
        part = excess[rows]
        shares = 1 / (1 + weights[rows, None] * part)
        height, slope = part.shape[1] - shares.sum(axis=1), (part * shares * shares).sum(axis=1)
        steps = np.divide(height, slope, out=np.zeros(len(rows)), where=(height < 0) & (slope < 0))
        weights[rows] -= steps
        rows = rows[steps > NEWTON_TOLERANCE]
    return weights
