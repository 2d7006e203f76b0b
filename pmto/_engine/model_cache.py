"""The latest task model, kept in the study file so that a query need not load torch."""

from __future__ import annotations

import io
import json
from contextlib import suppress
from typing import Any

from pmto._core import StorageError
from pmto._model.task_model import TaskModel
from pmto._storage import Store
from pmto.problems._definition import Known


class ModelCache:
    """A model can always be fitted again, so no trouble with this cache is an error."""

    def __init__(self, store: Store | None, method: dict[str, Any]) -> None:
        # A user's own model is not in the key, so what it fitted stays out of the file.
        self._store, self._method = None if method["unsaved"] else store, method
        self._latest: dict[int, TaskModel] = {}

    def hold_for(self, known: Known) -> None:
        """Nor is a known constraint that is a function."""
        if None in known.to_json():
            self._store = None

    def _key(self, n_results: int) -> bytes:
        return json.dumps({"n_results": n_results, "method": self._method}).encode()

    def get(self, n_results: int) -> TaskModel | None:
        if n_results not in self._latest and self._store:
            with suppress(ValueError), self._store.session() as session:
                if session.get("model_key") == self._key(n_results):
                    packed = io.BytesIO(session.get("model") or b"")
                    self._latest = {n_results: TaskModel._unpacked(packed, self._store.name)}
        return self._latest.get(n_results)

    def put(self, n_results: int, model: TaskModel) -> None:
        self._latest = {n_results: model}
        if self._store:
            with suppress(StorageError), self._store.session(write=True) as session:
                session.put("model_key", self._key(n_results))
                session.put("model", model._packed())
