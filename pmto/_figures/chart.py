"""A chart as plain data. Matplotlib draws one in ``canvas``, and the report's script another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pmto._core import with_unit
from pmto.problems._spaces import Array, Choice, Integer, Space

LONGEST_LABEL, MOST_TICKS = 32, 10
MUTED, ALARM, CAUTION, CALM, INK = "#9aa5b1", "#c62828", "#f6c667", "#e3eef8", "#1c2733"


@dataclass(frozen=True)
class Axis:
    """``ticks`` name some positions, in place of numbers. ``limits`` may run downwards."""

    label: str
    log: bool = False
    whole: bool = False
    ticks: Sequence[tuple[float, str]] | None = None
    limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Mark:
    """One series. ``x``, ``y``, ``upper``, ``values`` and ``notes`` have an entry for each point.

    A ``band`` and ``whiskers`` reach from ``y`` to ``upper``. ``bars`` lie on their side, and a
    ``rule`` is level. ``cells`` and an ``image`` have ``values`` (len(y), len(x)). Values are shown
    on the chart's scale, or are places in ``kinds``, which are pairs of a label and a colour.
    """

    kind: Literal["line", "points", "dots", "band", "whiskers", "bars", "rule", "cells", "image"]
    x: Any
    y: Any
    upper: Array | None = None
    values: Array | None = None
    label: str = ""
    colour: str | None = None
    notes: Sequence[str] | None = None
    kinds: Sequence[tuple[str, str]] | None = None


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    scale: Axis | None = None  # Of the marks' values.


def short(text: object) -> str:
    """A long name would leave no room for the figure."""
    text = " ".join(str(text).split())
    return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…"


def parameter_axis(space: Space, column: int) -> Axis:
    """Return the axis for a parameter's codes."""
    parameter, label = space.parameters[column], short(with_unit(space, space.names[column]))
    if isinstance(parameter, Choice):
        ticks = list(enumerate(map(short, parameter.options)))
        return Axis(label, ticks=ticks[:: -(-len(ticks) // MOST_TICKS)])
    return Axis(label, getattr(parameter, "log", False), isinstance(parameter, Integer))


def spans_decades(values: Any) -> bool:
    """Whether a logarithmic axis suits them. A few zeros do not stand in its way."""
    finite = np.asarray(values, dtype=np.float64)[np.isfinite(values)]
    if not len(finite) or finite.min() < 0:
        return False
    return bool(0 < 30 * np.quantile(finite, 0.05) < finite.max())


def padded(values: Any, log: bool = False) -> tuple[float, float] | None:
    """Return limits that hold the finite ``values`` with a margin, if those differ."""
    shown = np.asarray(values, dtype=np.float64)
    shown = shown[np.isfinite(shown) & ((shown > 0) | (not log))]
    if not len(shown) or shown.min() == shown.max():
        return None
    ends = np.array([shown.min(), shown.max()])
    ends = np.log(ends) if log else ends
    ends += (0.05 * ends[1] - 0.05 * ends[0]) * np.array([-1, 1])
    low, high = (np.exp(ends) if log else ends).tolist()
    return low, high
