"""What a fitted model predicts, from arrays alone: kernel, mean, interval and feasible region.

It may import ``_base``. It loads neither torch nor SciPy, since model files answer through it.
"""

from pmto.surrogates._predict.feasibility import FeasibleRegion, ProbitClassifier
from pmto.surrogates._predict.kernel import (
    Kernel,
    Points,
    linear_basis,
    log2_rbf,
    matern_parts,
    rbf,
    square_basis,
)
from pmto.surrogates._predict.mean import PosteriorMean
from pmto.surrogates._predict.predictive import PredictiveModel
from pmto.surrogates._predict.warp import Warp, cap_penalties, flat_penalties

__all__ = [
    "FeasibleRegion",
    "Kernel",
    "Points",
    "PosteriorMean",
    "PredictiveModel",
    "ProbitClassifier",
    "Warp",
    "cap_penalties",
    "flat_penalties",
    "linear_basis",
    "log2_rbf",
    "matern_parts",
    "rbf",
    "square_basis",
]
