"""Charts as plain data, for the report and ``pmto.plot``, and their drawing on Matplotlib axes.

It may import ``_analysis`` and the layers below it. Matplotlib loads with the first figure.
"""

from pmto._figures.canvas import Axes, draw, given_or_new, literal, new_axes
from pmto._figures.chart import Chart, Mark, parameter_axis, short, spans_decades
from pmto._figures.model import (
    column_of,
    influence_chart,
    map_columns,
    ranked,
    sweep_chart,
    task_map_chart,
    uncertainty_chart,
)
from pmto._figures.study import (
    archive_chart,
    forecast_chart,
    front_chart,
    limit_chart,
    progress_chart,
    regret_chart,
    transfer_chart,
    validation_chart,
)

__all__ = [
    "Axes",
    "Chart",
    "Mark",
    "archive_chart",
    "column_of",
    "draw",
    "forecast_chart",
    "front_chart",
    "given_or_new",
    "influence_chart",
    "limit_chart",
    "literal",
    "map_columns",
    "new_axes",
    "parameter_axis",
    "progress_chart",
    "ranked",
    "regret_chart",
    "short",
    "spans_decades",
    "sweep_chart",
    "task_map_chart",
    "transfer_chart",
    "uncertainty_chart",
    "validation_chart",
]
