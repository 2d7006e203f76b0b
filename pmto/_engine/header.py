"""What a study file says that it holds, and whether that is the study at hand."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

from pmto._core import Definition, PathLike, read_definition
from pmto._storage import Store
from pmto.methods._base import Method
from pmto.methods._registry import describe, revive
from pmto.problems._spaces import MOST_OPTIONS, Choice, Parameter, Space, is_same

LONGEST_FACT = 300


def new_header(definition: Definition, method: Method, budget: int | None) -> dict[str, Any]:
    """Return it as it will come back from a file. ``n_amendments`` is new in format 3."""
    rest = {"method": describe(method), "budget": budget, "n_amendments": 0}
    return json.loads(json.dumps(definition.to_json() | rest))


def read_header(store: Store, *, first: bool = False) -> dict[str, Any]:
    """Return the present header, or the ``first``, under which the earliest events were written."""
    with store.session() as session:
        header = (first and session.get("first_definition")) or session.get("definition")
    if header is None:
        raise ValueError(f"the study file {store.name} is damaged: it has no definition")
    return json.loads(header)


def stored_method(path: PathLike) -> str | None:
    """Return the name of a study file's method, without reading its trials."""
    store = Store(path)
    return revive(read_header(store)["method"]).name if store.holds_study() else None


def stored_note(path: PathLike, name: str) -> dict[str, Any]:
    """Return a study file's note, without reading its trials."""
    if not (store := Store(path)).holds_study():
        return {}
    with store.session() as session:
        return json.loads(session.get(name) or "{}")


def check_same(
    name: str, header: dict[str, Any], given: Definition, method: Method, seeded: bool
) -> None:
    given = given if seeded else replace(given, seed=header["seed"])
    if "n_amendments" not in header and given.has_task_parameters:
        given = replace(given, solution=_unordered(given.solution), task=_unordered(given.task))
    if found := differences(header, given, method):
        raise ValueError(
            f"{name} holds a study with another {', and another '.join(found)}. To change the "
            "study and keep its results, use amend=True or `pmto run --amend`. "
            "Or else match the file, or choose another path (--out)."
        )


def _unordered(space: Space) -> Space:
    """Before format 3, listed numbers had no order, and such a study goes on without one."""
    parameters = (
        Choice(p.options, ordered=False)
        if isinstance(p, Choice) and p.ordered is None and len(p.options) <= MOST_OPTIONS
        else p
        for p in space.parameters
    )
    return replace(space, parameters=tuple(parameters))


def differences(header: dict[str, Any], given: Definition, method: Method) -> list[str]:
    """Return each thing in which ``given`` departs from a file, as ``what (how)``."""
    stored = read_definition(header)
    facts, wanted = stored.facts(), given.facts()
    pairs: dict[str, tuple[Any, Any]] = {
        **{what: (facts.get(what), wanted.get(what)) for what in wanted | facts},
        "method": (header["method"]["name"], method.name),
        "seed": (stored.seed, given.seed),
    }
    if stored.has_task_parameters != given.has_task_parameters:
        return ["kind of tasks (only one of the two is a MultiTask)"]
    if given.tasks is not None:
        pairs["tasks"] = (header["tasks"], given.to_json()["tasks"])
    found = []
    for what, (old, new) in pairs.items():
        if isinstance(old, Space) and isinstance(new, Space):
            changes = _space_changes(old, new)
        else:
            changes = [] if old == new else [_change(old, new)]
        if changes:
            found.append(f"{what} ({'; '.join(changes)})")
    return found


def _change(old: Any, new: Any) -> str:
    was, now = (str("none" if fact is None else fact)[:LONGEST_FACT] for fact in (old, new))
    return f"{was} in the file, but {now} here"


def _space_changes(old: Space, new: Space) -> list[str]:
    changes = [f"{name} is only in the file" for name in old if name not in new.names]
    for name, parameter in new.items():
        if name not in old.names:
            changes.append(f"{name} is new")
        elif not is_same(was := old[name], parameter):
            changes.append(f"{name} {_parameter_change(was, parameter)}")
    if not changes and old.names != new.names:
        changes.append(f"the order is {_change(', '.join(old), ', '.join(new))}")
    if old.named != new.named:
        changes.append("it is " + _change(*("a dict" if s.named else "a list" for s in (old, new))))
    return changes


def _parameter_change(old: Parameter, new: Parameter) -> str:
    if isinstance(old, Choice) and isinstance(new, Choice):
        was, now = set(old.options), set(new.options)
        gained = [option for option in new.options if option not in was]
        lost = [option for option in old.options if option not in now]
        parts = {"gains": gained, "loses": lost}
        if gained or lost:
            return " and ".join(f"{verb} {o!s:.{LONGEST_FACT}}" for verb, o in parts.items() if o)
    kinds = [f" ({type(p).__name__})" * (old.describe() == new.describe()) for p in (old, new)]
    return "is " + _change(old.describe() + kinds[0], new.describe() + kinds[1])
