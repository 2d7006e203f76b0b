"""The PMTO paper's GPs: GPyTorch's RBF kernel and likelihood, solved by our own Cholesky.

GPyTorch's own solves turn into random estimates above 800 rows, unless BoTorch
happens to have been imported.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from gpytorch.constraints import GreaterThan, Interval
from gpytorch.kernels import RBFKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from scipy.special import expit
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from pmto.surrogates._base import Adam, Array
from pmto.surrogates._gp.marginal_likelihood import pullback, safe_rbf
from pmto.surrogates._gp.torch_utils import array, cholesky, tensor, whiten
from pmto.surrogates._policies import PerVariable

SUBSET_ROWS = 400
NOISE_FLOOR, SHORTEST, LONGEST = 1e-6, 0.02, 50.0


@dataclass(frozen=True)
class Schedule:
    """Adam's steps and rate; with ``subsets``, each step sees ``SUBSET_ROWS`` random rows."""

    steps: int
    rate: float
    subsets: bool = True


FROM_SCRATCH, COLD, WARM = Schedule(500, 0.01, False), Schedule(60, 0.15), Schedule(12, 0.08)


def gradient(raw: Array, inputs: Array, targets: Array, device: str) -> Array:
    """Return the gradient of the negative log marginal likelihood by GPyTorch's raw parameters.

    With autograd, a fit takes two to four times as long.

    ``raw`` is (p,), ``inputs`` (n, d), and ``targets`` (k, n).
    """
    count = len(targets)
    scales, lengths, noises = raw[:count], raw[count:-count].reshape(count, 1, -1), raw[-count:]
    shares = expit(lengths)
    lengthscales, outputscales = SHORTEST + (LONGEST - SHORTEST) * shares, np.logaddexp(0, scales)
    scaled = (inputs - inputs.mean(axis=0)) / lengthscales
    k_rbf = safe_rbf(tensor(scaled, device))
    matrix = k_rbf * tensor(outputscales[:, None, None], device)
    matrix.diagonal(0, 1, 2).add_(tensor(NOISE_FLOOR + np.logaddexp(0, noises)[:, None], device))
    factor = cholesky(matrix)
    weights = torch.cholesky_solve(tensor(targets[..., None], device), factor)
    sensitivity = torch.cholesky_inverse(factor).mT.baddbmm_(weights, weights.mT, alpha=-1)
    sums, by_input = pullback(k_rbf.mul_(sensitivity), scaled, np.ones_like(scaled[..., :1]))
    by_length = (
        -outputscales[:, None, None] * (by_input * scaled).sum(1, keepdims=True) / lengthscales
    )
    parts = (
        sums.sum(axis=1) * expit(scales),
        (by_length * (LONGEST - SHORTEST) * shares * (1 - shares)).ravel(),
        array(sensitivity.diagonal(0, 1, 2).sum(1)) * expit(noises),
    )
    return 0.5 * np.concatenate(parts)


class RbfGP(torch.nn.Module):
    """A GP for each row of ``targets`` (k, n), all on the same ``inputs`` (n, d).

    ``raw`` (p,) may give the hyperparameters of an earlier fit.
    """

    def __init__(
        self, inputs: Array, targets: Array, raw: Array | None = None, device: str = "cpu"
    ) -> None:
        super().__init__()
        batch = torch.Size([len(targets)])
        rbf = RBFKernel(inputs.shape[1], batch, lengthscale_constraint=Interval(SHORTEST, LONGEST))
        self.kernel = ScaleKernel(rbf, batch_shape=batch)
        self.likelihood = GaussianLikelihood(
            noise_constraint=GreaterThan(NOISE_FLOOR), batch_shape=batch
        )
        self.to(device, torch.float64)
        self.device = device
        self.means = targets.mean(axis=1)
        self.stds = np.where(np.ptp(targets, axis=1) > 0, targets.std(axis=1), 1.0)
        self.inputs = tensor(inputs, device)
        self.targets = tensor((targets - self.means[:, None]) / self.stds[:, None], device)
        if raw is not None and raw.shape == self.raw.shape:
            vector_to_parameters(tensor(raw, device), self.parameters())
        else:
            rbf.lengthscale = tensor(0.25 * inputs.shape[1] ** 0.5, device)
            self.likelihood.noise = tensor(0.05, device)

    @property
    def raw(self) -> Array:
        """The hyperparameters, to start a later fit from."""
        return array(parameters_to_vector(self.parameters()))

    @property
    def inverse_lengthscales(self) -> Array:
        return 1 / array(self.kernel.base_kernel.lengthscale[:, 0])

    def _factor(self, inputs: Tensor) -> Tensor:
        """Return the Cholesky factors (k, n, n) of the noisy covariances of ``inputs`` (n, d)."""
        noise = torch.diag_embed(self.likelihood.noise.expand(-1, len(inputs)))
        return cholesky(self.kernel.forward(inputs, inputs) + noise)

    def fit(self, schedule: Schedule, rng: np.random.Generator) -> RbfGP:
        """Run Adam on the negative log marginal likelihood."""
        raw, inputs, targets = self.raw, array(self.inputs), array(self.targets)
        adam = Adam()
        for _ in range(schedule.steps):
            rows = rng.permutation(len(inputs))[: SUBSET_ROWS if schedule.subsets else None]
            slope = gradient(raw, inputs[rows], targets[:, rows], self.device)
            raw = raw - adam.step(slope, schedule.rate)
        vector_to_parameters(tensor(raw, self.device), self.parameters())
        return self.requires_grad_(False)

    @cached_property
    def _solved(self) -> tuple[Tensor, Tensor]:
        factor = self._factor(self.inputs).detach()
        return factor, torch.cholesky_solve(self.targets[..., None], factor)

    def add_pending(self, pending: Array) -> None:
        """Take ``pending`` (q, d) as observed at their mean, which shrinks only the variance."""
        if len(pending):
            inputs = tensor(pending, self.device)
            self.targets = torch.cat([self.targets, self.moments(inputs)[0]], dim=1)
            self.inputs = torch.cat([self.inputs, inputs])
            del self._solved

    def moments(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Return the standardised mean and its std, each (k, n), at ``inputs`` (n, d)."""
        (factor, weights), cross = self._solved, self.kernel.forward(self.inputs, inputs)
        variance = self.kernel.outputscale[:, None] - whiten(factor, cross).square().sum(1)
        return (cross * weights).sum(1), variance.clamp_min(1e-18).sqrt()

    def per_variable(self) -> PerVariable:
        weights = array(self._solved[1][..., 0] * self.kernel.outputscale[:, None])
        return PerVariable(
            array(self.inputs), self.inverse_lengthscales, weights * self.stds[:, None], self.means
        )
