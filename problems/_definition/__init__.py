"""What a user declares: goals, known constraints, ``Problem`` and ``MultiTask``.

It may import ``problems._spaces`` and ``problems._base``.
"""

from pmto.problems._definition.goal import (
    Constraints,
    Goal,
    Outcomes,
    describe_error,
    plain,
)
from pmto.problems._definition.gymnasium import from_gymnasium
from pmto.problems._definition.known import ABSENT, InputConstraints, KnownConstraints, Mask
from pmto.problems._definition.multitask import Member, MultiTask, Task, members_of, position_of
from pmto.problems._definition.problem import Problem, declaration_of
from pmto.problems._definition.pymoo import is_pymoo

__all__ = [
    "ABSENT",
    "Constraints",
    "Goal",
    "InputConstraints",
    "KnownConstraints",
    "Mask",
    "Member",
    "MultiTask",
    "Outcomes",
    "Problem",
    "Task",
    "declaration_of",
    "members_of",
    "describe_error",
    "from_gymnasium",
    "is_pymoo",
    "plain",
    "position_of",
]
