"""From one declaration of a parameter to the next, without losing the values already tried."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmto.problems._spaces.parameters import (
    Choice,
    Fixed,
    Parameter,
    Real,
    is_number,
    is_same_value,
)

MOST_RETIRED = 100  # Values that an unordered choice no longer offers; each is a feature.


def is_same(old: Parameter, new: Parameter) -> bool:
    """Whether two declarations differ by round-off at most."""
    if type(old) is not type(new) or old == new:
        return old == new
    if isinstance(old, Choice) and isinstance(new, Choice):
        try:
            codes = list(map(old.to_code, new.options))
        except ValueError:
            return False
        return old.ordered == new.ordered and codes == old.every_code().tolist()
    ours, theirs = (
        {key: value for key, value in p.to_json().items() if key != "varied"} for p in (old, new)
    )
    return ours.keys() == theirs.keys() and all(is_same_value(theirs[k], ours[k]) for k in ours)


def carried(old: Parameter, new: Parameter, tried: Sequence[Any]) -> Parameter:
    """Return ``new``, able to hold each of the distinct values ``tried`` under ``old``."""
    if isinstance(new, Choice):
        retired = _lacking(new.with_retired(()), tried)
        return new.with_retired(zip(retired, _ranks(old, new, retired), strict=True))
    if isinstance(new, Fixed) and not is_number(new.value):
        if not (others := _lacking(choice := Choice(new.options), tried)):
            return replace(new, varied=None)
        return replace(new, varied=choice.with_retired((other, 0) for other in others))
    for value in tried:
        if not is_number(value):
            raise ValueError(
                f"earlier trials have {value!r}, which is no number. "
                "Keep it a choice of two or more options"
            )
    if not isinstance(new, Fixed):
        return new
    if all(is_same_value(value, new.value) for value in tried):
        return replace(new, varied=None)
    low, high = min(new.value, *tried), max(new.value, *tried)
    log = getattr(getattr(old, "varied", old), "log", False) and low > 0
    return replace(new, varied=Real(low, high, log))


def _lacking(choice: Choice, values: Sequence[Any]) -> list[Any]:
    lacking = []
    for value in values:
        try:
            choice.to_code(value)
        except ValueError:
            lacking.append(value)
    if len(lacking) > MOST_RETIRED and not choice.is_ordered:
        raise ValueError(
            f"earlier trials have {len(lacking):,} other values, and options without an order can "
            f"keep {MOST_RETIRED}"
        )
    return lacking


def _ranks(old: Parameter, new: Choice, retired: list[Any]) -> list[float]:
    """Place options that are gone among those that stay: by size, or as they were listed."""
    count = len(new.options)
    if not retired or not new.is_ordered:
        return [0.0] * len(retired)
    if new.ordered is None and all(map(is_number, retired)):
        sizes, ranks, wanted = np.sort(new.options), np.arange(count), np.array(retired, float)
    elif isinstance(old, Choice):
        place = dict(zip(old.every_option, old.ranks.tolist(), strict=True))
        both = sorted((place[o], new.ranks[j]) for j, o in enumerate(new.options) if o in place)
        if len(both) < 2:
            return [-100.0 * count] * len(retired)
        (sizes, ranks), wanted = np.array(both).T, np.array([place[o] for o in retired])
    else:
        return [-100.0 * count] * len(retired)  # So far out that these results are not used.
    piece = np.clip(sizes.searchsorted(wanted) - 1, 0, len(sizes) - 2)
    slopes = np.diff(ranks) / np.diff(sizes)
    return (ranks[piece] + slopes[piece] * (wanted - sizes[piece])).tolist()
