"""The interface of a solver, and options that check themselves.

It may import ``problems``.
"""

from pmto.evolution._base.options import Check, Checked, not_negative, option
from pmto.evolution._base.solver import (
    ASSUMED_BUDGET,
    Brood,
    BudgetTooSmall,
    Ints,
    Search,
    Solver,
    SolverHooks,
    added_options,
    hooks_of,
)

__all__ = [
    "Ints",
    "ASSUMED_BUDGET",
    "Brood",
    "BudgetTooSmall",
    "SolverHooks",
    "added_options",
    "hooks_of",
    "Check",
    "Checked",
    "Search",
    "Solver",
    "not_negative",
    "option",
]
