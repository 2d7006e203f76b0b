"""Any solver of ``pmto.evolution`` as a method, with a task model made from its elites.

It may import ``methods._base``, ``methods._designs``, ``_core``, ``evolution``, ``problems`` and
the parts of ``surrogates`` that need only NumPy.
"""

from pmto.methods._evolutionary.method import Absent, Evolutionary
from pmto.methods._evolutionary.populations import final_fronts, transfer

__all__ = ["Absent", "Evolutionary", "final_fronts", "transfer"]
