"""The parameters that a text may name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from pmto.problems._base import suggest
from pmto.problems._formulas.source import written
from pmto.problems._spaces import Space

Spaces = Space | Mapping[str, Any]
OUTPUT = "output"


class Found(NamedTuple):
    """``key`` is the parameter's name among the values. ``options`` is empty but for a choice."""

    role: str
    key: str
    options: tuple[Any, ...]


class Parameters:
    """The roles are ``x`` and ``task``. Targets belong to the task."""

    def __init__(self, solution: Spaces, task: Spaces, targets: Spaces) -> None:
        self.spaces = {"x": dict(solution.items()), "task": dict([*task.items(), *targets.items()])}
        self.names = [name for space in self.spaces.values() for name in space]
        self.unnamed = [
            role
            for role, space in (("x", solution), ("task", task))
            if len(space) and not getattr(space, "named", True)
        ]
        self._in_both = self.spaces["x"].keys() & self.spaces["task"].keys()

    def key(self, role: str, name: str) -> str:
        return f"{role}.{name}" if name in self._in_both else name

    def output_key(self, name: str) -> str:
        return f"{OUTPUT}.{name}" if name in self.names else name

    def keyed(self, x: Mapping[str, Any], task: Mapping[str, Any]) -> dict[str, Any]:
        roles = {"x": x, "task": task}
        return {self.key(role, name): roles[role][name] for role in roles for name in roles[role]}

    def find(self, name: str) -> Found | None:
        if name in self._in_both:
            spelling = written(name)
            raise ValueError(f"both spaces have {name!r}; write x.{spelling} or task.{spelling}")
        owners = [role for role, space in self.spaces.items() if name in space]
        return self.of(owners[0], name) if owners else None

    def of(self, role: str, name: str | int) -> Found:
        space = self.spaces[role]
        if isinstance(name, int) and -len(space) <= name < len(space):
            name = list(space)[name]
        if isinstance(name, int) or name not in space:
            raise ValueError(f"{name!r} is not a parameter. {suggest(name, space)}")
        return Found(role, self.key(role, name), _options(space[name]))


def _options(parameter: Any) -> tuple[Any, ...]:
    """Earlier results may have options that are no longer offered. A constant number has none."""
    options = tuple(getattr(parameter, "every_option", getattr(parameter, "options", ())))
    return () if len(options) == 1 and isinstance(options[0], int | float) else options
