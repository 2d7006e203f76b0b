"""Spending evaluations: the scheduler, stopping, validation and the progress bar.

It may import ``_analysis`` and the layers below it. Like ``_workers``, import it where it is used.
"""

from pmto._running.exported import Exported
from pmto._running.progress import shows_progress
from pmto._running.scheduler import Scheduler
from pmto._running.stopping import conclusion, is_within, read_tolerance
from pmto._running.validate import run_validation, simulator_of

__all__ = [
    "Exported",
    "Scheduler",
    "conclusion",
    "is_within",
    "read_tolerance",
    "run_validation",
    "shows_progress",
    "simulator_of",
]
