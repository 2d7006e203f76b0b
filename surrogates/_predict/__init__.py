"""What a fitted model predicts, from arrays alone: kernel, mean, interval and feasible region.

It may import ``_base``. It loads neither torch nor SciPy, since model files answer through it.
"""

from pmto.surrogates._predict.additive import AdditivePosterior, bowl
from pmto.surrogates._predict.additive_kernel import (
    MODULATION,
    OFFSET,
    ROUGH,
    SMOOTH,
    AdditiveKernel,
    Terms,
)
from pmto.surrogates._predict.feasibility import FeasibleRegion, ProbitClassifier
from pmto.surrogates._predict.fidelities import Fidelities
from pmto.surrogates._predict.kernel import (
    Kernel,
    Points,
    linear_basis,
    log2_rbf,
    matern_parts,
    rbf,
    square_basis,
)
from pmto.surrogates._predict.latent import Draws, Joint, LatentGP, MomentsAt
from pmto.surrogates._predict.mean import PosteriorMean
from pmto.surrogates._predict.output import Surrogate
from pmto.surrogates._predict.predictive import PredictiveModel
from pmto.surrogates._predict.raw_output import RawOutput
from pmto.surrogates._predict.shifted import AlignedPosterior
from pmto.surrogates._predict.warp import SCALE_ROWS, Warp, cap_penalties, flat_penalties

__all__ = [
    "AdditiveKernel",
    "AdditivePosterior",
    "AlignedPosterior",
    "Draws",
    "FeasibleRegion",
    "Fidelities",
    "Joint",
    "Kernel",
    "LatentGP",
    "MODULATION",
    "MomentsAt",
    "OFFSET",
    "Points",
    "PosteriorMean",
    "PredictiveModel",
    "ProbitClassifier",
    "ROUGH",
    "RawOutput",
    "SCALE_ROWS",
    "SMOOTH",
    "Surrogate",
    "Terms",
    "Warp",
    "bowl",
    "cap_penalties",
    "flat_penalties",
    "linear_basis",
    "log2_rbf",
    "matern_parts",
    "rbf",
    "square_basis",
]
