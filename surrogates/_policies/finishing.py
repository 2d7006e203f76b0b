"""The last steps to a search policy: holding some of its features, and stating what it gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmto.surrogates._base import Array, Domain, Mask, Score
from pmto.surrogates._optim import Search
from pmto.surrogates._policies.baseline import no_mean_gain
from pmto.surrogates._policies.searching import BASINS, SearchPolicy
from pmto.surrogates._policies.usage import HIGHEST_PRICE, LEAST_PRICE, Usage, settled

STEPS, ROUNDS, N_RANDOM_STARTS = 25, 10, 12
PRICE_RISES = (1.01, 1.03, 1.08, 1.2, 1.5, 2, 4, 10)


def with_statement(policy: SearchPolicy, domain: Domain, known: Sequence[Score]) -> SearchPolicy:
    """Judge the policy's own answers over its usage, and keep to the baseline if they gain nothing.

    Where a task's answer jumps at just the price that was found, a query may land on either side.
    So a price rises until the queries, too, keep its limit.
    """
    if not (usage := policy.usage):
        return policy
    for rise in (*PRICE_RISES, None):
        x = policy.solutions(usage.tasks, domain, np.ones((len(usage.tasks), 1)), known)
        criterion = policy.criterion(domain, known)
        beyond = (usage.intervals(criterion, x)[1:, 2] > 0) & (criterion.prices < HIGHEST_PRICE)
        if not (rise and beyond.any()):
            break
        prices = np.where(
            beyond, rise * np.maximum(criterion.prices, LEAST_PRICE), criterion.prices
        )
        pairs = zip(policy.means, prices.tolist(), strict=True)
        policy = replace(policy, means=[replace(mean, price=price) for mean, price in pairs])
    today = policy.baseline(usage.tasks) if policy.baseline else x
    may_keep = policy.baseline and not policy.switches and policy.allows(today, x).all()
    keeps = bool(may_keep and no_mean_gain(criterion, x, today, usage))
    stated = _stated(policy, domain, usage, today if keeps else x, today)
    return replace(policy, stated=stated, keeps_baseline=keeps)


def _stated(policy: SearchPolicy, domain: Domain, usage: Usage, x: Array, today: Array) -> Array:
    criterion = policy.criterion(domain, ())
    stated = usage.intervals(criterion, x)
    # An answer is chosen where the surrogate is lowest, so its cost counts with its caution.
    before = criterion.costs(np.hstack([today, usage.tasks]), 0)
    after = criterion.costs(np.hstack([x, usage.tasks]), policy.n_std)
    stated[0] = usage.shares @ ((before - after)[:, 0] * (x != today).any(axis=1))
    for row, mean in zip(stated[1:], policy.means, strict=True):
        value, *ends = mean.level + mean.sign * mean.quantity.scale * row
        row[:] = value, min(ends), max(ends)
    return stated


def holding(
    policy: SearchPolicy, held: Mask, values: Array, domain: Domain, known: Sequence[Score]
) -> SearchPolicy:
    """Return the policy that keeps the ``held`` features at ``values``; both are (S,)."""
    rng, anchors, usage = np.random.default_rng(0), policy.anchors, policy.usage
    values = np.where(held, values, anchors.solutions[0, 0])
    held = held if policy.held is None else held | policy.held
    shared = usage.shared if usage else np.zeros_like(held)
    search = Search(policy.criterion(domain, known), STEPS, held=policy.idle)
    search = replace(search, held=held | (search.held_features & ~shared))

    def starts(tasks: Array, weights: Array) -> Array:
        drawn = domain.draw(N_RANDOM_STARTS * len(tasks), rng).reshape(len(tasks), -1, len(held))
        every = np.hstack([policy.starts(tasks, weights), drawn])
        return np.where(search.held_features, values, every)

    if usage and (policy.means or shared.any()):
        first = starts(usage.tasks, np.ones((len(usage.tasks), 1)))
        search, x = settled(search, usage, first, ROUNDS, rng)
        values = x[0]
    tasks = np.tile(anchors.tasks, (len(anchors.weights), 1))
    rows = tasks, anchors.weights.repeat(len(anchors.tasks), axis=0)
    x = search.best(starts(*rows), search.with_setting(*rows, starts), BASINS).x
    changed = replace(
        policy,
        anchors=replace(anchors, solutions=x.reshape(anchors.solutions.shape)),
        idle=search.held_features,
        held=held,
        means=list(search.criterion.means),
        regrets=None,
        keeps_baseline=False,
    )
    return with_statement(changed, domain, known)
