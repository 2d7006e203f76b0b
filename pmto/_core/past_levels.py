"""The trials' fidelities under another list of levels. A level is known by its name."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pmto._core.history import Ids

GONE = -1


class Levels(NamedTuple):
    """A declaration's levels, and the place among them of each trial that there was at its end."""

    names: tuple[str, ...]
    places: Ids

    @property
    def true_ids(self) -> Ids:
        return np.flatnonzero(self.places == max(len(self.names) - 1, 0))


def meant_by_statement(earlier: tuple[Levels, ...], names: tuple[str, ...], stated: str) -> Ids:
    """Return the trials that the user says were at the level ``stated``.

    They are those that were true before that level came. A script may still name the level of an
    earlier amendment, which must not move the results since.
    """
    for levels in earlier[::-1]:
        if stated not in levels.names[:-1] and levels.names != names:
            return levels.true_ids
    return np.empty(0, dtype=np.int64)


def levels_in(earlier: tuple[Levels, ...], names: tuple[str, ...], stated: str | None) -> Ids:
    """Return each trial's place among ``names``, or ``GONE``. The latest of ``earlier`` has all.

    The true level stays so, unless the new ones have its name.
    """
    present = earlier[-1]
    targets = [names.index(name) if name in names else GONE for name in present.names or [""]]
    targets[-1] = max(len(names) - 1, 0) if targets[-1] == GONE else targets[-1]
    found = np.array(targets)[present.places]
    for levels in earlier:
        if levels.names == names:
            found[: len(levels.places)] = levels.places
    if stated is not None:
        found[meant_by_statement(earlier, names, stated)] = names.index(stated)
    return found
