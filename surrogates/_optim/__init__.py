"""The search for the best solutions of many tasks at once, and the criterion that it follows.

It may import ``_predict`` and what lies below, and loads neither torch nor SciPy.
"""

from pmto.surrogates._optim.composed import CELLS_AT_ONCE, Composed, Composer
from pmto.surrogates._optim.criterion import Criterion, Limit
from pmto.surrogates._optim.minimax import MinimaxProblem, scenarios
from pmto.surrogates._optim.quantities import (
    Belief,
    Computed,
    Highest,
    Modelled,
    Quantity,
    Sensitive,
    interpolated,
)
from pmto.surrogates._optim.scalarise import lattice, preferred
from pmto.surrogates._optim.search import Found, Search

__all__ = [
    "CELLS_AT_ONCE",
    "Belief",
    "Composed",
    "Composer",
    "Computed",
    "Criterion",
    "Found",
    "Highest",
    "Limit",
    "MinimaxProblem",
    "Modelled",
    "Quantity",
    "Search",
    "Sensitive",
    "interpolated",
    "lattice",
    "preferred",
    "scenarios",
]
