"""What was told is kept, and a history under any declaration follows from it.

A file holds each trial under the definition of its day, so this runs again whenever the file is
opened. It judges nothing: ``pmto._engine`` has checked the amendment, and settled what is meant.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from pmto._core.definition import Definition
from pmto._core.history import BLOCK_ROWS, Action, Event, History
from pmto._core.lengths import settle_lengths
from pmto._core.past_levels import Levels, levels_in
from pmto._core.past_points import (
    TARGET,
    Columns,
    Place,
    extended,
    places,
    points_in,
    renamed,
    revised,
)
from pmto._core.past_results import Meaning, Names, Told, as_told, derived
from pmto._core.units import Scale
from pmto.problems._definition import Outcomes

LEVEL, OBJECTIVE = "fidelity", "objective"


@dataclass(frozen=True)
class Amendment:
    """What a new definition alone does not say of the trials so far.

    ``previously`` has values of parameters, and under ``LEVEL`` the fidelity of the true results.
    ``scales`` convert units, and ``names`` give plain numbers other names. ``said`` has the user's
    words behind those two, which a script may repeat to no effect.
    """

    previously: Mapping[str, Any] = field(default_factory=dict)
    scales: Mapping[Place, Scale] = field(default_factory=dict)
    names: Mapping[Names, Names] = field(default_factory=dict)
    said: Mapping[str, Any] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return {
            "previously": self.previously,
            "scales": [[*place, *map(str, scale)] for place, scale in self.scales.items()],
            "names": list(self.names.items()),
            "said": self.said,
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Amendment:
        scales = {(role, n): Scale(Fraction(a), Fraction(b)) for role, n, a, b in data["scales"]}
        names = {tuple(before): tuple(after) for before, after in data["names"]}
        return cls(data["previously"], scales, names, data["said"])


@dataclass(frozen=True)
class Past:
    """What had been told by the latest amendment, of the first ``size`` trials.

    A history still holds as told the results that are not here. ``meanings`` has what an unnamed
    goal stands for, by its number of objectives.
    """

    size: int = 0
    columns: Columns = field(default_factory=dict)
    levels: tuple[Levels, ...] = ()
    results: Mapping[int, Told] = field(default_factory=dict)
    meanings: Mapping[int, Meaning] = field(default_factory=dict)
    said: Mapping[str, Any] = field(default_factory=dict)

    def meaning(self, definition: Definition) -> Meaning:
        known = None if definition.goal.names else self.meanings.get(len(definition.goal))
        return known or Meaning.of(definition)


@dataclass(frozen=True)
class Record:
    """All that a study was told, as it passes from the definition ``old`` to another."""

    past: Past
    history: History
    old: Definition

    @cached_property
    def whole(self) -> History:
        return self.history.undropped()

    @cached_property
    def columns(self) -> Columns:
        return extended(self.past.columns, self.history, self.old, self.past.size)

    @cached_property
    def levels(self) -> tuple[Levels, ...]:
        now = self.history.levels_of(np.arange(self.history.size))
        return (*self.past.levels, Levels(level_names(self.old), now))

    @cached_property
    def results(self) -> dict[int, Told]:
        """Every result, dropped ones too, in the order told."""
        whole, meaning, results = self.whole, self.past.meaning(self.old), {}
        for number in whole.told.tolist():
            told, was_retried = self.past.results.get(number), whole.retold.get(number)
            if told is None or was_retried is not None:
                told = as_told(whole, number, self.old, meaning, None if was_retried else told)
            results[number] = told
        return results

    def reads_alike(self, new: Definition) -> bool:
        """Whether each result has the same values under both, wherever its point lies."""
        old = self.old
        goals = [(each.goal.outputs, len(each.goal), each.noise, each.axis) for each in (old, new)]
        return goals[0] == goals[1] and not old.formulas and not new.formulas

    def meanings(self, new: Definition, names: Mapping[Names, Names]) -> dict[int, Meaning]:
        """An unnamed goal stands for what it did before, or else for the objectives until now."""
        meanings, old = dict(self.past.meanings), self.old
        if not new.goal.names and old.goal.names:
            meanings.setdefault(len(old.goal), Meaning.of(old))
        for before, after in names.items():
            known = meanings.get(len(before))
            if known.names == before if known else not any(before):
                meanings[len(before)] = Meaning(after, after[:1])
        return meanings


def level_names(definition: Definition) -> tuple[str, ...]:
    return tuple(level.name for level in definition.fidelities)


def carried_history(
    record: Record, new: Definition, content: Mapping[str, Any]
) -> tuple[History, Past]:
    """Return a new history of the same trials. ``content`` is the amendment as a file has it."""
    history, whole, fresh, past = record.history, record.whole, History.of(new), record.past
    names: Mapping[Names, Names] = {}
    if new.has_task_parameters:
        is_old = "scales" not in content
        amendment = _of_format_3(record, new, content) if is_old else Amendment.from_json(content)
        past, names = _add_points(fresh, record, new, amendment, is_old), amendment.names
    else:
        for start in range(0, history.size, BLOCK_ROWS):
            ids = np.arange(start, min(start + BLOCK_ROWS, history.size))
            fresh.apply(Event(ids, history.points[ids]))
    if not names and record.reads_alike(new):
        fresh.take_results(whole)
    elif whole.n_told:
        past = replace(past, results=_add_results(fresh, record, new, past, names))
    fresh.mend(Event(np.array(list(history.dropped), dtype=np.int64), action=Action.DROP))
    settle_lengths(new, fresh)
    fresh.due, fresh.revision = np.setdiff1d(history.due, fresh.unrunnable), history.revision + 1
    return fresh, past


def _add_points(
    fresh: History, record: Record, new: Definition, amendment: Amendment, is_old: bool
) -> Past:
    size, columns, levels = record.history.size, record.columns, record.levels
    if is_old:  # Format 3 knew only the latest declaration, and its files must read as they did.
        columns = {p: c for p, c in columns.items() if p in places(record.old) and p[0] != TARGET}
        columns, levels = extended(columns, record.history, record.old, 0, role=TARGET), levels[-1:]
    columns = revised(renamed(columns, new), new, size, amendment.previously, amendment.scales)
    stated = amendment.previously.get(LEVEL) if new.fidelities else None
    all_points, all_levels = (
        points_in(columns, new, size),
        levels_in(levels, level_names(new), stated),
    )
    for start in range(0, size, BLOCK_ROWS):
        ids = np.arange(start, min(start + BLOCK_ROWS, size))
        fresh.apply(Event(ids, points := all_points[ids], levels=all_levels[ids]))
        if (outside := new.beyond(points) | _forbidden(new, points)).any():
            fresh.set_apart(ids[outside], ids[outside][~new.informs(points[outside])])
    meanings, said = record.meanings(new, amendment.names), {**record.past.said, **amendment.said}
    return Past(size, columns, record.levels, record.past.results, meanings, said)


def _add_results(
    fresh: History, record: Record, new: Definition, past: Past, names: Mapping[Names, Names]
) -> dict[int, Told]:
    results = {
        number: told.with_names(names[told.names]) if told.names in names else told
        for number, told in record.results.items()
    }
    whole, meaning, parts = record.whole, past.meaning(new), []
    # Formulas are gone with the objectives' names, so their results are taken as they stand.
    keeps_values = not new.goal.names and meaning == record.past.meaning(record.old)
    for row, (number, told) in enumerate(results.items()):
        values = zip(meaning.names, whole.values[number].tolist(), strict=False)
        computed = {name: value for name, value in values if keeps_values and value == value}
        parts.append((row, derived(told, new, meaning, fresh.points[number], computed)))
    fresh.apply(Event(whole.told, None, Outcomes.placed(parts, len(parts), new.n_results)))
    return results


def _of_format_3(record: Record, new: Definition, content: Mapping[str, Any]) -> Amendment:
    """It converted no unit, and took plain numbers for the first objectives that had names."""
    count, names = len(record.old.goal), {}
    if new.goal.names and not record.old.goal.names:
        first = (*new.goal.names, *[""] * count)[:count]
        names[record.past.meaning(record.old).names] = first
    return Amendment(content["previously"], names=names)


def _forbidden(definition: Definition, points: Any) -> Any:
    """Mark the points that break a known constraint. A file holds only those that are text."""
    if (known := definition.known) and (texts := tuple(filter(None, known.to_json()))):
        return ~replace(known, rules=texts).allows(*definition.split(points))
    return False
