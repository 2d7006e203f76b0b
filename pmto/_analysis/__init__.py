"""Numbers about a study: its status, its progress, held-out forecasts and sensitivities.

It never runs the simulator, and draws nothing. It may import ``_engine`` and the layers below it.
"""

from pmto._analysis.advice import advice_on, bounds_advice, slips_advice
from pmto._analysis.held_out import LEAST_TO_HOLD_OUT, HeldOut, forecast_held_out
from pmto._analysis.progress import Progress, progress_of
from pmto._analysis.sensitivity import (
    Sweep,
    answers_at,
    influence_shares,
    interval_widths,
    middle_task,
    stops,
)
from pmto._analysis.slips import Slip, slips_of
from pmto._analysis.status import (
    commonest_failures,
    facts_of,
    levels_in_brief,
    levels_of,
    spaces_of,
    too_few_results,
)

__all__ = [
    "HeldOut",
    "LEAST_TO_HOLD_OUT",
    "Progress",
    "Slip",
    "Sweep",
    "advice_on",
    "answers_at",
    "bounds_advice",
    "commonest_failures",
    "facts_of",
    "levels_in_brief",
    "levels_of",
    "forecast_held_out",
    "influence_shares",
    "interval_widths",
    "middle_task",
    "progress_of",
    "slips_advice",
    "slips_of",
    "spaces_of",
    "stops",
    "too_few_results",
]
