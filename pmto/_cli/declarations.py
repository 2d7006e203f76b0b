"""The spaces and the goal that a study.toml declares."""

from __future__ import annotations

import re
from typing import Any

from pmto._cli.toml_file import Section
from pmto.problems._base import suggest
from pmto.problems._definition import Goal, Statement, declare_statement
from pmto.problems._spaces import Choice, Fixed, Integer, Parameter, Real, Space

SETTINGS = (
    "budget",
    "method",
    "seed",
    "direction",
    "objective",
    "known_constraints",
    "noise",
    "axis",
    "tasks",
    "workers",
    "timeout",
    "tolerance",
    "out",
)
SPACES, ROBUST_SPACES = ("solution", "task"), ("design", "disturbance")
TABLES = (
    *SPACES,
    *ROBUST_SPACES,
    "simulator",
    "options",
    "constraints",
    "formulas",
    "targets",
    "fidelities",
    "scatter",
    "mean_constraints",
)
# Parameters may have had these names before they were keys, so they are never called misplaced.
USE_KEYS = ("usage", "baseline", "shared", "reliability", "robust")
RETIRED = "retired"
# The key that names each kind of simulator, with those that go with it.
SIMULATORS = {
    "function": ("vectorized",),
    "command": ("templates", "copy", "result_file", "pattern"),
    "fmu": ("outputs", "stop_time", "interval", "solver_tolerance"),
}
SIMULATOR_KEYS = tuple(key for kind, keys in SIMULATORS.items() for key in (kind, *keys))
RANGE_KEYS = ("type", "low", "high", "log", "unit", "step")
CHOICE_KEYS, FIXED_KEYS = ("type", "options", "ordered"), ("value", "unit")
RANGE_AS_TEXT = re.compile(r"[\[(]? *-?[\d.e]+ *(,|-|to|\.\.|:) *-?[\d.e]+ *[\])]?")
TYPES = ("real", "integer", "choice")


def read_statement(top: Section, solution_table: str, task_table: str) -> Statement:
    solution, goal = read_space(top, solution_table, "solution"), read_goal(top)
    targets = read_space(top, "targets", "targets") if top.section("targets").entries else None
    has_task = top.section(task_table).entries or not targets
    is_disturbed = task_table != "disturbance" and top.section("disturbance").entries
    return declare_statement(
        solution,
        read_space(top, task_table, "task") if has_task else None,
        goal,
        targets=targets,
        formulas=_formulas(top.section("formulas"), goal),
        fidelities=_fidelities(top.section("fidelities")),
        noise=top.get("noise", str),
        axis=top.get("axis", str),
        disturbance=read_space(top, "disturbance", "disturbance") if is_disturbed else None,
        scatter=top.section("scatter").entries,
        reliability=top.get("reliability", int, float),
        robust=top.get("robust", str),
        shared=top.texts("shared"),
        mean_constraints=_limits(top.section("mean_constraints")),
    )


def _misplaced(name: str) -> ValueError:
    return ValueError(f"{name} belongs at the top of the file, above the first [table]")


def _formulas(section: Section, goal: Goal) -> dict[str, str]:
    """A formula may have the name of a setting, if the goal or another formula uses it."""
    uses = {*goal.outputs, *re.findall(r"\w+", " ".join(map(str, section.entries.values())))}
    for name, text in section.entries.items():
        could_be_one = name in ("noise", "axis") and not str(text).isidentifier()
        if name in SETTINGS and name not in uses and not could_be_one:
            raise _misplaced(name)
        if isinstance(text, dict):
            raise ValueError(f'formulas.{name} must be text. Put a name with a dot in "quotes"')
    return {name: str(section.get(name, str, int, float, list)) for name in section.entries}


def _fidelities(section: Section) -> dict[str, Any]:
    for name, cost in section.entries.items():
        if name in SETTINGS:
            raise _misplaced(name)
        if isinstance(cost, str) and cost.lower() != RETIRED:
            raise ValueError(
                f'fidelities.{name} must be a cost without quotes, or "{RETIRED}", but is {cost!r}'
            )
    return {name: None if isinstance(cost, str) else cost for name, cost in section.entries.items()}


def read_goal(top: Section) -> Goal:
    direction, objective = top.get("direction", str, list), top.get("objective", str, list)
    usual = ["minimize"] * (len(objective) if isinstance(objective, list) else 1)
    return Goal.declare(direction or usual, objective, _limits(top.section("constraints")))


def _limits(section: Section) -> dict[str, Any]:
    limits = {}
    for name in section.entries:
        if isinstance(bounds := section.get(name, list, dict), dict):
            entry = section.section(name).only(("low", "high"))
            bounds = [entry.get(side, int, float) for side in ("low", "high")]
        limits[name] = bounds
    return limits


def read_space(top: Section, table: str, role: str) -> Space:
    section = top.section(table)
    if not section.entries:
        raise ValueError(
            f"it needs a [{table}] table with at least one parameter, such as a = [0, 1]"
        )
    return Space.declare({name: _parameter(section, name) for name in section.entries}, role)


def _parameter(space: Section, name: str) -> Parameter:
    could_be_one = name != "known_constraints" and isinstance(space.entries[name], list | dict)
    could_be_one |= name == "noise" and not isinstance(space.entries[name], str)
    could_be_one |= name == "axis" and space.entries[name] != "time"
    if name in SETTINGS and not could_be_one:
        raise _misplaced(name)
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
