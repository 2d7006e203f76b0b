"""A study on arrays: the one place where trials are planned, handed out and recorded."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._core import (
    Definition,
    PathLike,
    Plan,
    read_definition,
)
from pmto._engine.amendment import amendment
from pmto._engine.asking import Asking
from pmto._engine.header import check_same, new_header, read_header
from pmto._engine.telling import Telling
from pmto._model import Predictor
from pmto._storage import Store, TrialLocks
from pmto.methods._base import Method
from pmto.methods._minimax import RobustMethod
from pmto.methods._registry import (
    MethodLike,
    check_refinements,
    meant_by,
    resolve,
    resumed,
    revive,
)


class Engine(Asking, Telling):
    """A definition, a method and a journal, safe to share among threads and processes.

    A point goes through three states::

        fill: planned, in the queue  ->  take: a pending trial  ->  tell: a result

    ``correct``, ``drop``, ``restore``, ``retry`` and ``amend`` change what is there already.
    ``ask`` is ``fill`` and ``take`` in one. Each change is one transaction: it happens whole or
    not at all, and is in the file when the call returns, unless writes are being batched.
    Arguments are trusted to be legal codes; ``Study`` and the table readers check them.
    """

    @classmethod
    def start(
        cls,
        definition: Definition,
        method: MethodLike,
        *,
        budget: int | None = None,
        path: PathLike | None = None,
        seeded: bool = True,
        amend: Mapping[str, Any] | None = None,
    ) -> Engine:
        """Begin a study, or resume the one at ``path``.

        That must be the same one, unless there is ``amend``: the values so far of any new
        parameters. Unless the seed is the user's own (``seeded``), that of the file stands.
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
                return cls(header, None, chosen, definition.known)
            store.create(json.dumps(header).encode(), large=chosen.plans_cheaply)
        header = read_header(store)
        if amend is None:
            check_same(store.name, header, definition, chosen, seeded)
        if isinstance(method, str) and method == header["method"]["name"]:
            chosen = revive(header["method"])  # A name leaves the options as they were.
        elif amend is None:
            chosen = resumed(chosen, header["method"])
            chosen.check_new(read_definition(header), header["budget"])
        engine = cls(read_header(store, first=True), store, chosen, definition.known)
        if amend is not None:
            seed = definition.seed if seeded else engine.definition.seed
            engine.amend(replace(definition, seed=seed), chosen, budget, amend)
        elif engine._header != header:  # Another process has amended it meanwhile.
            check_same(store.name, engine._header, definition, chosen, seeded)
        return engine

    @classmethod
    def open(cls, path: PathLike) -> Engine:
        store = Store(path)
        if not store.path.exists():
            raise FileNotFoundError(f"there is no study file {store.name}")
        if not store.holds_study():
            raise ValueError(f"{store.name} is empty, not a pmto study file")
        return cls(read_header(store, first=True), store)

    def amend(
        self,
        definition: Definition,
        method: Method,
        budget: int | None,
        previously: Mapping[str, Any],
    ) -> None:
        """Carry every trial over to another definition or method, unless they are the same.

        ``previously`` has the values that new parameters had so far.
        """
        journal = self._journal
        with ExitStack() as stack:
            with journal.writing() as change:
                if event := amendment(journal, definition, method, budget, previously):
                    if not stack.enter_context(closing(TrialLocks(self.path))).alone:
                        raise ValueError(f"a run is at work on {self.path}. Stop it, then amend")
                    state = method.state_after_amending(journal.plan.state)
                    change.events.append(event)
                    change.plan = Plan(np.empty((0, definition.width)), state)
            self._adopt(method, definition.known)

    # The task model

    @property
    def has_task_model(self) -> bool:
        return self.definition.has_task_parameters and not isinstance(self.method, RobustMethod)

    def fitted_predictor(self) -> Predictor | None:
        """Return the task model of the results so far, if it is at hand without a fit."""
        with self.reading() as history:
            return self._models.get((history.n_told, history.revision))

    def predictor(self) -> Predictor:
        """Return the task model of the results so far, fitting it only if they have changed."""
        snapshot = self.snapshot()
        definition = snapshot.definition
        if not definition.has_task_parameters:
            raise ValueError(
                "the tasks of a MultiTask have no parameters, so there is no task model. "
                "Each task's best is in elites(), and in `pmto export --best`"
            )
        history = snapshot.evaluations.history
        if (predictor := self._models.get(version := (history.n_told, history.revision))) is None:
            if not snapshot.evaluations.ok.any():
                usable = " that the present spaces and goal can use" * (
                    history.n_told > len(snapshot.evaluations)
                )
                raise ValueError(
                    f"a task model needs at least one successful evaluation; there is none{usable}"
                )
            if not snapshot.evaluations.at_truth().ok.any():
                raise ValueError(
                    "a task model needs at least one successful evaluation at the true fidelity, "
                    f"{definition.fidelities[-1].name!r}; there is none"
                )
            self.method.check(definition, history.n_told)
            policy = self.method.fit(snapshot)
            predictor = Predictor.of(definition, policy, snapshot.elites, snapshot.evaluations)
            self._models.put(version, predictor)
        return predictor
