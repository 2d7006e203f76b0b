"""The parts of a kernel: terms, input transforms, and the priors of their hyperparameters.

Each is written once, for NumPy arrays and torch tensors alike. It may import ``_base``.
"""

from pmto.surrogates._kernels.algebra import Part, Powers, Sum, Term, Transform, saved_kinds
from pmto.surrogates._kernels.compositions import (
    additive_kernel,
    landscape_kernel,
    limit_kernel,
    with_fidelities,
)
from pmto.surrogates._kernels.priors import Hyperparameters, Prior
from pmto.surrogates._kernels.shifts import Shifts
from pmto.surrogates._kernels.terms import RBF, Constant, Cosines, Linear, Matern, Stationary
from pmto.surrogates._kernels.transforms import (
    Bend,
    Centred,
    Context,
    Leading,
    Logarithm,
    Monomials,
)

__all__ = [
    "Bend",
    "Centred",
    "Constant",
    "Context",
    "Cosines",
    "Hyperparameters",
    "Leading",
    "Linear",
    "Logarithm",
    "Matern",
    "Monomials",
    "Part",
    "Powers",
    "Prior",
    "RBF",
    "Shifts",
    "Stationary",
    "Sum",
    "Term",
    "Transform",
    "additive_kernel",
    "landscape_kernel",
    "limit_kernel",
    "saved_kinds",
    "with_fidelities",
]
