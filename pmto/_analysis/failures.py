"""Failed trials, grouped by their cause."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass

from pmto._core import History

NUMBER = re.compile(r"(0x[0-9a-fA-F]+|(?:(?<!\w)[-+])?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)")
FOLDER = re.compile(r" \(see [^()]*\)$")


@dataclass(frozen=True)
class Cause:
    """``text`` has "…" for each number in which the reasons of the trials ``ids`` differ."""

    text: str
    ids: list[int]

    def brief(self, most: int) -> str:
        """A simulator's last words matter as much as our first, so the middle goes."""
        half = most // 2
        return self.text if len(self.text) <= most else f"{self.text[:half]} … {self.text[-half:]}"


def causes_of(history: History) -> list[Cause]:
    """Return the causes, the commonest first."""
    by_reason: dict[str, list[int]] = defaultdict(list)
    for number, reason in history.reasons.items():
        by_reason[reason].append(number)
    groups: dict[tuple[str, ...], tuple[list[str], list[int]]] = {}
    for reason, numbers in by_reason.items():
        pieces = NUMBER.split(" ".join(FOLDER.sub("", reason).split()))
        shared, ids = groups.setdefault(tuple(pieces[::2]), (pieces, []))
        shared[:] = [old if old == new else "…" for old, new in zip(shared, pieces, strict=True)]
        ids += numbers
    causes = [Cause("".join(pieces), sorted(ids)) for pieces, ids in groups.values()]
    return sorted(causes, key=lambda cause: -len(cause.ids))
