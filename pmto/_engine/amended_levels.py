"""Which changes of the fidelities keep every result at the level that gave it."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmto._core import GONE, LEVEL, Definition, Record, level_names, levels_in, meant_by_statement
from pmto.problems._definition import level_index


def stated_level(record: Record, new: Definition, stated: Any, notes: list[str]) -> dict[str, str]:
    """Check the new levels. Return the ``stated`` one of the true results, if that moves any."""
    earlier, names, present = record.levels, level_names(new), record.levels[-1]
    stated = None if stated is None else names[level_index(new.fidelities, str(stated))]
    unstated, found = levels_in(earlier, names, None), levels_in(earlier, names, stated)
    moves = np.unique(np.column_stack([present.places, unstated])[found == unstated], axis=0)
    for place, target in moves.tolist():
        is_merged = np.count_nonzero(moves[:, 1] == target) > 1
        if present.names and (name := present.names[place]) not in names:
            if target == GONE or is_merged:
                raise ValueError(
                    f"the fidelity {name!r} cannot be removed, since it has trials. To run it "
                    'no more, keep it with the cost None, or "retired" in a study.toml'
                )
            if place < len(present.names) - 1:
                notes.append(f"The results at the fidelity {name!r} count as they did before it.")
    if stated is None:
        return {}
    if not len(meant_by_statement(earlier, names, stated)) and (found != names.index(stated)).any():
        notes.append(
            f"amend gives the fidelity {stated!r}, but every trial was recorded at a level of its "
            "own, so that changes nothing. To set the results so far aside, add a new level."
        )
    return {} if np.array_equal(found, unstated) else {LEVEL: stated}
