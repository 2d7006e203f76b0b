"""What ties the tasks together: parameters that they share, and limits on means over them.

Once the shared parameters are held and each mean has its price, every task is a problem of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pmto.surrogates._base import Array, Mask, Rows
from pmto.surrogates._optim import Criterion, Search

WARM_STEPS = 8  # Of a search from the answers to nearly the same problem.
MEAN_N_STD = 1.645
LEAST_PRICE, HIGHEST_PRICE, PRICE_STEP = 1e-3, 1e3, 4.0  # In the scales of a cost and a mean.
CLOSE_ENOUGH = 1e-3  # Of a mean's scale, inside its limit.
# A task that breaks a limit counts so much for each unit of its scale, up to the second number.
BREACH_PRICE, LARGEST_BREACH, LEAST_BREACH = 10.0, 0.2, 1e-4
FIRST_RADIUS, N_RANDOM_MOVES = 0.25, 2


@dataclass(frozen=True)
class Usage:
    """``tasks`` (J, T) stand for all that occur, with ``shares`` (J,) that sum to 1.

    One with no share is an extreme, which the ``shared`` (S,) features must still serve.
    """

    tasks: Array
    shares: Array
    shared: Mask

    def means(self, criterion: Criterion, x: Array) -> tuple[Array, Array]:
        """Return the means of the costs and the limited means at ``x`` (J, S), and their errors.

        Both are in their scales. The errors of near tasks are alike, so they do not all cancel.
        """
        used, unlimited = self.shares > 0, replace(criterion, limits=[])
        belief = unlimited.belief(np.hstack([x, self.tasks])[used])
        columns = unlimited.columns(belief)
        slopes = self.shares[used, None, None] * columns.by_mean
        slopes = slopes.swapaxes(0, 1).reshape(slopes.shape[1], len(belief.inputs), -1)
        variances = np.zeros(len(slopes))
        for k in np.flatnonzero(slopes.any(axis=(0, 1))):
            model, own = criterion.models[k], slopes[..., k]
            joint = model.gp.joint(belief.inputs)
            variances += model.inflation**2 * np.vecdot(own @ joint.covariance(joint), own)
        return self.shares[used] @ columns.value, np.sqrt(variances.clip(0))

    def intervals(self, criterion: Criterion, x: Array) -> Array:
        """Return (1 + P, 3): those means as expected, and the ends of their 90 % intervals.

        The upper end has the criterion's caution too.
        """
        (middle, errors), high = self.means(criterion.expected, x), self.means(criterion, x)
        return np.column_stack(
            [middle, middle - MEAN_N_STD * errors, high[0] + MEAN_N_STD * high[1]]
        )


def settled(
    search: Search, usage: Usage, starts: Array, rounds: int, rng: np.random.Generator
) -> tuple[Search, Array]:
    """Return the search with its prices and with the shared features held, and its answers (J, S).

    ``starts`` is (J, each, S). More ``rounds`` give more digits.
    """
    x, warm = search.best(starts, usage.tasks, 2).x, replace(search, steps=WARM_STEPS)
    warm, x = _priced(warm, usage, x, rounds // 2)
    if (free := usage.shared & ~search.held_features).any():
        warm = replace(warm, held=search.held_features | free)
        ends = x[np.append(x[:, free].argmin(axis=0), x[:, free].argmax(axis=0))[:4]]
        options = np.vstack([usage.shares @ x, np.median(starts[:, 0], axis=0), ends])
        x = _with_best_shared(warm, usage, free, x, options, rounds, rng)
        if warm.criterion.prices.any():  # They were those of tasks that each had their own values.
            warm, x = _priced(warm, usage, x, rounds // 2)
            x = _with_best_shared(warm, usage, free, x, x[:1], rounds // 2, rng)
    # Another basin may be the best by now.
    starts = np.hstack([x[:, None], np.where(free, x[0], starts)])
    warm, x = _priced(warm, usage, warm.best(starts, usage.tasks, 2).x, rounds)
    return replace(warm, steps=search.steps), x


def _priced(search: Search, usage: Usage, x: Array, rounds: int) -> tuple[Search, Array]:
    """Give each limited mean the lowest price at which the end of its interval keeps the limit."""
    count = len(search.criterion.means)
    for number in [*range(count)] * (1 if count == 1 else 3):
        search, x = _with_price(search, usage, x, number, rounds)
    return search, x


def _with_price(
    search: Search, usage: Usage, x: Array, number: int, rounds: int
) -> tuple[Search, Array]:
    """Bracket one price, and close in on it by false position."""

    def tried(price: float) -> tuple[float, float, Search, Array]:
        means = [*search.criterion.means]
        means[number] = replace(means[number], price=price)
        own = replace(search, criterion=replace(search.criterion, means=means))
        found = own.descend(x, usage.tasks).x
        values, errors = usage.means(own.criterion, found)
        return price, float((values + MEAN_N_STD * errors)[1 + number]), own, found

    low = high = tried(search.criterion.means[number].price)
    while high[1] > 0 and high[0] < HIGHEST_PRICE:
        low, high = high, tried(high[0] * PRICE_STEP or 1 / PRICE_STEP)
        x = high[3]
    while low[1] <= 0 and low[0]:
        low, high = tried(low[0] / PRICE_STEP * (low[0] > LEAST_PRICE)), low
        x = low[3]
    for _ in range(rounds):
        if not low[1] > 0 > high[1] + CLOSE_ENOUGH:
            break
        share = np.clip(low[1] / (low[1] - high[1]), 0.15, 0.85)
        middle = tried(low[0] + share * (high[0] - low[0]))
        low, high = (middle, high) if middle[1] > 0 else (low, middle)
        x = high[3]
    return (low if low[1] <= 0 else high)[2:]


def _with_best_shared(
    search: Search,
    usage: Usage,
    free: Mask,
    x: Array,
    options: Array,
    rounds: int,
    rng: np.random.Generator,
) -> Array:
    """Search the ``free`` (S,) shared features from ``options`` (P, S), solving all tasks for each.

    The best values often just serve the hardest task. That is a kink, so the gradient only
    suggests some of the moves.
    """
    criterion, domain, radius = search.criterion, search.criterion.domain, FIRST_RADIUS
    size, least = domain.n_ordered, np.inf
    for _ in range(1 + rounds):
        options = np.unique(np.where(free, domain.snap(options.clip(0, 1)), x[0]), axis=0)
        tasks = np.tile(usage.tasks, (len(options), 1))
        found = search.descend(np.vstack([np.where(free, each, x) for each in options]), tasks)
        values = criterion.values(np.hstack([found.x, tasks])).reshape(len(options), len(x), -1)
        breaches = (values[..., 1:] - LEAST_BREACH).clip(0, LARGEST_BREACH).sum(axis=(1, 2))
        merits = values[..., 0] @ usage.shares + BREACH_PRICE * breaches
        if merits[best := merits.argmin()] < least:
            rows: Rows = best * len(x) + np.arange(len(x))
            x, least = found.x[rows], merits[best]
            program = criterion.program(np.hstack([x[:, size:], usage.tasks]))
            gradients = program(x[:, :size], np.arange(len(x)))[1]
            prices = np.column_stack([np.ones(len(x)), found.multipliers[rows]])
            slope = np.einsum("j,jq,jqv->v", usage.shares, prices, gradients)
        else:
            radius *= 0.4
        moves = (
            np.vstack([-slope, slope, *rng.standard_normal((N_RANDOM_MOVES, size))]) * free[:size]
        )
        moves /= np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1e-300)
        lengths = radius * np.append([1, 0.6], rng.uniform(0.2, 1, N_RANDOM_MOVES))[:, None]
        moves = np.pad(lengths * moves, ((0, 0), (0, len(free) - size)))
        options = np.vstack([x[0] + moves, *domain.neighbours(x[:1])])
    return x
