"""TODO"""

from pmto.problems._definition.goal import (
    UNNAMED_OBJECTIVE,
    Constraints,
    Goal,
    Outcomes,
    describe_error,
    plain,
)
from pmto.problems._definition.gymnasium import from_gymnasium
from pmto.problems._definition.known import ABSENT, Known, KnownConstraints, Mask
from pmto.problems._definition.multitask import Member, MultiTask, Task, position_of
from pmto.problems._definition.problem import Problem
from pmto.problems._definition.pymoo import is_pymoo

__all__ = [
    "ABSENT",
    "Constraints",
    "Goal",
    "Known",
    "KnownConstraints",
    "Mask",
    "Member",
    "MultiTask",
    "Outcomes",
    "Problem",
    "Task",
    "UNNAMED_OBJECTIVE",
    "describe_error",
    "from_gymnasium",
    "is_pymoo",
    "plain",
    "position_of",
]
