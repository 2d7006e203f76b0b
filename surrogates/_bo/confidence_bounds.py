"""The lower confidence bound of the PMTO paper's GP."""

from __future__ import annotations

from typing import TYPE_CHECKING

from torch import Tensor

from pmto.surrogates._bo.autograd import TorchAcquisition

if TYPE_CHECKING:
    from pmto.surrogates._gp import RbfGP


class RbfConfidenceBound(TorchAcquisition):
    """``mean − n_std · sd`` of a GP that sees the first features of each row."""

    def __init__(self, gp: RbfGP, n_std: float) -> None:
        self.gp, self.n_std, self.device = gp, n_std, gp.device

    def forward(self, inputs: Tensor) -> Tensor:
        mean, std = self.gp.moments(inputs[:, : self.gp.inputs.shape[1]])
        return (mean - self.n_std * std)[0]
