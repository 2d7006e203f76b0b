"""A study's trials as a pandas data frame."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmto._core import Definition, History, key_of
from pmto._tables.results import result_columns, told_columns
from pmto._tables.trials import ROWS_AT_ONCE, parameter_columns, trial_columns


def _shown_outputs(definition: Definition, history: History, number: int) -> dict[str, Any]:
    if not (raw := history.outputs.get(number) or {}) or not definition.formulas:
        return raw
    return raw | definition.reader.results(raw, history.points[number])


def trial_frame(definition: Definition, history: History) -> Any:
    """Return an export's columns, but with choices as they are and a column for each output."""
    try:
        import pandas as pd
    except ImportError:
        raise ModuleNotFoundError("to_dataframe needs pandas: pip install pandas") from None

    parts = []
    for start in range(0, max(history.size, 1), ROWS_AT_ONCE):
        ids = np.arange(start, min(start + ROWS_AT_ONCE, history.size))
        columns: dict[str, Any] = trial_columns(definition, history, ids)
        points = history.points[ids]
        if definition.has_task_parameters:
            names, spaces = parameter_columns(definition), (definition.solution, definition.task)
            for space, codes in zip(spaces, definition.split(points), strict=True):
                columns |= {names[key_of(space, n)][0]: c for n, c in space.columns(codes).items()}
        for heading in result_columns(definition):
            columns[heading] = np.array(columns[heading], dtype=np.float64)
        has_outputs, part = columns.pop("outputs", None), pd.DataFrame(columns)
        if has_outputs:
            outputs = pd.DataFrame([_shown_outputs(definition, history, n) for n in ids.tolist()])
            held = result_columns(definition) | told_columns(definition)
            further = outputs.drop(columns=list(held.keys() & columns), errors="ignore")
            part = part.join(further.rename(columns={name: f"output.{name}" for name in columns}))
        parts.append(part)
    return pd.concat(parts, ignore_index=True)
