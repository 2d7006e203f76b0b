"""The levels at which a simulator can run, and how a function is told the level."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from pmto.problems._base import one_of, positive_number

MOST_LEVELS = 4
EXAMPLE = '{"coarse": 0.1, "fine": 1}'
Fidelities = Mapping[str, float | None]


class Level(NamedTuple):
    """``cost`` is ``None`` for a level whose results are kept, but which is never run again."""

    name: str
    cost: float | None

    def __str__(self) -> str:
        return f"{self.name} ({'retired' if self.cost is None else f'cost {self.cost:.12g}'})"


def declare_levels(given: Fidelities | None) -> tuple[Level, ...]:
    if given is None or (isinstance(given, Mapping) and not given):
        return ()
    if not isinstance(given, Mapping) or not 2 <= len(given) <= MOST_LEVELS:
        raise ValueError(
            f"fidelities must give the cost of 2 to {MOST_LEVELS} levels, with the true one last, "
            f"as in {EXAMPLE}, but got {given!r:.200}"
        )
    levels = []
    for name, cost in given.items():
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"a fidelity's name must be text, as in {EXAMPLE}, but got {name!r}")
        what = f"the cost of the fidelity {name!r}"
        levels.append(Level(name, None if cost is None else positive_number(what, cost)))
    truth, dearest = levels[-1], max(levels, key=lambda level: level.cost or 0)
    if truth.cost is None:
        raise ValueError(f"the last fidelity, {truth.name!r}, is the true one, and needs a cost")
    if truth.cost != dearest.cost:
        raise ValueError(
            f"the last fidelity is the true one, but {truth} is cheaper than {dearest}. "
            "List the true level last"
        )
    return tuple(levels)


def level_index(levels: Sequence[Level], name: Any) -> int:
    """Return the position of a level. ``None`` stands for the true one."""
    if name is None:
        return max(len(levels) - 1, 0)
    if not levels:
        raise ValueError(f"got the fidelity {name!r}, but the study declares no fidelities")
    names = [level.name for level in levels]
    return names.index(one_of("the fidelity", name, names))


def has_choice_of_level(levels: Sequence[Level]) -> bool:
    return sum(level.cost is not None for level in levels) > 1


def fidelity_passing(function: Callable[..., Any], levels: Sequence[Level]) -> str | None:
    """Return ``"keyword"`` or ``"position"``. With one level to run, it may be ``None``."""
    if not levels:
        return None
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # Compiled code may not say what it takes.
        return "position" if has_choice_of_level(levels) else None

    def takes(*arguments: Any, **keywords: Any) -> bool:
        try:
            signature.bind(*arguments, **keywords)
        except TypeError:
            return False
        return True

    if "fidelity" in signature.parameters and takes(0, 0, fidelity=0):
        return "keyword"
    if not has_choice_of_level(levels) and takes(0, 0):
        return None
    if takes(0, 0, 0):
        return "position"
    if takes(0, 0, fidelity=0):
        return "keyword"
    raise ValueError(
        f"with fidelities, the function is called as f(x, task, fidelity), but it takes {signature}"
    )


def call_at(
    function: Callable[..., Any], passing: str | None, x: Any, task: Any, fidelity: str | None
) -> Any:
    """``passing`` is what ``fidelity_passing`` has returned."""
    if passing is None:
        return function(x, task)
    return (
        function(x, task, fidelity=fidelity)
        if passing == "keyword"
        else function(x, task, fidelity)
    )
