"""Distilling a task model into a compact policy or a lookup table, and checking the result.

Both are fitted to the model's own cost and limits at some hundred *examples*: tasks with the
full model's answers. Solutions are in unit coordinates here, (n, S), and tasks are codes.
It may import ``_deploy`` and the layers below that. It loads SciPy when used, and never torch.
"""

from pmto._distil.distiller import Distiller
from pmto._distil.shape import Shape

__all__ = ["Distiller", "Shape"]
