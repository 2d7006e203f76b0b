"""Searches for the best solution of many tasks at once, on any ``Acquisition``.

It may import ``_predict`` and ``_base``, and loads neither torch nor SciPy.
"""

from pmto.surrogates._optim.acquisition import Acquisition, ConfidenceBound, FiniteDifferenced, Mean
from pmto.surrogates._optim.bfgs import ValueAndGrad
from pmto.surrogates._optim.composed import Composed, Composer
from pmto.surrogates._optim.criterion import Belief, Criterion, Limit, Modelled, Quantity, Sensitive
from pmto.surrogates._optim.lagrangian import as_constraints
from pmto.surrogates._optim.minimax import MinimaxProblem, scenarios
from pmto.surrogates._optim.multistart import AcquisitionOptimizer, apply_shifts, in_parts
from pmto.surrogates._optim.scalarise import lattice, preferred
from pmto.surrogates._optim.search import Found, Search
from pmto.surrogates._optim.subproblem import Subproblem

__all__ = [
    "Acquisition",
    "AcquisitionOptimizer",
    "Belief",
    "Composed",
    "Composer",
    "ConfidenceBound",
    "Criterion",
    "FiniteDifferenced",
    "Found",
    "Limit",
    "Mean",
    "MinimaxProblem",
    "Modelled",
    "Quantity",
    "Search",
    "Sensitive",
    "Subproblem",
    "ValueAndGrad",
    "apply_shifts",
    "as_constraints",
    "in_parts",
    "lattice",
    "preferred",
    "scenarios",
]
