"""Fitting: the aligned GP and its rivals, the classifier, and the PMTO paper's RBF GP.

It may import ``_policies`` and what lies below. It loads torch and SciPy, and GPyTorch when a name
of ``rbf`` is first used. ``_base`` has the notation, and docs/method.md the sources.
"""

from typing import TYPE_CHECKING

from pmto.surrogates._base import lazy_exports
from pmto.surrogates._gp.aligned import AlignedFit
from pmto.surrogates._gp.classifier import fit_classifier
from pmto.surrogates._gp.components import split_output
from pmto.surrogates._gp.hyperparameters import HyperparameterSpace, ModelSpec
from pmto.surrogates._gp.observations import Observations, tied_ends
from pmto.surrogates._gp.output_fit import OutputFit, OutputSpec
from pmto.surrogates._gp.posterior import Posterior, even_rows
from pmto.surrogates._gp.selection import ModelSelector, neg_log_density
from pmto.surrogates._gp.torch_utils import array, one_thread, seeded_from, tensor, with_gradient

if TYPE_CHECKING:
    from pmto.surrogates._gp.rbf import COLD, FROM_SCRATCH, WARM, RbfGP

__all__ = [
    "AlignedFit",
    "COLD",
    "FROM_SCRATCH",
    "HyperparameterSpace",
    "ModelSelector",
    "ModelSpec",
    "Observations",
    "OutputFit",
    "OutputSpec",
    "Posterior",
    "RbfGP",
    "WARM",
    "array",
    "even_rows",
    "fit_classifier",
    "neg_log_density",
    "one_thread",
    "seeded_from",
    "split_output",
    "tensor",
    "tied_ends",
    "with_gradient",
]

if not TYPE_CHECKING:
    __getattr__ = lazy_exports(__name__, "rbf", __all__)
