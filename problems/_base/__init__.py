"""Checks of arguments, hints for misspelt names, and optional dependencies.

It imports nothing of ours.
"""

from pmto.problems._base.checks import one_of, positive_number, share, switch, whole_number
from pmto.problems._base.extras import require
from pmto.problems._base.names import suggest
from pmto.problems._base.scalars import native

__all__ = [
    "native",
    "one_of",
    "positive_number",
    "require",
    "share",
    "suggest",
    "switch",
    "whole_number",
]
