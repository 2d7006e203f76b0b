"""Fitting: likelihoods, the GPs that the methods use, and their hyperparameters.

It may import ``_policies`` and what lies below. It loads torch and SciPy. ``_base`` has the
notation, and docs/method.md the sources.
"""

from pmto.surrogates._gp.components import split_output
from pmto.surrogates._gp.observations import Observations, cap_penalties, tied_ends
from pmto.surrogates._gp.output_fit import OutputFit, OutputSpec
from pmto.surrogates._gp.rbf import (
    COLD,
    FROM_SCRATCH,
    WARM,
    Schedule,
    fit_rbf_surrogate,
    fit_task_model,
)
from pmto.surrogates._gp.refit import is_due, refitted
from pmto.surrogates._gp.torch_utils import array, one_thread, seeded_from, tensor

__all__ = [
    "COLD",
    "FROM_SCRATCH",
    "Observations",
    "OutputFit",
    "OutputSpec",
    "Schedule",
    "WARM",
    "array",
    "cap_penalties",
    "fit_rbf_surrogate",
    "fit_task_model",
    "is_due",
    "one_thread",
    "refitted",
    "seeded_from",
    "split_output",
    "tensor",
    "tied_ends",
]
