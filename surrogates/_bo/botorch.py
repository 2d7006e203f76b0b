"""The surrogate as a BoTorch model, and BoTorch's acquisitions as ours."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import DenseLinearOperator
from torch import Tensor

from pmto.surrogates._bo.autograd import TorchAcquisition
from pmto.surrogates._gp import AlignedFit, ModelSelector, array, one_thread, tensor
from pmto.surrogates._predict import Points, cap_penalties, rbf

DIFFERENCE_STEP = 1e-4


class AlignedGP(Model):
    """The default surrogate, ``y = h(x − m(task), task)``, fitted when it is built.

    ``train_X`` (n, d) holds solutions and then tasks, in the unit cube, and its first
    ``n_solution`` columns may slide. ``train_Y`` (n, 1) is maximised, as usual in BoTorch.
    The posterior is Gaussian on a warped scale, to which ``transform`` maps values such
    as ``best_f``; ``untransform`` maps back.
    """

    def __init__(self, train_X: Tensor, train_Y: Tensor, *, n_solution: int, seed: int = 0) -> None:
        super().__init__()
        inputs, values = array(train_X.double()), array(train_Y.double())
        if inputs.ndim != 2 or values.shape != (len(inputs), 1) or not len(inputs):
            raise ValueError(
                f"train_X needs shape (n, d) and train_Y (n, 1), but got {inputs.shape} "
                f"and {values.shape}"
            )
        if not 0 < n_solution < inputs.shape[1]:
            raise ValueError(f"n_solution must leave at least one task column, but is {n_solution}")
        if not (np.isfinite(values).all() and (np.abs(inputs - 0.5) <= 0.5 + 1e-9).all()):
            raise ValueError("train_X must lie in the unit cube, and train_Y must be finite")
        costs, rng = cap_penalties(-values[:, 0]), np.random.default_rng(seed)
        with one_thread():
            selector = ModelSelector.fitted(
                inputs, costs, n_solution, rng, device=str(train_X.device)
            )
        self._fit = selector.best

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def transform(self, Y: Tensor) -> Tensor:
        """Map values ``Y``, of any shape, to the posterior's scale."""
        return tensor(-self._fit.warp(-array(Y.double())), Y.device)

    def untransform(self, Y: Tensor) -> Tensor:
        """Map ``Y``, of any shape, back from the posterior's scale."""
        return tensor(-self._fit.warp.invert(-array(Y.double())), Y.device)

    def _linearise(self, X: Tensor) -> tuple[Tensor, Points]:
        """Return the mean (n,) at ``X`` (n, d) and its linearisation, differentiably."""
        conditioned = self._fit.posterior
        kernel, inducing_points, size = (
            conditioned.on_device,
            conditioned.inducing_points,
            conditioned.inducing_points.z.shape[1],
        )
        z, context = X[:, :size], X[:, size:]

        def latent(at: Tensor) -> Tensor:
            return (
                kernel.latent(at, context, inducing_points.z, inducing_points.context)
                @ conditioned.weights
            )

        if not len(kernel.shift_variances):
            return latent(z), Points(z, context, torch.zeros_like(z))
        centres, weights, constants = map(conditioned.tensor, conditioned.mean.shift_sums)
        z = (
            z
            - (rbf(kernel.shift_inputs(context), centres) @ weights[..., None])[..., 0].T
            - constants
        )
        # Central differences, since callers may have switched gradients off.
        steps = DIFFERENCE_STEP * torch.eye(size).to(z)
        rises = torch.stack([latent(z + step) - latent(z - step) for step in steps], dim=1)
        return latent(z), Points(z, context, rises / (2 * DIFFERENCE_STEP))

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Any:
        """Return the joint posterior of each batch of ``X`` (…, q, d).

        ``observation_noise`` may give the variances (…, q, 1) to add.
        """
        conditioned, shape = self._fit.posterior, X.shape[:-1]
        mean, points = self._linearise(X.double().reshape(-1, X.shape[-1]))
        removed, returned = (
            part.T.reshape(*shape, len(part))
            for part in conditioned.explained(conditioned.cross(points))
        )
        groups = points.map(lambda part: part.reshape(*shape, part.shape[1]))
        covariance = conditioned.on_device.covariance(groups, groups)
        covariance = covariance - removed @ removed.mT + returned @ returned.mT
        # Rounding can leave a variance that should be tiny below zero.
        floor = 1e-12 * len(conditioned.rows) * conditioned.on_device.variance(groups)
        noise = (
            observation_noise[..., 0]
            if isinstance(observation_noise, Tensor)
            else (observation_noise * self._fit.noise)
        )
        covariance = DenseLinearOperator(covariance + torch.diag_embed(floor + noise))
        posterior = GPyTorchPosterior(MultivariateNormal(-mean.reshape(shape), covariance))
        return posterior_transform(posterior=posterior, X=X) if posterior_transform else posterior


class FittedGP(AlignedGP):
    """An ``AlignedGP`` around a fit that is already made."""

    def __init__(self, fit: AlignedFit) -> None:
        Model.__init__(self)
        self._fit = fit


class BoTorchAcquisition(TorchAcquisition):
    """BoTorch maximises and we minimise: the sign changes here alone."""

    def __init__(self, acquisition: AcquisitionFunction, device: str) -> None:
        self.acquisition, self.device = acquisition, device

    def forward(self, inputs: Tensor) -> Tensor:
        return -self.acquisition(inputs[:, None])
