"""From the unit cube, where the reference search and the peers work, to named values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmto import Choice, Integer, Real

Array = NDArray[np.float64]
Columns = Mapping[str, NDArray[Any]]
Parameter = Real | Integer | Choice
Space = Mapping[str, Parameter]


def decode(space: Space, unit: Array) -> Columns:
    """Return a column of values for each parameter. ``unit`` has shape (n, parameters)."""
    pairs = zip(space.items(), unit.T, strict=True)
    return {name: _values(parameter, column) for (name, parameter), column in pairs}


def snap(space: Space, unit: Array) -> Array:
    """Move each integer and choice to the one place that stands for its value."""
    snapped = unit.copy()
    for j, parameter in enumerate(space.values()):
        if isinstance(parameter, Choice):
            snapped[:, j] = (option_index(parameter, unit[:, j]) + 0.5) / len(parameter.options)
        elif isinstance(parameter, Integer):
            scale = np.log if parameter.log else np.asarray
            low, high = scale(_edges(parameter))
            snapped[:, j] = (scale(_values(parameter, unit[:, j])) - low) / (high - low)
    return snapped


def option_index(choice: Choice, unit: Array) -> NDArray[np.intp]:
    count = len(choice.options)
    return np.minimum((unit * count).astype(np.intp), count - 1)


def _edges(parameter: Real | Integer) -> tuple[float, float]:
    # The end values of an integer get as wide a share as the others.
    half = 0.5 * isinstance(parameter, Integer)
    return parameter.low - half, parameter.high + half


def _values(parameter: Parameter, unit: Array) -> NDArray[Any]:
    if isinstance(parameter, Choice):
        return np.array(parameter.options)[option_index(parameter, unit)]
    low, high = _edges(parameter)
    values = low * (high / low) ** unit if parameter.log else low + (high - low) * unit
    values = np.clip(values, parameter.low, parameter.high)
    return values.round().astype(int) if isinstance(parameter, Integer) else values
