"""Results that the study file could not take."""

from __future__ import annotations

import json
import tempfile

import numpy as np

from pmto._core import Definition, Ids, as_text
from pmto._tables import NOISE, result_columns
from pmto.problems._definition import Outcomes


def rescue(unsaved: list[tuple[Ids, Outcomes]], definition: Definition) -> str:
    """Put results that the study file cannot take somewhere else, and say where."""
    ids = np.concatenate([ids for ids, _ in unsaved]).tolist()
    width = definition.n_results
    values = np.vstack([np.broadcast_to(done.values, (len(done), width)) for _, done in unsaved])
    columns = dict(zip(result_columns(definition), values.T.tolist(), strict=True))
    rows = [(done, row) for _, done in unsaved for row in range(len(done))]
    reasons = [done.reasons.get(row) for done, row in rows]
    raw = [done.outputs.get(row) or done.row(row) for done, row in rows]
    columns = {} if definition.formulas else columns  # Only the raw outputs can be told.
    columns["status"] = ["ok" if reason is None else "failed" for reason in reasons]
    columns["reason"] = reasons
    if any(raw) or definition.formulas:
        columns["outputs"] = [json.dumps(named) if named else None for named in raw]
    if any(done.noise for _, done in unsaved):
        columns[NOISE] = [done.noise.get(row) for done, row in rows]
    pairs = dict(zip(ids, (values[:, 0] if width == 1 else values).tolist(), strict=True))
    try:
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", prefix="pmto-unsaved-", suffix=".csv", delete=False
        ) as file:
            file.write(as_text({"id": ids} | columns))
    except OSError:
        return f"Earlier results are safe. These, by trial id, are not saved: {pairs}"
    return (
        f"Earlier results are safe, and the {len(pairs)} unsaved are in {file.name}. "
        f"Record them with: pmto tell STUDY --file {file.name}"
    )
