"""Answers in the form that their tasks came in."""

from __future__ import annotations

from typing import Any

from pmto.problems._spaces import Array, Space


def in_form(space: Space, x: Array, form: str, given: Any) -> Any:
    if form == "frame":
        answer = type(given)(space.columns(x))
        if hasattr(given, "index"):
            answer.index = given.index
        return answer
    if form in ("row", "rows") or not space.named:
        return space.rows(x)[0] if form in ("row", "dict") else space.rows(x)
    if form == "columns":
        return space.columns(x)
    return space.by_name(x[0]) if form == "dict" else [space.by_name(row) for row in x]
