"""What a fitted model predicts, from arrays alone: the posterior, and the output that it models.

It may import ``_kernels`` and ``_base``. It loads neither torch nor SciPy, since model files answer
through it.
"""

from pmto.surrogates._predict.aligned import AlignedPosterior
from pmto.surrogates._predict.basis import Basis, Joint
from pmto.surrogates._predict.conditioning import (
    RELATIVE_JITTER,
    basis_of,
    basis_rows,
    even_rows,
    through_basis,
)
from pmto.surrogates._predict.model_list import ModelList
from pmto.surrogates._predict.output import Surrogate
from pmto.surrogates._predict.posterior import Moments, MomentsAt, Posterior, bowl
from pmto.surrogates._predict.raw_output import RawOutput
from pmto.surrogates._predict.warp import SCALE_ROWS, Warp, box_cox

__all__ = [
    "AlignedPosterior",
    "Basis",
    "Joint",
    "ModelList",
    "Moments",
    "MomentsAt",
    "Posterior",
    "RELATIVE_JITTER",
    "RawOutput",
    "SCALE_ROWS",
    "Surrogate",
    "Warp",
    "basis_of",
    "basis_rows",
    "bowl",
    "box_cox",
    "even_rows",
    "through_basis",
]
