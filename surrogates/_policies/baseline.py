"""Whether an answer is better than what is in use today, by more than the surrogates may err."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmto.surrogates._base import Array, Mask
from pmto.surrogates._optim import Criterion
from pmto.surrogates._policies.usage import MEAN_N_STD, Usage

# From tasks (n, T) to the solutions (n, S) that are in use for them.
Baseline = Callable[[Array], Array]
GAIN_N_STD = 1.3
MARGIN_SHARE = 0.5  # Of an answer's margins, which the baseline must keep to be kept.


def serves(criterion: Criterion, x: Array, tasks: Array) -> Mask:
    """Mark the rows of ``x`` (n, S) that seem to keep all limits."""
    values = criterion.with_margins(MARGIN_SHARE).values(np.hstack([x, tasks]))
    return np.asarray((values[:, 1:] <= 0).all(axis=1))


def no_gain(criterion: Criterion, x: Array, today: Array, tasks: Array) -> Mask:
    """Mark the tasks that ``today`` (n, S) serves, and where ``x`` cannot be shown to be better."""
    (own, own_error), (old, old_error) = (
        (expected := criterion.costs(rows, 0)[:, 0], criterion.costs(rows, 1)[:, 0] - expected)
        for rows in (np.hstack([x, tasks]), np.hstack([today, tasks]))
    )
    unproven = old - own <= GAIN_N_STD * np.hypot(own_error, old_error)
    return unproven & serves(criterion, today, tasks)


def no_mean_gain(criterion: Criterion, x: Array, today: Array, usage: Usage) -> bool:
    """The same for all tasks at once, since tasks that are tied together cannot switch alone."""
    (own, own_errors), (old, old_errors) = (
        usage.means(criterion.expected, each) for each in (x, today)
    )
    unproven = old[0] - own[0] <= GAIN_N_STD * np.hypot(own_errors[0], old_errors[0])
    keeps_means = (old + MEAN_N_STD * old_errors)[1:] <= 0
    return bool(unproven and keeps_means.all() and serves(criterion, today, usage.tasks).all())
