"""Gaussian processes over solutions and tasks, on arrays in the unit cube.

``AlignedGP`` is the default method's surrogate as a BoTorch model. Using it loads torch.
"""

from typing import TYPE_CHECKING

from pmto.surrogates._base import lazy_exports

if TYPE_CHECKING:
    from pmto.surrogates._bo import AlignedGP

__all__ = ["AlignedGP"]

if not TYPE_CHECKING:
    __getattr__ = lazy_exports(__name__, "_bo", __all__)
