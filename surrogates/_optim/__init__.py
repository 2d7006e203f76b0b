"""The search for the best solutions of many tasks at once, and the criterion that it follows.

It may import ``_predict`` and what lies below, and loads neither torch nor SciPy.
"""

from pmto.surrogates._optim.composed import CELLS_AT_ONCE, Composed, Composer
from pmto.surrogates._optim.criterion import Criterion, Limit
from pmto.surrogates._optim.narrowing import Embedding, Narrowing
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
from pmto.surrogates._optim.scenarios import Scenarios
from pmto.surrogates._optim.search import Found, Search, Starts

__all__ = [
    "Belief",
    "CELLS_AT_ONCE",
    "Composed",
    "Composer",
    "Computed",
    "Criterion",
    "Embedding",
    "Found",
    "Highest",
    "Limit",
    "Modelled",
    "Narrowing",
    "Quantity",
    "Scenarios",
    "Search",
    "Sensitive",
    "Starts",
    "interpolated",
    "lattice",
    "preferred",
]
