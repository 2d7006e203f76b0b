"""What a round of the paper's methods reads."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pmto.methods._base import Method


@dataclass(frozen=True, kw_only=True)
class PaperSettings(Method):
    """``PMTO`` documents the options, and ``PaperMethod`` checks them."""

    most_rows = 5000
    joint: ClassVar[bool] = True
    new_tasks: ClassVar[str | None] = None

    beta: float = 1.0
    initial_solutions: int | None = None
    from_scratch: bool = False
    device: str = "cpu"
