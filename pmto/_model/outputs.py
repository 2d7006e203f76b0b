"""What a task model expects of each named output."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pmto._core import objective_names
from pmto._model.predictor import Predictor
from pmto.problems._spaces import Array


class Expected(NamedTuple):
    """An output's expected ``value``, and a rough 90 % interval from ``low`` to ``high``.

    For many tasks each has a row for each task, and for a list it has a last axis.
    """

    value: Any
    low: Any
    high: Any


def expected_outputs(
    predictor: Predictor, x: Array, codes: Array, weights: Array, *, single: bool
) -> dict[str, Expected]:
    """``x`` is (n, S) and ``codes`` (n, T). A policy that has no outputs gives the objectives."""
    if not (arrays := predictor.outputs(x, codes)):
        goal, numbers = predictor.definition.goal, predictor.expected(x, codes, weights)
        parts = [numbers[part].reshape(len(x), len(goal)) for part in Expected._fields]
        names = objective_names(goal, "value_")
        arrays = dict(zip(names, np.stack(parts, axis=-1).swapaxes(0, 1), strict=True))

    def shown(part: Array) -> Any:
        return part if not single else part.item() if part.ndim == 1 else part[0]

    return {name: Expected(*map(shown, np.moveaxis(a, -1, 0))) for name, a in arrays.items()}
