"""Our surrogates as BoTorch models, and BoTorch's acquisitions as quantities of our search.

It may import every other package of the surrogates, and loads BoTorch.
"""

from pmto.surrogates._botorch.acquisition import Acquired
from pmto.surrogates._botorch.aligned_gp import AlignedGP, as_botorch_model, fitted_cost
from pmto.surrogates._botorch.output_model import OutputModel

__all__ = ["Acquired", "AlignedGP", "OutputModel", "as_botorch_model", "fitted_cost"]
