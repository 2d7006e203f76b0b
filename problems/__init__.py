"""Spaces, problems and the built-in families of tasks.

This package imports nothing else of ours.
"""

from pmto.problems._catalogue import get, names
from pmto.problems._definition import FMU, MultiTask, Problem, Task, from_gymnasium
from pmto.problems._spaces import Choice, Fixed, Integer, Real

__all__ = [
    "Choice",
    "FMU",
    "Fixed",
    "Integer",
    "MultiTask",
    "Problem",
    "Real",
    "Task",
    "from_gymnasium",
    "get",
    "names",
]
