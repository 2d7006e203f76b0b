"""Axes to draw on, and users' names as plain text."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmto._core import with_unit
from pmto.problems._base import require
from pmto.problems._spaces import Choice, Integer, Space

Axes = Any
SIZE, LONGEST_LABEL = (5.6, 3.7), 32


def new_axes(size: tuple[float, float] = SIZE) -> Axes:
    """Return axes that pyplot does not know of, and so never shows or keeps."""
    require("matplotlib", "plot", "a figure")
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained").subplots()


def given_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    require("matplotlib", "plot", "pmto.plot")
    from matplotlib import pyplot

    return pyplot.subplots(figsize=SIZE, layout="constrained")[1]


def literal(text: object) -> str:
    """Matplotlib takes ``$…$`` for a formula, and hides a label that starts with ``_``."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def short(text: object) -> str:
    """A long name would leave no room for the figure."""
    text = " ".join(str(text).split())
    return literal(text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…")


def show_parameter(ax: Axes, side: str, space: Space, column: int) -> None:
    """Name the ``"x"`` or ``"y"`` axis, on which a parameter's codes are drawn."""
    parameter, axis = space.parameters[column], getattr(ax, f"{side}axis")
    axis.set_label_text(short(with_unit(space, space.names[column])))
    if isinstance(parameter, Choice):
        every = -(-len(parameter.options) // 10)
        axis.set_ticks(
            range(len(parameter.options))[::every], map(short, parameter.options[::every])
        )
    elif getattr(parameter, "log", False):
        ax.set(**{f"{side}scale": "log"})
    else:
        ax.locator_params(axis=side, nbins=4, integer=isinstance(parameter, Integer))


def spans_decades(values: Any) -> bool:
    """Whether a logarithmic axis suits them. A few zeros do not stand in its way."""
    finite = np.asarray(values, dtype=np.float64)[np.isfinite(values)]
    if not len(finite) or finite.min() < 0:
        return False
    return bool(0 < 30 * np.quantile(finite, 0.05) < finite.max())
