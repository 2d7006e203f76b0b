"""A predictor to and from the bytes of a model file, which docs/formats.md describes."""

from __future__ import annotations

import json
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from pmto._core import (
    Arrays,
    Definition,
    FeatureComposer,
    PathLike,
    is_database,
    pack,
    unpack,
)
from pmto._model.predictor import Predictor
from pmto._model.views import view_of
from pmto.problems._definition import ABSENT, InputConstraints, KnownConstraints
from pmto.surrogates._legacy import read_old_policy
from pmto.surrogates._policies import read_policy

FORMAT_NAME = "pmto task model"
FORMAT_VERSION = 4
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def pack_model(model: Predictor) -> bytes:
    predictor, holding = model.whole or model, model.holding
    header = {"format": FORMAT_NAME, "version": FORMAT_VERSION} | predictor.definition.to_json()
    header |= {"held": {"x": holding.x, "task": holding.task}} if holding else {}
    arrays = {
        "header": np.array(json.dumps(header)),
        "trained_range": predictor.trained_range,
        "sides": predictor.sides,
        "n_failed": np.array(predictor.n_failed),
        "interval_sides": predictor.interval_sides + 0 * predictor.sides,
        "is_early": np.array(predictor.is_early),
    }
    if predictor.refuted is not None:
        arrays["refuted"] = predictor.refuted
    return pack(arrays | predictor.policy.to_arrays())


def unpack_model(file: IO[bytes], path: str) -> Predictor:
    """``path`` only names the file in errors."""
    header, arrays = _read(file, path)
    try:
        definition = replace(Definition.from_json(header), tasks=None)
        sides = arrays.get("sides", np.zeros(len(definition.goal)))
        composer = FeatureComposer(definition.formulas, definition.solution, definition.task)
        predictor = Predictor(
            definition,
            read_old_policy(arrays, composer) or read_policy(arrays, composer),
            arrays["trained_range"],
            sides,
            int(arrays.get("n_failed", 0)),
            arrays.get("interval_sides", 0.0) + 0 * sides,
            bool(arrays.get("is_early", False)),
            arrays.get("refuted"),
        )
        if not all(np.isfinite(a).all() for a in arrays.values() if a.dtype.kind != "U"):
            raise ValueError("it holds numbers that are not finite")
        corners = definition.task.code_bounds
        predictor.outside(corners)  # Arrays that do not fit together show here.
        corner = predictor.task_features(corners[:1])
        predictor.policy.solutions(corner, definition.solution, predictor.read_weights(None, 1), ())
        return view_of(predictor, **header.get("held", {}))
    except (KeyError, TypeError, IndexError, AttributeError, ValueError) as error:
        raise ValueError(f"the model file {path} is damaged: {error!r}") from error


def load_model(path: PathLike, known_constraints: KnownConstraints | None = None) -> Predictor:
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"there is no model file {path}")
    if is_database(path):
        raise ValueError(f"{path} is a study file. Use Study.open(path).task_model().")
    with path.open("rb") as file:
        model = unpack_model(file, str(path))
    predictor, holding = model.whole or model, model.holding
    stored = predictor.definition.known
    given = InputConstraints.declare(known_constraints, predictor.solution, predictor.task)
    if stored and not given and None in stored.rules:
        raise ValueError(f"{path}: {ABSENT}")
    if given and str(given) != str(stored):
        raise ValueError(f"{path} has other known constraints: {stored or 'none'}")
    predictor = replace(predictor, definition=replace(predictor.definition, known=given or stored))
    return view_of(predictor, holding.x, holding.task) if holding else predictor


def _read(file: IO[bytes], path: str) -> tuple[dict[str, Any], Arrays]:
    if file.read(2) != b"PK":
        raise ValueError(f"{path} is not a pmto model file")
    try:
        arrays = unpack(file)
    except _DAMAGE as error:
        raise ValueError(f"{path} is damaged, or not a pmto model file: {error}") from error
    try:
        header = json.loads(str(arrays.pop("header")))
        newer = {FORMAT_NAME: header["version"]}[header["format"]] > FORMAT_VERSION
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is not a pmto model file") from None
    if newer:
        raise ValueError(
            f"{path} has model format {header['version']}, and this pmto reads up to "
            f"{FORMAT_VERSION}. Upgrade pmto."
        )
    return header, arrays
