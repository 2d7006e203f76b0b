"""How the aligned GP follows a growing table, and its ways out of a poor local optimum."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmto.surrogates._base import AlignedTuning, Rows
from pmto.surrogates._gp.aligned import AlignedFit
from pmto.surrogates._gp.observations import Observations
from pmto.surrogates._gp.ridge_scan import scan_ridges

SETBACK, MOST_RECOVERIES = 1.0, 4  # The first is in nats a row.


def fit_aligned(
    data: Observations,
    n_ordered: int,
    tuning: AlignedTuning,
    device: str,
    rng: np.random.Generator,
) -> AlignedFit:
    """Fit from nothing."""
    order = rng.permutation(len(data))
    first = order[: tuning.first_rows if len(data) > 2 * tuning.first_rows else None]
    fit = _refined(AlignedFit.start(data[first], n_ordered, tuning, device, rng), 3, 10, rng)
    fit = _grown_in_stages(fit, data, order, rng)
    # A table that arrives whole has had fewer rounds than a run of its length would have.
    if 4 * data.inputs.shape[1] + tuning.first_rows < len(data) < tuning.scan_below_rows:
        for _ in range(tuning.settling_rounds):
            fit = _after_round(fit, data, rng)
    return fit


def refit_aligned(fit: AlignedFit, data: Observations, rng: np.random.Generator) -> AlignedFit:
    """Take in the rows of ``data`` that follow those already fitted."""
    if len(data) <= 2 * (old := len(fit.data)):
        return _after_round(fit, data, rng)
    order = np.concatenate([np.arange(old), old + rng.permutation(len(data) - old)])
    return _grown_in_stages(fit, data, order, rng)


def _grown_in_stages(
    fit: AlignedFit, data: Observations, order: Rows, rng: np.random.Generator
) -> AlignedFit:
    """Take in many rows a share at a time, in ``order`` (n,), since a table may be sorted."""
    while (count := len(fit.data)) < len(data):
        fit = _after_round(fit, data[order[: 10 + int(count * (1.3 if count < 1000 else 2))]], rng)
    back = np.argsort(order)
    return fit.with_rows(data, fit.shifts[back], fit.slopes[back])


def _after_round(fit: AlignedFit, data: Observations, rng: np.random.Generator) -> AlignedFit:
    tuning, scan = fit.tuning, len(data) < fit.tuning.scan_below_rows
    before, now = np.log([len(fit.data), len(data)]) // np.log(tuning.restart_growth)
    rivals = []
    if now > before and len(data) < tuning.restart_below_rows:
        fresh = AlignedFit.start(data, fit.n_ordered, tuning, fit.device, rng)
        rivals.append(_refined(_refined(fresh, 2, 8, rng, scan), 3, 7, rng, scan))
    rivals.append(_recovered(fit, data, rng, scan))
    return min(rivals, key=lambda rival: rival.loss)


def _recovered(
    fit: AlignedFit, data: Observations, rng: np.random.Generator, scan: bool
) -> AlignedFit:
    """Refine it with the new rows, and go on while they have set it far back.

    One surprising row makes a precise fit look worse than a fresh one, until its noise has risen.
    """
    tolerated, fit = fit.loss / len(fit.data) + SETBACK, fit.extended(data)
    for _ in range(MOST_RECOVERIES):
        if (fit := _refined(fit, 3, 7, rng, scan)).loss / len(data) < tolerated:
            break
    return fit


def _refined(
    fit: AlignedFit, turns: int, steps: int, rng: np.random.Generator, scan: bool = False
) -> AlignedFit:
    """Take ``steps`` on the hyperparameters and then one on the shifts, ``turns`` times."""
    for turn in range(turns):
        fit = fit.after_adam(steps, rng)
        if scan and turn == 0 and fit.tuning.ridge_scan:
            fit = replace(fit, theta=scan_ridges(fit, rng))
        fit = fit.gauss_newton_step()
    return fit
