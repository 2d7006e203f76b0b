"""The task model: its public face, the predictor on arrays behind that, and its file.

It may import ``_distil`` and the layers below it. Loading and querying need only NumPy.
"""

from pmto._model.lookup_table import LookupTable
from pmto._model.means import Mean, about_mean, gain_over_baseline, means_of
from pmto._model.model_file import load_model, pack_model, unpack_model
from pmto._model.predictor import LIKELY, Predictor, Weights, too_early
from pmto._model.quality import (
    UNSEEN_OPTIMUM,
    Quality,
    about_doubling,
    about_gain,
    about_regret,
    about_use,
    gain_over_one_design,
    in_each,
    spread_tasks,
)
from pmto._model.task_model import Estimate, TaskModel
from pmto._model.views import held_at, view_of, without_scenarios

__all__ = [
    "Estimate",
    "LIKELY",
    "LookupTable",
    "Mean",
    "Predictor",
    "Quality",
    "TaskModel",
    "UNSEEN_OPTIMUM",
    "Weights",
    "about_doubling",
    "about_gain",
    "about_mean",
    "about_regret",
    "about_use",
    "gain_over_baseline",
    "gain_over_one_design",
    "held_at",
    "in_each",
    "load_model",
    "means_of",
    "pack_model",
    "spread_tasks",
    "too_early",
    "unpack_model",
    "view_of",
    "without_scenarios",
]
