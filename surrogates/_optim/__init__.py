"""TODO"""

from pmto.surrogates._optim.scalarise import lattice, preferred

__all__ = ["lattice", "preferred"]
