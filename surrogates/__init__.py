"""Gaussian processes over solutions and tasks, on arrays in the unit cube.

``AlignedGP`` is the default method's surrogate as a BoTorch model, and ``OutputModel`` what
``Study.surrogate`` returns. Using either loads torch.
"""

from typing import TYPE_CHECKING

from pmto.surrogates._base import lazy_exports

if TYPE_CHECKING:
    from pmto.surrogates._botorch import AlignedGP, OutputModel

__all__ = ["AlignedGP", "OutputModel"]

if not TYPE_CHECKING:
    __getattr__ = lazy_exports(__name__, "_botorch", __all__)
