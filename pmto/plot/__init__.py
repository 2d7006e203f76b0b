"""The report's figures, on Matplotlib axes.

Each function draws on ``ax``, or on new axes, and returns them. They need the ``plot`` extra.
They check their arguments and hand on to ``_figures``, and may import any layer but ``_cli``.
"""

from pmto.plot._comparison import comparison
from pmto.plot._model import influence, solution, uncertainty
from pmto.plot._study import archive, front, held_out, progress, transfer, validation

__all__ = [
    "archive",
    "comparison",
    "front",
    "held_out",
    "influence",
    "progress",
    "solution",
    "transfer",
    "uncertainty",
    "validation",
]
