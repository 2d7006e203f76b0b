"""TODO"""

from pmto.methods._paper.options import GPUCB, PMTO, PMTOFixedTasks, PMTORandomTasks

__all__ = ["GPUCB", "PMTO", "PMTOFixedTasks", "PMTORandomTasks"]
