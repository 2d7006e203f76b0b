"""The four methods of the PMTO paper. ``PaperRun`` loads torch when it is first used.

It may import the loose modules of ``methods`` and what lies below them, but no other method.
"""

from typing import TYPE_CHECKING

from pmto.methods._paper.options import GPUCB, PMTO, PMTOFixedTasks, PMTORandomTasks
from pmto.surrogates._base import lazy_exports

if TYPE_CHECKING:
    from pmto.methods._paper.step import UNSTATED_BUDGET, PaperRun

__all__ = ["GPUCB", "PMTO", "UNSTATED_BUDGET", "PMTOFixedTasks", "PMTORandomTasks", "PaperRun"]

if not TYPE_CHECKING:
    __getattr__ = lazy_exports(__name__, "step", __all__)
