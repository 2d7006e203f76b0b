"""Checking an amendment, and turning it into an event."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._core import (
    LEVEL,
    NO_IDS,
    OBJECTIVE,
    Action,
    Amendment,
    Definition,
    Event,
    Place,
    Record,
    Scale,
    counted,
    places,
)
from pmto._engine.amended_levels import stated_level
from pmto._engine.amended_names import plain_names
from pmto._engine.amended_spaces import amended_spaces
from pmto._engine.header import differences, new_header
from pmto._storage import Journal
from pmto.methods._base import Method
from pmto.methods._registry import check_refinements
from pmto.problems._base import suggest


def amendment(
    journal: Journal, new: Definition, method: Method, budget: int | None, was: Mapping[str, Any]
) -> tuple[Event | None, list[str]]:
    """Return the event that gives a study this definition and method, unless it has them.

    ``was`` is what the user says of the trials so far. Also return what the user should know.
    """
    old, stored, notes = journal.definition, journal.header, list[str]()
    budget, record = budget or stored["budget"], Record(journal.past, journal.history, old)
    same_options = new_header(new, method, budget)["method"] == stored["method"]
    is_same, meant = same_options and not differences(stored, new, method), Amendment()
    if is_same and not was:
        return None, notes
    if old.has_task_parameters and new.has_task_parameters:
        new, meant = _settled(record, new, was, notes)
    elif _layout(old) != _layout(new):
        raise ValueError(
            "a study of a MultiTask can change its method, seed and costs, but not its tasks, "
            "their spaces or their goals. Choose another path (--out)"
        )
    if is_same and meant == Amendment():
        return None, notes
    method.check(new, None if new.prices is not None else journal.history.n_counted)
    check_refinements(method, new)
    method.check_new(new, budget)
    header = new_header(new, method, budget) | {"n_amendments": stored.get("n_amendments", 0) + 1}
    content = {"definition": header} | meant.to_json()
    return Event(NO_IDS, action=Action.AMEND, amendment=content), notes


def _settled(
    record: Record, new: Definition, was: Mapping[str, Any], notes: list[str]
) -> tuple[Definition, Amendment]:
    """Return the definition with spaces that hold every trial, and what is meant for those."""
    parameters = [name for _, name in places(new)]
    known = [*parameters, OBJECTIVE, *[LEVEL] * bool(new.fidelities)]
    for name in (name for name in was if name not in known):
        raise ValueError(f"amend names {name!r}, which is no parameter. {suggest(name, known)}")
    others = {name: value for name, value in was.items() if name not in parameters}
    level = stated_level(record, new, others.get(LEVEL), notes)
    names, said = plain_names(record, new, others.get(OBJECTIVE), notes)
    new, meant = amended_spaces(record, new, was, notes)
    if new.tasks is None:
        new = replace(new, tasks=_tasks_left(record.old, new, meant.scales))
    return new, Amendment(
        {**meant.previously, **level}, meant.scales, names, {**meant.said, **said}
    )


def _layout(definition: Definition) -> list[Any]:
    return [(member.key, member.solution, member.goal) for member in definition.members]


def _tasks_left(old: Definition, new: Definition, scales: Mapping[Place, Scale]) -> Any:
    """Return the old count of tasks, or those of the old list that the new space allows."""
    if not isinstance(old.tasks, np.ndarray):
        return old.tasks
    kept, converted = [], {name: s for (role, name), s in scales.items() if role != "solution"}
    for task in map(old.task.by_name, old.tasks):
        task |= {name: converted[name](task[name]) for name in converted.keys() & task}
        with suppress(ValueError):
            kept.append(new.task.read_one(task))
    if not kept:
        raise ValueError("none of the study's listed tasks fits the new task space; give tasks=")
    return np.array(kept)


def idle_errors(record: Record, before: Mapping[int, float]) -> list[str]:
    """Say so if an amendment has put stated errors aside. ``before`` has the errors until then."""
    gone = before.keys() - record.history.noise.keys()
    lost = [n for n in gone if n in record.results and record.results[n].noise]
    if not lost:
        return []
    return [
        f"The standard errors that were stated for {counted(len(lost), 'trial')} belong to the "
        "earlier objective, so they are not used. They count again if you go back to it."
    ]
