"""Acquisitions written in torch, for the search that works on NumPy arrays."""

from __future__ import annotations

from abc import abstractmethod

import torch
from torch import Tensor

from pmto.surrogates._base import Array, Rows
from pmto.surrogates._gp import array, tensor, with_gradient
from pmto.surrogates._optim import Acquisition, ValueAndGrad

SCORED_ROWS = 512


class TorchAcquisition(Acquisition):
    """An acquisition whose gradient comes from autograd."""

    device = "cpu"

    @abstractmethod
    def forward(self, inputs: Tensor) -> Tensor:
        """Return the values (n,) at ``inputs`` (n, D)."""

    def values(self, inputs: Array) -> Array:
        with torch.no_grad():
            parts = tensor(inputs, self.device).split(SCORED_ROWS)
            return array(torch.cat([self.forward(part) for part in parts]))

    def fix_context(self, context: Array) -> ValueAndGrad:
        fixed = tensor(context, self.device)

        def slope(x: Array, rows: Rows) -> tuple[Array, Array]:
            return with_gradient(
                lambda at: self.forward(torch.cat([at, fixed[rows]], 1)), x, self.device
            )

        return slope
