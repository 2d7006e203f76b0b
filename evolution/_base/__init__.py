"""TODO"""

from pmto.evolution._base.options import Check, Checked, not_negative, option
from pmto.evolution._base.solver import ASSUMED_BUDGET, Brood, Ints, Search, Solver

__all__ = [
    "Ints",
    "ASSUMED_BUDGET",
    "Brood",
    "Check",
    "Checked",
    "Search",
    "Solver",
    "not_negative",
    "option",
]
