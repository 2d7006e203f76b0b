"""Method objects, to pass as ``method=`` when a name's default options will not do."""

from pmto.methods._auto import Auto
from pmto.methods._base import Method
from pmto.methods._paper import GPUCB, PMTO, PMTOFixedTasks, PMTORandomTasks
from pmto.methods._registry import names

__all__ = ["GPUCB", "PMTO", "Auto", "Method", "PMTOFixedTasks", "PMTORandomTasks", "names"]
