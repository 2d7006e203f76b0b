"""Drawing a chart on Matplotlib axes, with users' names as plain text."""

from __future__ import annotations

from typing import Any

from pmto._figures.chart import Axis, Chart, Mark
from pmto.problems._base import require

Axes = Any
SIZE, MOST_VECTOR_DOTS = (5.6, 3.7), 200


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


def draw(chart: Chart, ax: Axes | None) -> Axes:
    ax = given_or_new(ax)
    for mark in chart.marks:
        artist = _drawn(mark, "log" if chart.scale and chart.scale.log else "linear", ax)
        if chart.scale and mark.values is not None:
            ax.figure.colorbar(artist, ax=ax, label=literal(chart.scale.label))
    _set_up(ax, "x", chart.x)
    _set_up(ax, "y", chart.y)
    if (count := sum(bool(mark.label) for mark in chart.marks)) > 1:
        ax.legend(fontsize="x-small", ncols=1 + count // 5)
    return ax


def _drawn(mark: Mark, norm: str, ax: Axes) -> Any:
    x, y, values = mark.x, mark.y, mark.values
    style = {"label": literal(mark.label) or None, "color": mark.colour}
    many = {"rasterized": len(x) > MOST_VECTOR_DOTS}
    match mark.kind:
        case "line":
            return ax.plot(x, y, "-" if len(x) > 1 else "o", **style)
        case "points":
            return ax.plot(x, y, "o", markersize=3, **style, **many)
        case "dots":
            shade = style if values is None else {"c": values, "norm": norm}
            size = min(max(40_000 / max(len(x), 1), 2), 20)
            return ax.scatter(x, y, s=size, linewidth=0, **shade, **many)
        case "band" | "whiskers":
            style["color"] = mark.colour or ax.lines[-1].get_color()
            if mark.kind == "band":
                return ax.fill_between(x, y, mark.upper, alpha=0.2, linewidth=0, **style)
            return ax.vlines(x, y, mark.upper, alpha=0.25, **style, **many)
        case "bars":
            return ax.barh(y, x, 0.4, **style)
        case "rule":
            return ax.axhline(y[0], linestyle="--", **style)
        case "cells":
            return ax.pcolormesh(x, y, values, cmap="YlOrRd", norm=norm, rasterized=True)
        case "image":
            half = (x[1] - x[0]) / 2 if len(x) > 1 else 0.5
            extent = (x[0] - half, x[-1] + half, y[-1] + half, y[0] - half)
            return ax.imshow(values, cmap="Blues", vmin=0, extent=extent, interpolation="nearest")


def _set_up(ax: Axes, side: str, axis: Axis) -> None:
    ax.set(**{f"{side}label": literal(axis.label)})
    if axis.ticks is not None:
        names = [literal(name) for _, name in axis.ticks]
        upright = side == "x" and sum(map(len, names)) > 40
        places = [place for place, _ in axis.ticks]
        getattr(ax, f"{side}axis").set_ticks(places, names, rotation=90 * upright)
    elif axis.log:
        ax.set(**{f"{side}scale": "log"})
    else:
        ax.locator_params(axis=side, nbins=5, integer=axis.whole)
    if axis.limits:
        ax.set(**{f"{side}lim": axis.limits})
