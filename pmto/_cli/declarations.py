"""The spaces and the goal that a study.toml declares."""

from __future__ import annotations

import re
from typing import Any

from pmto._cli.toml_file import Section
from pmto.problems._base import suggest
from pmto.problems._definition import Goal
from pmto.problems._spaces import Choice, Fixed, Integer, Parameter, Real, Space

SETTINGS = (
    "budget",
    "method",
    "seed",
    "direction",
    "objective",
    "known_constraints",
    "tasks",
    "workers",
    "timeout",
    "out",
)
SPACES, ROBUST_SPACES = ("solution", "task"), ("design", "disturbance")
TABLES = (*SPACES, *ROBUST_SPACES, "simulator", "options", "constraints")
SIMULATOR_KEYS = (
    "function",
    "vectorized",
    "command",
    "templates",
    "copy",
    "result_file",
    "pattern",
)
RANGE_KEYS = ("type", "low", "high", "log", "unit", "step")
CHOICE_KEYS, FIXED_KEYS = ("type", "options", "ordered"), ("value", "unit")
RANGE_AS_TEXT = re.compile(r"[\[(]? *-?[\d.e]+ *(,|-|to|\.\.|:) *-?[\d.e]+ *[\])]?")
TYPES = ("real", "integer", "choice")


def read_goal(top: Section) -> Goal:
    direction, objective = top.get("direction", str, list), top.get("objective", str, list)
    section, limits = top.section("constraints"), {}
    for name in section.entries:
        if isinstance(bounds := section.get(name, list, dict), dict):
            entry = section.section(name).only(("low", "high"))
            bounds = [entry.get(side, int, float) for side in ("low", "high")]
        limits[name] = bounds
    usual = ["minimize"] * (len(objective) if isinstance(objective, list) else 1)
    return Goal.declare(direction or usual, objective, limits)


def read_space(top: Section, table: str, role: str) -> Space:
    section = top.section(table)
    if not section.entries:
        raise ValueError(
            f"it needs a [{table}] table with at least one parameter, such as a = [0, 1]"
        )
    return Space.declare({name: _parameter(section, name) for name in section.entries}, role)


def _parameter(space: Section, name: str) -> Parameter:
    could_be_one = name != "known_constraints" and isinstance(space.entries[name], list | dict)
    if name in SETTINGS and not could_be_one:
        raise ValueError(f"{name} belongs at the top of the file, above the first [table]")
    declared, key = space.get(name, list, dict, int, float, str, bool), space.place + name
    if isinstance(declared, str) and RANGE_AS_TEXT.fullmatch(declared):
        raise ValueError(
            f"{key} is the text {declared!r}. Write a range as [low, high] without quotes, "
            "or a constant text as { value = ... }"
        )
    if not isinstance(declared, list | dict):
        declared = {"value": declared}
    if isinstance(declared, list):
        if not any(isinstance(entry, str | bool) for entry in declared):
            if len(declared) != 2:
                raise ValueError(
                    f"{key} must be [low, high], with decimal points, or {{options = [...]}}, "
                    f"but is {declared}"
                )
            declared = {"low": declared[0], "high": declared[1]}
        else:
            declared = {"options": declared}
    entry = Section(declared, f"{key}.").only([*RANGE_KEYS, *CHOICE_KEYS, *FIXED_KEYS])
    if "value" in declared:
        return _built(Fixed, entry.only(FIXED_KEYS).entries, key)
    kind = entry.get("type", str) or ("choice" if "options" in declared else "real")
    if kind not in TYPES:
        raise ValueError(f"{key}.type cannot be {kind!r}. {suggest(kind, TYPES)}")
    entry.only(CHOICE_KEYS if kind == "choice" else RANGE_KEYS)
    for needed in ("options",) if kind == "choice" else ("low", "high"):
        if needed not in declared:
            raise ValueError(f"{key} lacks {needed}")
    fields = {field: value for field, value in declared.items() if field != "type"}
    return _built(Choice if kind == "choice" else Real if kind == "real" else Integer, fields, key)


def _built(kind: type[Parameter], fields: dict[str, Any], key: str) -> Parameter:
    try:
        return kind(**fields)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
