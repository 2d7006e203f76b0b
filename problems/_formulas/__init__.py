"""Formulas written as text: their syntax, their values and their gradients, on NumPy alone.

Text is parsed, and never run. ``Source`` parses it, ``Reader`` turns it into the steps of a
``Graph``, and ``Program`` runs those. ``Formulas`` joins the three, and known constraints use them
too. It may import ``problems._spaces`` and ``problems._base``.
"""

from pmto.problems._formulas.entries import Entries
from pmto.problems._formulas.formulas import Compiled, Formulas
from pmto.problems._formulas.graph import Graph, Node
from pmto.problems._formulas.operations import in_order
from pmto.problems._formulas.parameters import Parameters
from pmto.problems._formulas.program import Program, Run
from pmto.problems._formulas.reader import Reader
from pmto.problems._formulas.source import Source, written

__all__ = [
    "Compiled",
    "Entries",
    "Formulas",
    "Graph",
    "Node",
    "Parameters",
    "Program",
    "Reader",
    "Run",
    "Source",
    "in_order",
    "written",
]
