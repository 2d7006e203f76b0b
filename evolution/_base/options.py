"""Options that check themselves, and that a study file or a study.toml can hold."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from pmto.problems._base import one_of, positive_number

Check = Callable[[str, Any], Any]
not_negative = partial(positive_number, or_zero=True)


def option(default: Any, check: Check | Collection[str]) -> Any:
    """Declare a field. ``check(name, value)`` returns the value to keep, or is a set of names.

    ``None`` passes unchecked where it is the default.
    """
    run = check if callable(check) else partial(one_of, known=check)
    return field(default=default, metadata={"check": run})


@dataclass(frozen=True)
class Checked:
    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if "check" in entry.metadata and not (value is None and entry.default is None):
                object.__setattr__(self, entry.name, entry.metadata["check"](entry.name, value))

    def _fill_in(self, **preset: Any) -> None:
        """Give the options that are still ``None`` a preset's values."""
        for name, value in preset.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
