"""Bayesian optimisation on a fitted GP: the next trials, and the final policy.

It may import every other package of the surrogates. It loads torch, and BoTorch when a name of
``botorch`` is first used.
"""

from typing import TYPE_CHECKING

from pmto.surrogates._base import lazy_exports
from pmto.surrogates._bo.calibrate import calibrated_policy
from pmto.surrogates._bo.confidence_bounds import RbfConfidenceBound
from pmto.surrogates._bo.contest import Contest
from pmto.surrogates._bo.information import Spending, Trials, most_informative
from pmto.surrogates._bo.regret import estimated_regrets
from pmto.surrogates._bo.starts import starting_points

if TYPE_CHECKING:
    from pmto.surrogates._bo.botorch import AlignedGP, BoTorchAcquisition, FittedGP

__all__ = [
    "AlignedGP",
    "BoTorchAcquisition",
    "Contest",
    "FittedGP",
    "RbfConfidenceBound",
    "Spending",
    "Trials",
    "calibrated_policy",
    "estimated_regrets",
    "most_informative",
    "starting_points",
]

if not TYPE_CHECKING:
    __getattr__ = lazy_exports(__name__, "botorch", __all__)
