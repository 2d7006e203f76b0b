"""Numbers about a study: its status, quality and progress, forecasts and sensitivities.

It never runs the simulator, and draws nothing. It may import ``_engine`` and the layers below it.
"""

from pmto._analysis.advice import (
    about_binding,
    advice_on,
    binding_shares,
    bounds_advice,
    slips_advice,
)
from pmto._analysis.failures import Cause, causes_of
from pmto._analysis.held_out import LEAST_TO_HOLD_OUT, HeldOut, forecast_held_out
from pmto._analysis.progress import Progress, progress_of
from pmto._analysis.quality import (
    note_regret,
    quality_of,
    regret_course,
    why_no_regret,
    why_not_judged,
)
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
    facts_of,
    levels_in_brief,
    levels_of,
    spaces_of,
    too_few_results,
)
from pmto._analysis.task_map import TaskGrid, TaskMap, without_solution

__all__ = [
    "Cause",
    "HeldOut",
    "LEAST_TO_HOLD_OUT",
    "Progress",
    "Slip",
    "Sweep",
    "TaskGrid",
    "TaskMap",
    "about_binding",
    "advice_on",
    "answers_at",
    "binding_shares",
    "bounds_advice",
    "causes_of",
    "facts_of",
    "forecast_held_out",
    "influence_shares",
    "interval_widths",
    "levels_in_brief",
    "levels_of",
    "middle_task",
    "note_regret",
    "progress_of",
    "quality_of",
    "regret_course",
    "slips_advice",
    "slips_of",
    "spaces_of",
    "stops",
    "too_few_results",
    "why_no_regret",
    "why_not_judged",
    "without_solution",
]
