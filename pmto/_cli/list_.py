"""``pmto list``."""

from __future__ import annotations

from pmto._cli.shared import (
    AsJson,
    aligned,
    emit,
)
from pmto.methods._registry import summaries
from pmto.problems._catalogue import FAMILIES


def list_(as_json: AsJson = False) -> None:
    """List the built-in problems and the methods."""
    groups = {
        "problems": {name: family.summary for name, family in FAMILIES.items()},
        "methods": summaries(),
    }
    parts = [f"{title.title()}\n{aligned(entries.items())}" for title, entries in groups.items()]
    emit(groups, "\n\n".join(parts), as_json)
