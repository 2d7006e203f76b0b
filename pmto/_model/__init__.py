"""The task model: its public face, the predictor on arrays behind that, and its file.

It may import ``_distil`` and the layers below it. Loading and querying need only NumPy.
"""

from pmto._model.lookup_table import LookupTable
from pmto._model.model_file import load_model, pack_model, unpack_model
from pmto._model.predictor import Predictor
from pmto._model.task_model import Estimate, TaskModel

__all__ = [
    "Estimate",
    "LookupTable",
    "Predictor",
    "TaskModel",
    "load_model",
    "pack_model",
    "unpack_model",
]
