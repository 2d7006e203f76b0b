"""Drawing on Matplotlib axes, for the report, comparisons and ``pmto.plot``.

It may import ``_analysis`` and the layers below it. Matplotlib loads with the first figure.
"""

from pmto._figures.canvas import Axes, given_or_new, literal, new_axes, short, spans_decades
from pmto._figures.model import (
    column_of,
    draw_influence,
    draw_sweep,
    draw_uncertainty,
    map_columns,
    ranked,
)
from pmto._figures.study import (
    draw_archive,
    draw_forecasts,
    draw_front,
    draw_progress,
    draw_transfer,
    draw_validation,
    objective_names,
)

__all__ = [
    "Axes",
    "column_of",
    "draw_archive",
    "draw_forecasts",
    "draw_front",
    "draw_influence",
    "draw_progress",
    "draw_sweep",
    "draw_transfer",
    "draw_uncertainty",
    "draw_validation",
    "given_or_new",
    "literal",
    "map_columns",
    "new_axes",
    "objective_names",
    "ranked",
    "short",
    "spans_decades",
]
