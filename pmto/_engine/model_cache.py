"""The latest task model, kept in the study file so that a query need not load torch."""

from __future__ import annotations

import io
import json
from contextlib import suppress
from typing import Any

from pmto._core import StorageError
from pmto._model import Predictor, pack_model, unpack_model
from pmto._storage import Store


class ModelCache:
    """A model can always be fitted again, so no trouble with this cache is an error.

    A model stands for as long as the number of results and the ``method`` stay the same.
    """

    def __init__(self, store: Store | None, method: dict[str, Any]) -> None:
        self._store = store
        self._method = method
        self._latest: dict[int, Predictor] = {}

    def _key(self, n_results: int) -> bytes:
        return json.dumps({"n_results": n_results, "method": self._method}).encode()

    def get(self, n_results: int) -> Predictor | None:
        if n_results not in self._latest and self._store:
            with suppress(ValueError), self._store.session() as session:
                if session.get("model_key") == self._key(n_results):
                    packed = io.BytesIO(session.get("model") or b"")
                    self._latest = {n_results: unpack_model(packed, self._store.name)}
        return self._latest.get(n_results)

    def put(self, n_results: int, predictor: Predictor) -> None:
        self._latest = {n_results: predictor}
        if self._store:
            with suppress(StorageError), self._store.session(write=True) as session:
                session.put("model_key", self._key(n_results))
                session.put("model", pack_model(predictor))
