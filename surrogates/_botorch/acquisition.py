"""A BoTorch acquisition function as a cost for the one search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pmto.surrogates._base import Array
from pmto.surrogates._gp import array, tensor
from pmto.surrogates._optim import Computed

SCORED_ROWS = 512


@dataclass(frozen=True)
class Acquired(Computed):
    """BoTorch maximises and we minimise: the sign changes here alone."""

    function: Callable[[Tensor], Tensor]  # type: ignore[assignment]
    device: str = "cpu"

    def linearised(self, inputs: Array, n_ordered: int) -> tuple[Array, Array]:
        values, gradients = [], []
        for part in tensor(inputs, self.device).split(SCORED_ROWS):
            with torch.set_grad_enabled(n_ordered > 0):
                values.append(-self.function(part.requires_grad_()[:, None]))
                gradients.append(
                    torch.autograd.grad(values[-1].sum(), part)[0] if n_ordered else part
                )
        return array(torch.cat(values)), np.nan_to_num(array(torch.cat(gradients))[:, :n_ordered])
