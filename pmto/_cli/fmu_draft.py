"""A first study.toml for an FMU, from its own parameters, ranges and units."""

from __future__ import annotations

import json
import math
import re
from importlib.resources import files

from pmto.problems._definition import Description, Variable
from pmto.problems._formulas import written

MOST_ACTIVE, MOST_OUTPUTS, LONGEST_REMARK = 8, 20, 70


def fmu_draft(about: Description, path: str) -> str:
    """``path`` leads from the study.toml to the FMU. What is only a guess says so."""
    free = [
        each
        for each in about.variables.values()
        if each.is_settable and each.causality in ("parameter", "input")
    ]
    # A component's own parameters, which have a dot, are mostly not meant to be tuned.
    ranked = sorted(free, key=lambda each: (not _has_range(each), "." in each.name))
    ranked = [each for each in ranked if each.kind in (float, int) and each.low < each.high]
    if not ranked:
        raise ValueError(f"{about.path.name} has no numeric parameter or input to choose")
    active = ranked[: min(max(sum(map(_has_range, ranked)), 2), MOST_ACTIVE)]
    inputs = [each for each in active if each.causality == "input"]
    task = (inputs or active[-1:])[: len(active) - 1]
    others = [each for each in about.variables.values() if each.kind is float and each not in free]
    outputs = about.outputs or [each.name for each in others if each.name != "time"][:1]
    if not outputs:
        raise ValueError(f"{about.path.name} has no variable to record")
    return (
        files("pmto._cli")
        .joinpath("starter.fmu.toml")
        .read_text("utf-8")
        .format(
            solution="\n".join(_line(each) for each in active if each not in task),
            task="\n".join(map(_line, task)) or "# The FMU has no second parameter to put here.",
            rest="".join(f"# {_line(each)}\n" for each in free if each not in active),
            cost=_text(f"trapezoid({(curve := written(outputs[0]))} ** 2, time)"),
            curve=curve,
            fmu=_text(path),
            outputs=_text(outputs[:MOST_OUTPUTS]),
            stop_time=about.stop_time or "1.0    # a guess: the FMU states none",
        )
    )


def _text(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)


def _has_range(variable: Variable) -> bool:
    return variable.low < variable.high and math.isfinite(variable.high - variable.low)


def _line(variable: Variable) -> str:
    remarks = [" ".join(variable.description.split())[:LONGEST_REMARK]]
    if variable.kind is bool:
        entry = "options = [false, true]"
    elif variable.kind is str:
        entry = f"value = {_text(variable.start or '')}"
    else:
        low, high = variable.low, variable.high
        if not _has_range(variable):
            start = min(max(float(variable.start or 0), low), high)
            reach = abs(start) / 2 or 1
            reach = math.ceil(reach) if variable.kind is int else reach
            low, high = max(low, start - reach), min(high, start + reach)
            remarks.append(f"(a guess around {start:g})")
        low, high = (
            int(end) if variable.kind is int else float(f"{end:.15g}") for end in (low, high)
        )
        entry = 'type = "integer", ' * (variable.kind is int) + f"low = {low}, high = {high}"
        entry += ", log = true" * (variable.kind is float and 0 < 50 * low <= high)
        entry += f", unit = {_text(variable.unit)}" * bool(variable.unit)
    key = variable.name if re.fullmatch(r"\w+", variable.name, re.ASCII) else _text(variable.name)
    return f"{key} = {{ {entry} }}  # {' '.join(filter(None, remarks))}".removesuffix("  # ")
