"""Checking an amendment, and turning it into an event."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._core import NO_IDS, Action, Definition, Event, carried_spaces
from pmto._engine.header import differences, new_header
from pmto._storage import Journal
from pmto.methods._base import Method
from pmto.methods._registry import check_refinements


def amendment(
    journal: Journal,
    new: Definition,
    method: Method,
    budget: int | None,
    previously: Mapping[str, Any],
) -> Event | None:
    """Return the event that gives a study this definition and method, unless it has them."""
    old, stored = journal.definition, journal.header
    budget = budget or stored["budget"]
    same_options = new_header(new, method, budget)["method"] == stored["method"]
    if same_options and not differences(stored, new, method):
        return None
    if old.has_task_parameters and new.has_task_parameters:
        solution, task, previously = carried_spaces(journal.history, old, new, previously)
        new = replace(new, solution=solution, task=task)
        new = replace(new, tasks=_tasks_left(old, new)) if new.tasks is None else new
        if not new.goal.names and len(new.goal) != len(old.goal) and journal.history.n_told:
            raise ValueError(
                f"the results so far have {len(old.goal)} objective(s), and this goal has "
                f"{len(new.goal)}. Name the objectives, so that they can be told apart"
            )
    elif _layout(old) != _layout(new):
        raise ValueError(
            "a study of a MultiTask can change its method, seed and costs, but not its tasks, "
            "their spaces or their goals. Choose another path (--out)"
        )
    else:
        previously = {}
    method.check(new, None if new.prices is not None else journal.history.n_counted)
    check_refinements(method, new)
    method.check_new(new, budget)
    header = new_header(new, method, budget) | {"n_amendments": stored.get("n_amendments", 0) + 1}
    content = {"definition": header, "previously": previously}
    return Event(NO_IDS, action=Action.AMEND, amendment=content)


def _layout(definition: Definition) -> list[Any]:
    return [(member.key, member.solution, member.goal) for member in definition.members]


def _tasks_left(old: Definition, new: Definition) -> Any:
    """Return the old count of tasks, or those of the old list that the new space allows."""
    if not isinstance(old.tasks, np.ndarray):
        return old.tasks
    kept = []
    for codes in old.tasks:
        with suppress(ValueError):
            kept.append(new.task.read_one(old.task.by_name(codes)))
    if not kept:
        raise ValueError("none of the study's listed tasks fits the new task space; give tasks=")
    return np.array(kept)
