"""What goes into an exported file, and what comes back out of one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pmto._deploy.guard import Guard
from pmto._deploy.single import why_not_single, why_not_single_numbers
from pmto._deploy.table import Deployed
from pmto.problems._spaces import Array, Space

FORMAT = 2  # Of C, ONNX and DCM files. One that states none has format 1.


@dataclass(frozen=True, eq=False)
class Contents:
    """``spaces`` are the task's and the solution's. ``real`` is the type of the numbers."""

    deployed: Deployed
    guard: Guard
    spaces: tuple[Space, Space]
    real: Any
    notes: Sequence[str]
    signature: str

    @property
    def why_not_single(self) -> str | None:
        return why_not_single(*self.spaces) or why_not_single_numbers(self.deployed, self.guard)


class Stored(NamedTuple):
    """The arrays are read only when asked for, since a later format may have others.

    ``array`` gives a guard's array by its name, or an empty one.
    """

    format: int
    signature: str
    deployed: Callable[[], Deployed]
    array: Callable[[str], Array]


def check_format(path: Path, found: int) -> None:
    if found > FORMAT:
        raise ValueError(f"{path} was written by a later pmto, in format {found}. Upgrade pmto")
