"""What a study file says that it holds, and whether that is the study at hand."""

from __future__ import annotations

import json
from typing import Any

from pmto._core import Definition, PathLike, read_definition
from pmto._storage import Store
from pmto.methods._base import Method
from pmto.methods._registry import revive


def read_header(store: Store) -> dict[str, Any]:
    with store.session() as session:
        header = session.get("definition")
    if header is None:
        raise ValueError(f"the study file {store.name} is damaged: it has no definition")
    return json.loads(header)


def stored_method(path: PathLike) -> str | None:
    """Return the name of a study file's method, without reading its trials."""
    store = Store(path)
    return revive(read_header(store)["method"]).name if store.holds_study() else None


def check_same(
    name: str, header: dict[str, Any], given: Definition, method: Method, seeded: bool
) -> None:
    stored = read_definition(header)
    facts, wanted = stored.facts(), given.facts()
    pairs: dict[str, tuple[Any, Any]] = {
        **{what: (facts.get(what), wanted.get(what)) for what in wanted | facts},
        "method": (header["method"]["name"], method.name),
        "seed": (stored.seed, given.seed if seeded else stored.seed),
    }
    if given.tasks is not None:
        pairs["tasks"] = (header["tasks"], given.to_json()["tasks"])
    for what, (old, new) in pairs.items():
        if old != new:
            raise ValueError(
                f"{name} holds a study with another {what}: it has ({str(old)[:400]}), and this "
                f"one has ({str(new)[:400]}). Match the file, or choose another path (--out). "
                "To carry its results over, export them as CSV and import that."
            )
