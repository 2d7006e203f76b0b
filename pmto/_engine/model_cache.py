"""The latest task model, kept in the study file so that a query need not load torch."""

from __future__ import annotations

import io
import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._core import History, StorageError
from pmto._model import Predictor, pack_model, unpack_model, view_of
from pmto._storage import Store
from pmto.methods._base import Method, StudySnapshot

Version = tuple[int, int]


class ModelCache:
    """A model can always be fitted again, so no trouble with this cache is an error.

    A model stands for as long as the results and the ``method`` stay the same. Results have a
    ``version``: their number, and the history's revision.
    """

    def __init__(self, store: Store | None, method: dict[str, Any]) -> None:
        self._store = store
        self._method = method
        self._latest: dict[Version, Predictor] = {}

    def _key(self, version: Version) -> bytes:
        revision = {"revision": version[1]} if version[1] else {}
        return json.dumps({"n_results": version[0], "method": self._method} | revision).encode()

    def get(self, history: History) -> Predictor | None:
        version = history.n_told, history.revision
        if version not in self._latest and self._store:
            with suppress(ValueError), self._store.session() as session:
                if session.get("model_key") == self._key(version):
                    packed = io.BytesIO(session.get("model") or b"")
                    self._latest = {version: unpack_model(packed, self._store.name)}
        return self._latest.get(version)

    def fitted(self, method: Method, snapshot: StudySnapshot) -> Predictor:
        """Return the model of these results, fitting it unless it is at hand."""
        definition, history = snapshot.definition, snapshot.evaluations.history
        if (predictor := self.get(history)) is not None:
            return predictor
        _check_results(snapshot)
        method.check(definition, history.n_told)
        policy = method.fit(snapshot)
        scored = replace(snapshot, evaluations=snapshot.evaluations.scored())
        predictor = view_of(Predictor.of(definition, policy, scored.elites, scored.evaluations))
        version = history.n_told, history.revision
        self._latest = {version: predictor}
        if self._store:
            with suppress(StorageError), self._store.session(write=True) as session:
                session.put("model_key", self._key(version))
                session.put("model", pack_model(predictor))
        return predictor


def _check_results(snapshot: StudySnapshot) -> None:
    definition, evaluations = snapshot.definition, snapshot.evaluations.scored()
    if not definition.has_task_parameters:
        raise ValueError(
            "the tasks of a MultiTask have no parameters, so there is no task model. "
            "Each task's best is in elites(), and in `pmto export --best`"
        )
    if not evaluations.ok.any():
        usable = " that the present spaces and goal can use" * (
            evaluations.history.n_told > len(evaluations)
        )
        raise ValueError(
            f"a task model needs at least one successful evaluation; there is none{usable}"
        )
    if not evaluations.at_truth().ok.any():
        raise ValueError(
            "a task model needs at least one successful evaluation at the true fidelity, "
            f"{definition.fidelities[-1].name!r}; there is none"
        )
    limited = snapshot.evaluations.values.T[len(definition.goal) :]
    for limit, values in zip(definition.goal.limits, limited, strict=True):
        if np.isnan(values).all():
            raise ValueError(
                f"a task model needs at least one result with the limited output {limit.name!r}; "
                "there is none. Run some trials, or complete a result with correct"
            )
