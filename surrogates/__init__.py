"""Gaussian processes over solutions and tasks, on arrays in the unit cube.

``AlignedGP`` is the default method's surrogate as a BoTorch model. Using it loads torch.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pmto.surrogates._bo.botorch import AlignedGP

__all__ = ["AlignedGP"]


def __getattr__(name: str) -> Any:
    if name != "AlignedGP":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pmto.surrogates._bo.botorch import AlignedGP

    return AlignedGP
