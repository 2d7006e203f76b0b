"""The figure of a comparison."""

from __future__ import annotations

from pmto._comparison import Comparison, draw_curves
from pmto._figures import Axes, given_or_new


def comparison(result: Comparison, score: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each method's score against evaluations: the median and quartiles over seeds.

    By default that is the first score, or for unlike tasks the mean of all, each scaled from 0
    for the best record to 1 for the worst.
    """
    return draw_curves(result, score, given_or_new(ax))
