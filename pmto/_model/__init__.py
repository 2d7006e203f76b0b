"""The task model: its public face, the predictor on arrays behind that, and its file.

It may import ``_core``, ``problems`` and ``surrogates._policies``, and needs only NumPy.
"""

from pmto._model.model_file import load_model, pack_model, unpack_model
from pmto._model.predictor import Predictor
from pmto._model.task_model import Estimate, TaskModel

__all__ = ["Estimate", "Predictor", "TaskModel", "load_model", "pack_model", "unpack_model"]
