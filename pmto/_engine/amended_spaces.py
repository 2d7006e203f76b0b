"""Which changes of the parameters leave every trial at the point where it ran."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._core import (
    SAME,
    TARGET,
    Amendment,
    Column,
    Definition,
    Place,
    Record,
    Scale,
    gaps,
    latest_stated,
    places,
    renamed,
    revised,
    unit_of,
)
from pmto._engine.amended_units import earlier_unit, unit_scale
from pmto.problems._spaces import Choice, Fixed, Parameter, Real, carried, is_same_value


def amended_spaces(
    record: Record, new: Definition, was: Mapping[str, Any], notes: list[str]
) -> tuple[Definition, Amendment]:
    """Return ``new`` with spaces that hold every trial, and the values and scales that it takes."""
    columns, size = renamed(record.columns, new), record.history.size
    for place in (place for place in places(record.old) if place not in places(new)):
        if place[0] != TARGET and len(_tried(columns.get(place, ()))) > 1:
            raise ValueError(
                f"{place[1]} cannot be removed, since the results depend on it. Keep its name and "
                "make it a constant: pmto.Fixed(value), or a bare value in a study.toml"
            )
    values, scales, said = dict[str, Any](), dict[Place, Scale](), dict[str, Any]()
    for place, parameter in places(new).items():
        (role, name), column = place, columns.get(place, ())
        last = earlier_unit(column, parameter)
        is_unit = isinstance(was.get(name), str) and bool(last or unit_of(parameter))
        if last:
            scale = unit_scale(name, column, last, parameter, was[name] if is_unit else None)
            scales |= {} if scale == SAME else {place: scale}
            said |= {name: was[name]} if is_unit else {}
        elif is_unit and size and column and record.past.said.get(name) != was[name]:
            idle = f"amend gives {name} the unit {was[name]!r}, but its unit does not change."
            if len({unit_of(stretch.parameter) for stretch in column}) > 1:
                raise ValueError(f"{idle} To redo an earlier change, first amend the study back")
            notes.append(f"{idle} That changes nothing.")
        if role != TARGET:
            given = {name: was[name]} if name in was and not (is_unit and column) else {}
            values |= _value_so_far(name, parameter, column, size, given, notes)
    notes += [_about_texts(name) for _, name in scales if _is_in_same_text(name, record.old, new)]
    held = revised(columns, new, size, values, scales)
    parameters = tuple(
        parameter if place[0] == TARGET else _holding(place[1], parameter, held[place])
        for place, parameter in places(new).items()
    )
    solution = replace(new.solution, parameters=parameters[: len(new.solution)])
    task = replace(new.task, parameters=parameters[len(new.solution) :])
    return replace(new, solution=solution, task=task), Amendment(values, scales, said=said)


def _tried(column: Column) -> list[Any]:
    values = (s.value(code) for s in column for code in np.unique(s.codes).tolist())
    return list(dict.fromkeys(values))


def _value_so_far(
    name: str, new: Parameter, column: Column, size: int, given: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    """Return the value to state, for the trials that have none or were stated a wrong one."""
    if len(gaps(column, size)):
        if not given and not isinstance(new, Fixed):
            raise ValueError(
                f"{name} is new. Say which value it had in the trials so far, with "
                f"amend={{{name!r}: value}} or `pmto run --amend --was {name}=VALUE`"
            )
        return {name: Fixed(given.get(name, getattr(new, "value", None))).value}
    if not given:
        return {}
    value = Fixed(given[name]).value
    if stated := latest_stated(column):
        return (
            {}
            if is_same_value(value, stated.parameter.to_value(stated.codes[0]))
            else {name: value}
        )
    if not all(is_same_value(value, tried) for tried in _tried(column)):
        notes.append(
            f"amend gives {name} the value {value!r}, but every trial was recorded with a value of "
            "its own, so that changes nothing."
        )
    return {}


def _holding(name: str, new: Parameter, column: Column) -> Parameter:
    is_range = not isinstance(new, Choice | Fixed)
    tried = _tried(tuple(s for s in column if not (is_range and isinstance(s.parameter, Real))))
    declared = [stretch.parameter for stretch in column if not stretch.stated]
    try:
        return carried(declared[-1] if declared else Fixed(None), new, tried)
    except ValueError as error:
        raise ValueError(f"{name} cannot be changed in this way: {error}") from None


def _is_in_same_text(name: str, old: Definition, new: Definition) -> bool:
    texts = [
        {*each.formulas.values(), *(each.known.to_json() if each.known else ())}
        for each in (old, new)
    ]
    return any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", t or "") for t in texts[0] & texts[1])


def _about_texts(name: str) -> str:
    return (
        f"{name} is now in another unit, but a formula or a known constraint that uses it has not "
        "changed. Check the numbers in it."
    )
