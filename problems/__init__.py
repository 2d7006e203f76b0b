"""Spaces, problems and the built-in families of tasks."""

from pmto.problems._catalogue import get, names
from pmto.problems._gymnasium import from_gymnasium
from pmto.problems._multitask import MultiTask, Task
from pmto.problems._parameters import Choice, Integer, Real
from pmto.problems._problem import Problem

__all__ = [
    "Choice",
    "Integer",
    "MultiTask",
    "Problem",
    "Real",
    "Task",
    "from_gymnasium",
    "get",
    "names",
]
