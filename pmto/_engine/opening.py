"""From a declaration, or a path, to an engine."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pmto._core import Definition, PathLike, read_definition
from pmto._engine.engine import Engine
from pmto._engine.header import check_same, new_header, read_header
from pmto._storage import Journal, Store
from pmto.methods._registry import MethodLike, check_refinements, meant_by, resolve, resumed, revive


def start_engine(
    definition: Definition,
    method: MethodLike,
    *,
    budget: int | None = None,
    path: PathLike | None = None,
    seeded: bool = True,
    amend: Mapping[str, Any] | None = None,
) -> Engine:
    """Begin a study, or resume the one at ``path``.

    That must be the same one, unless there is ``amend``: what the user says of the trials so far.
    Unless the seed is the user's own (``seeded``), that of the file stands.
    """
    method = meant_by(method, definition)
    chosen = resolve(method)
    chosen.check(definition, None if definition.counts_cost else budget)
    check_refinements(chosen, definition)
    header = new_header(definition, chosen, budget)
    store = None if path is None else Store(path)
    if not store or not store.holds_study():
        chosen.check_new(definition, budget)
        if not store:
            return Engine(Journal(header, None), chosen, definition.known)
        store.create(json.dumps(header).encode(), large=chosen.plans_cheaply)
    header = read_header(store)
    if amend is None:
        check_same(store.name, header, definition, chosen, seeded)
    if isinstance(method, str) and method == header["method"]["name"]:
        chosen = revive(header["method"])  # A name leaves the options as they were.
    elif amend is None:
        chosen = resumed(chosen, header["method"])
        chosen.check_new(read_definition(header), header["budget"])
    engine = Engine(Journal(read_header(store, first=True), store), chosen, definition.known)
    if amend is not None:
        seed = definition.seed if seeded else engine.definition.seed
        engine.amend(replace(definition, seed=seed), chosen, budget, amend)
    elif engine.header != header:  # Another process has amended it meanwhile.
        check_same(store.name, engine.header, definition, chosen, seeded)
    return engine


def open_engine(path: PathLike) -> Engine:
    store = Store(path)
    if not store.path.exists():
        raise FileNotFoundError(f"there is no study file {store.name}")
    if not store.holds_study():
        raise ValueError(f"{store.name} is empty, not a pmto study file")
    return Engine(Journal(read_header(store, first=True), store))
