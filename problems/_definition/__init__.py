"""What a user declares: goals, known constraints, ``Problem`` and ``MultiTask``.

It may import ``problems._formulas``, ``problems._spaces`` and ``problems._base``.
"""

from pmto.problems._definition.curves import Length, is_ordered, length_of
from pmto.problems._definition.fidelities import (
    Fidelities,
    Level,
    call_at,
    fidelity_passing,
    has_choice_of_level,
    level_index,
)
from pmto.problems._definition.fmu import FMU, Description, Variable
from pmto.problems._definition.goal import (
    Constraints,
    Goal,
    Limit,
    Mark,
    Outcomes,
    describe_error,
    is_misspelt,
    plain,
)
from pmto.problems._definition.gymnasium import from_gymnasium
from pmto.problems._definition.held_rules import with_held
from pmto.problems._definition.known import ABSENT, InputConstraints, KnownConstraints, Mask
from pmto.problems._definition.multitask import Member, MultiTask, Task, members_of, position_of
from pmto.problems._definition.problem import Problem, declaration_of
from pmto.problems._definition.pymoo import is_pymoo
from pmto.problems._definition.reading import ResultReader, standard_error
from pmto.problems._definition.statement import Statement, declare_statement, formulas_over
from pmto.problems._definition.use import (
    BaselineLike,
    Scatter,
    Scatters,
    TableLike,
    Use,
    find_parameter,
)

__all__ = [
    "ABSENT",
    "BaselineLike",
    "Constraints",
    "Description",
    "FMU",
    "Fidelities",
    "Goal",
    "InputConstraints",
    "KnownConstraints",
    "Length",
    "Level",
    "Limit",
    "Mark",
    "Mask",
    "Member",
    "MultiTask",
    "Outcomes",
    "Problem",
    "ResultReader",
    "Scatter",
    "Scatters",
    "Statement",
    "TableLike",
    "Task",
    "Use",
    "Variable",
    "call_at",
    "declaration_of",
    "declare_statement",
    "describe_error",
    "fidelity_passing",
    "find_parameter",
    "formulas_over",
    "from_gymnasium",
    "has_choice_of_level",
    "is_misspelt",
    "is_ordered",
    "is_pymoo",
    "length_of",
    "level_index",
    "members_of",
    "plain",
    "position_of",
    "standard_error",
    "with_held",
]
