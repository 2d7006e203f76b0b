"""Bayesian optimisation on a fitted GP: the next trials, and the final policy.

It may import every other package of the surrogates. It loads torch, and BoTorch when a name of
``botorch`` is first used.
"""

from typing import TYPE_CHECKING

from pmto.surrogates._base import lazy_exports
from pmto.surrogates._bo.build_policy import beyond_step, interpolating_rule, warm_starts
from pmto.surrogates._bo.calibrate import calibrated_policy, recently_calibrated
from pmto.surrogates._bo.confidence_bounds import LatentConfidenceBound, RbfConfidenceBound
from pmto.surrogates._bo.propose import propose_solutions, starting_points, swap_discrete

if TYPE_CHECKING:
    from pmto.surrogates._bo.botorch import AlignedGP, BoTorchAcquisition, FittedGP

__all__ = [
    "AlignedGP",
    "BoTorchAcquisition",
    "FittedGP",
    "LatentConfidenceBound",
    "RbfConfidenceBound",
    "beyond_step",
    "calibrated_policy",
    "interpolating_rule",
    "propose_solutions",
    "recently_calibrated",
    "starting_points",
    "swap_discrete",
    "warm_starts",
]

if not TYPE_CHECKING:
    __getattr__ = lazy_exports(__name__, "botorch", __all__)
