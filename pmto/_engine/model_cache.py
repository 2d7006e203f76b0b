"""The latest task model, kept in the study file so that a query need not load torch."""

from __future__ import annotations

import io
import json
from contextlib import suppress
from typing import Any

from pmto._core import StorageError
from pmto._model import Predictor, pack_model, unpack_model
from pmto._storage import Store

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

    def get(self, version: Version) -> Predictor | None:
        if version not in self._latest and self._store:
            with suppress(ValueError), self._store.session() as session:
                if session.get("model_key") == self._key(version):
                    packed = io.BytesIO(session.get("model") or b"")
                    self._latest = {version: unpack_model(packed, self._store.name)}
        return self._latest.get(version)

    def put(self, version: Version, predictor: Predictor) -> None:
        self._latest = {version: predictor}
        if self._store:
            with suppress(StorageError), self._store.session(write=True) as session:
                session.put("model_key", self._key(version))
                session.put("model", pack_model(predictor))
