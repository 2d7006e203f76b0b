"""Splits a limit on a list into numbers that each get a surrogate, a margin and a multiplier.

The highest of smooth entries has a kink just where the best design lies, so they are kept apart.
Those that cannot bind, for all that the results show, share one surrogate of their highest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmto.methods._labels import Labelled
from pmto.problems._formulas import Entries
from pmto.surrogates._base import Array
from pmto.surrogates._optim import Composer

MOST_SINGLE, N_STRETCHES = 256, 16  # A longer list is a curve, and is taken in so many stretches.
RECENT_ROWS = 150
FARTHEST = 6.0  # Usual spreads below the limit, or below the worst entry, at which one can bind.


@dataclass(frozen=True)
class Group:
    """The highest of some ``entries``, with its ``values`` (n,). ``title`` names it for a user."""

    entries: Entries
    title: str
    values: Array
    is_plain: bool  # Whether the entries are the simulator's own numbers, but for their sign.
    nearness: float = np.inf  # The log of how often it decides whether the limit is kept.
    is_rest: bool = False


def groups_of(
    results: Labelled, name: str, side: int, level: float, composer: Composer
) -> list[Group]:
    """Return each entry of one side of a limit, or nothing if it is on a single number."""
    formulas = results.snapshot.definition.formulas
    needed, rows = formulas.outputs(name), results.giving(name)
    if 2 * rows.sum() < results.usable.sum():  # Most results only have the limited number.
        return []
    places = results.snapshot.evaluations.curves.places
    if len(titles := formulas.entry_names(name, side, results.lengths, places)) < 2:
        return []
    count = len(titles) if len(titles) <= MOST_SINGLE else N_STRETCHES
    edges = np.linspace(0, len(titles), count + 1).round().astype(int).tolist()
    table = np.full((len(rows), count), np.nan)
    for part in np.array_split(np.flatnonzero(rows), 1 + rows.sum() * len(titles) // 10**6):
        outputs = {key: results.outputs[key][None, part] for key in needed}
        every = composer(Entries(name, side).key, outputs, results.features[part]).value[0]
        table[part] = np.maximum.reduceat(every, edges[:-1], axis=1)
    nearness = _nearness(table[rows][-RECENT_ROWS:], side * level) if needed else np.zeros(count)
    is_plain = formulas.has_plain_entries(name, side, results.lengths)
    return [
        Group(
            Entries(name, side, ((start, stop),)),
            titles[start] + f" to {titles[stop - 1]}" * (stop > start + 1),
            values,
            is_plain,
            near,
        )
        for start, stop, values, near in zip(edges, edges[1:], table.T, nearness, strict=False)
    ]


def _nearness(table: Array, level: float) -> Array:
    """An entry that another one has always exceeded gets −∞."""
    spread = max(float(np.median(table.std(axis=0))), 1e-3 * float(table.std()), 1e-300)
    gaps = (table - np.maximum(table.max(axis=1, keepdims=True), level)) / spread
    nearness = np.log(np.exp(gaps.clip(-600)).mean(axis=0))
    never_below = (table[:, :, None] >= table[:, None]).all(axis=0)
    exceeds = never_below & (~never_below.T | np.tri(len(nearness), k=-1, dtype=bool).T)
    return np.where(exceeds.any(axis=0), -np.inf, nearness)


def pooled(sides: Sequence[list[Group]], most: int) -> list[list[Group]]:
    """Keep the ``most`` nearest groups of all sides apart, and join the others of each side."""
    ranked = sorted((group for groups in sides for group in groups), key=lambda g: -g.nearness)
    apart = {id(group) for group in ranked[:most] if group.nearness > -FARTHEST}
    found = []
    for groups in sides:
        own, rest = ([g for g in groups if (id(g) in apart) == wanted] for wanted in (True, False))
        if len(rest) > 1:
            ranges = tuple(each for group in rest for each in group.entries.ranges)
            entries, title = rest[0].entries._replace(ranges=ranges), max(rest, key=_typical).title
            highest = np.max([group.values for group in rest], axis=0)
            rest = [Group(entries, title, highest, rest[0].is_plain, is_rest=True)]
        found.append(own + rest)
    return found


def _typical(group: Group) -> float:
    return float(np.nanmean(group.values[-RECENT_ROWS:]))
