"""Method objects, to pass as ``method=`` when a name's default options will not do.

Methods may import ``_core``, ``evolution``, ``surrogates`` and ``problems``, and know nothing of
files or workers.
"""

from pmto.evolution._archives import MONET, MTME, PTME
from pmto.evolution._multifactorial import (
    EBSGA,
    EMEA,
    EMEBI,
    GA,
    MFEA,
    MFEAII,
    MOMFEA,
    MOMFEAII,
    MTEAAD,
    NSGAII,
    SBGA,
    SPEA2,
    EMaTOMKT,
    MaTGA,
)
from pmto.methods._auto import Auto
from pmto.methods._base import Method
from pmto.methods._minimax import Minimax, MinimaxPMTO, MinimaxSAEA
from pmto.methods._paper import GPUCB, PMTO, PMTOFixedTasks, PMTORandomTasks
from pmto.methods._registry import names

__all__ = [
    "EBSGA",
    "EMEA",
    "EMEBI",
    "GA",
    "GPUCB",
    "MFEA",
    "MFEAII",
    "MOMFEA",
    "MOMFEAII",
    "MONET",
    "MTEAAD",
    "MTME",
    "NSGAII",
    "PMTO",
    "PTME",
    "SBGA",
    "SPEA2",
    "Auto",
    "EMaTOMKT",
    "MaTGA",
    "Method",
    "Minimax",
    "MinimaxPMTO",
    "MinimaxSAEA",
    "PMTOFixedTasks",
    "PMTORandomTasks",
    "names",
]
