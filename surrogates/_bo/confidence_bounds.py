"""Lower confidence bounds, which need a GP's posterior variance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from torch import Tensor

from pmto.surrogates._base import Array, Rows
from pmto.surrogates._bo.autograd import TorchAcquisition
from pmto.surrogates._gp import Posterior, array, with_gradient
from pmto.surrogates._optim import Acquisition, Mean, ValueAndGrad
from pmto.surrogates._predict import PosteriorMean

if TYPE_CHECKING:
    from pmto.surrogates._gp import RbfGP


@dataclass(frozen=True)
class LatentConfidenceBound(Acquisition):
    """``mean − n_std · sd`` of the latent ``h``, with the shifts taken as known."""

    posterior: Posterior
    mean: PosteriorMean
    n_std: float

    def values(self, inputs: Array) -> Array:
        mean, points = self.mean.linearise(inputs)
        on_device = points.map(self.posterior.tensor)
        return mean - self.n_std * array(self.posterior.latent_std(on_device.z, on_device.context))

    def fix_context(self, context: Array) -> ValueAndGrad:
        posterior, mean = self.posterior, Mean(self.mean).fix_context(context)
        shift, on_device = self.mean.shift(context), posterior.tensor(context)

        def slope(x: Array, rows: Rows) -> tuple[Array, Array]:
            values, gradients = mean(x, rows)
            std, widening = with_gradient(
                lambda z: posterior.latent_std(z, on_device[rows]),
                x - shift[rows],
                posterior.device,
            )
            return values - self.n_std * std, gradients - self.n_std * widening

        return slope


class RbfConfidenceBound(TorchAcquisition):
    """``mean − n_std · sd`` of a GP that sees the first features of each row."""

    def __init__(self, gp: RbfGP, n_std: float) -> None:
        self.gp, self.n_std, self.device = gp, n_std, gp.device

    def forward(self, inputs: Tensor) -> Tensor:
        mean, std = self.gp.moments(inputs[:, : self.gp.inputs.shape[1]])
        return (mean - self.n_std * std)[0]
