"""What a method returns when it is asked for trials."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pmto.problems._spaces import Array


@dataclass(frozen=True)
class Plan:
    """``points`` (n, width) to hand out, and what the method wants back when it plans again.

    A ``lasting`` plan is seen through; any other gives way to a newer one.
    """

    points: Array
    state: Mapping[str, Any] = field(default_factory=dict)
    lasting: bool = False
