"""Which outputs the results stand for that came as plain numbers."""

from __future__ import annotations

from typing import Any

from pmto._core import OBJECTIVE, Definition, Names, Record, Told
from pmto.problems._definition import is_misspelt


def plain_names(
    record: Record, new: Definition, stated: Any, notes: list[str]
) -> tuple[dict[Names, Names], dict[str, Any]]:
    """Return the new names for each list of names so far, and the user's word if it is new."""
    names = None if stated is None else _read(stated, new)
    if names and list(names) == record.past.said.get(OBJECTIVE):
        names = None
    if not names and record.reads_alike(new):
        return {}, {}
    groups: dict[Names, list[Told]] = {}
    for told in record.results.values():
        if told.numbers:
            groups.setdefault(told.names, []).append(told)
    if not new.goal.names:
        _check_unnamed(record, new)
    if names and groups and len(names) not in map(len, groups):
        raise ValueError(
            f"amend gives {len(names)} name(s) as the {OBJECTIVE}, but the plain results so far "
            f"have {len(next(iter(groups)))} number(s)"
        )
    if names and not groups and record.results:
        notes.append(f"amend gives the {OBJECTIVE}, but every result has named its own outputs.")
    every = (*record.results.values(), *record.past.results.values())
    sure = {name for told in every for name in told.outputs or ()}
    sure.update(record.past.said.get(OBJECTIVE, ()))
    found = {}
    for before, group in groups.items():
        if names and len(names) == len(before):
            found[before] = names
        elif new.goal.names and not any(before):
            found[before] = _first_names(record.old, new, group)
        elif new.goal.names:
            found[before] = _mended_names(record, new, group, sure, notes)
    changed = {before: after for before, after in found.items() if before != after}
    return changed, {OBJECTIVE: list(names)} if names and groups else {}


def _read(stated: Any, new: Definition) -> Names:
    names = [name.strip() for name in stated.split(",")] if isinstance(stated, str) else stated
    is_text = isinstance(names, list | tuple) and all(n and isinstance(n, str) for n in names)
    if not is_text or not 0 < len(set(names)) == len(names):
        raise ValueError(
            f"amend's {OBJECTIVE} gives each number of a plain result a name of its own, as in "
            f"'power,flow', but got {stated!r}"
        )
    for name in (name for name in names if name in new.formulas):
        raise ValueError(f"{name!r} is a formula, so no result can be it. Name an output")
    return tuple(names)


def _check_unnamed(record: Record, new: Definition) -> None:
    count = len(new.goal)
    if count not in record.meanings(new, {}):
        for told in record.results.values():
            if told.reason is None and not (told.unnamed and len(told.numbers) == count):
                raise ValueError(
                    f"the results so far have {len(record.old.goal)} objective(s), and this goal "
                    f"has {count}. Name the objectives, so that they can be told apart"
                )


def _first_names(old: Definition, new: Definition, group: list[Told]) -> Names:
    """Numbers take the objectives' names, where the goal has only gained those."""
    count, goal = len(group[0].names), new.goal
    in_order = count == 1 or goal.directions == old.goal.directions
    if len(goal) == count and in_order and new.formulas.keys().isdisjoint(goal.names):
        return goal.names
    if all(told.outputs and not new.reader.missing(told.outputs) for told in group):
        return group[0].names
    needed = [*new.reader.needed, *(f"other_{j + 1}" for j in range(max(count, 2)))]
    one, other = needed[:count], needed[1:2] if count == 1 else needed[:count][::-1]
    raise _ambiguous(tuple(one), tuple(other))


def _mended_names(
    record: Record, new: Definition, group: list[Told], sure: set[str], notes: list[str]
) -> Names:
    """An objective has another name: was its name wrong, or is it another output?

    It is another, if a result or the user has confirmed the name, or the goal still uses it.
    """
    before = group[0].names
    used, after = {*new.reader.needed, *new.formulas.outputs(), *sure}, list(before)
    for was, now in zip(record.past.meaning(record.old).names, new.goal.names, strict=False):
        if was in before and was not in used and now not in (*before, *new.formulas):
            after[before.index(was)] = now
    if (renamed := tuple(after)) == before:
        return before
    if all(is_misspelt(was, [now]) for was, now in zip(before, renamed, strict=True)):
        notes.append(
            f"The plain results so far, known as {', '.join(before)}, now count as "
            f"{', '.join(renamed)}. If they are another output, use {_advice(before)}."
        )
        return renamed
    if any(told.unnamed for told in group):
        raise _ambiguous(before, renamed)
    return before


def _advice(names: Names) -> str:
    text = ",".join(names)
    return f"amend={{{OBJECTIVE!r}: {text!r}}} or `pmto run --amend --was {OBJECTIVE}={text}`"


def _ambiguous(one: Names, other: Names) -> ValueError:
    return ValueError(
        "the results so far are plain numbers, which this goal can read in two ways. "
        f"If they are {', '.join(one)}, use {_advice(one)}. "
        f"If they are {', '.join(other)}, use {_advice(other)}"
    )
