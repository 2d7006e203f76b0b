"""Axes to draw on, and users' names as plain text."""

from __future__ import annotations

from typing import Any

from pmto.problems._extras import require

Axes = Any
SIZE = (5.6, 3.7)


def new_axes() -> Axes:
    """Return axes that pyplot does not know of, and so never shows or keeps."""
    require("matplotlib", "plot", "a figure")
    from matplotlib.figure import Figure

    return Figure(figsize=SIZE, layout="constrained").subplots()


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
