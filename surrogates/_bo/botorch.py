"""The surrogate as a BoTorch model, and BoTorch's acquisitions as ours."""

from __future__ import annotations

from copy import copy
from dataclasses import astuple, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import FantasizeMixin, Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import DenseLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from pmto.surrogates._base import Array
from pmto.surrogates._bo.autograd import TorchAcquisition
from pmto.surrogates._gp import (
    AlignedFit,
    HyperparameterSpace,
    ModelSelector,
    ModelSpec,
    array,
    one_thread,
    tensor,
)
from pmto.surrogates._predict import Points, cap_penalties, rbf

DIFFERENCE_STEP = 1e-4
FIT_ARRAYS = ("inputs", "costs", "theta", "shifts", "slopes", "extra_noise")


class Observations(NamedTuple):
    """Rows added after the fit: ``X`` (…, k, d), and ``Y`` and its ``noise`` variance (…, k, 1)."""

    X: Tensor
    Y: Tensor
    noise: Tensor


def _joined(first: Tensor, second: Tensor) -> Tensor:
    """Join the rows of (…, n, d) and (…, k, d), whose batch shapes broadcast."""
    batch = torch.broadcast_shapes(first.shape[:-2], second.shape[:-2])
    return torch.cat([part.expand(*batch, *part.shape[-2:]) for part in (first, second)], dim=-2)


def _with_slopes(values: Array, slopes: Array, Y: Tensor) -> Tensor:
    """Return ``values`` as a function of ``Y`` with the derivative ``slopes``; all of one shape."""
    mapped = tensor(values, Y.device)
    return mapped + tensor(slopes, Y.device) * (Y - Y.detach()) if Y.requires_grad else mapped


class AlignedGP(Model, FantasizeMixin):
    """The default surrogate, ``y = h(x − m(task), task)``, fitted when it is built.

    ``train_X`` (n, d) holds solutions and then tasks, in the unit cube, and its first
    ``n_solution`` columns may slide. ``train_Y`` (n, 1) is maximised, as usual in BoTorch.
    The posterior is Gaussian on a warped scale, to which ``transform`` maps values such
    as ``best_f``; ``untransform`` maps back.

    ``condition_on_observations`` and ``fantasize`` keep the warp and the hyperparameters, and
    the linearisation of the shifts. To learn those from new rows, build a new model.
    """

    likelihood = None  # `fantasize` looks whether it has fixed noise.
    _observed: Observations | None = None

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
        return torch.broadcast_shapes(*(part.shape[:-2] for part in self._observed or ()))

    def transform(self, Y: Tensor) -> Tensor:
        """Map values ``Y``, of any shape, to the posterior's scale."""
        costs = -array(Y.double())
        return _with_slopes(-self._fit.warp(costs), self._warp_slopes(costs), Y)

    def untransform(self, Y: Tensor) -> Tensor:
        """Map ``Y``, of any shape, back from the posterior's scale."""
        costs = self._fit.warp.invert(-array(Y.double()))
        return _with_slopes(-costs, 1 / self._warp_slopes(costs), Y)

    def _warp_slopes(self, costs: Array) -> Array:
        return np.exp(self._fit.warp.log_slope(costs)) / self._fit.warp.scale

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **_: Any
    ) -> Self:
        """Return a model that has also seen ``Y`` (…, k, 1) at ``X`` (…, k, d).

        ``Y`` and its ``noise`` variances (…, k, 1) are on the posterior's scale, so measured values
        go through ``transform`` first. ``Y`` may have further batch axes in front, for fantasies.
        """
        width = self._fit.inputs.shape[1]
        if X.ndim < 2 or X.shape[-1] != width or Y.shape[-2:] != (X.shape[-2], 1):
            raise ValueError(
                f"X needs shape (…, k, {width}) and Y (…, k, 1), but got {tuple(X.shape)} "
                f"and {tuple(Y.shape)}"
            )
        ones = torch.ones(X.shape[-2], 1, dtype=torch.float64, device=X.device)
        new = Observations(
            X.double(), Y.double(), ones * (self._fit.noise if noise is None else noise)
        )
        if self._observed:
            new = Observations(*map(_joined, self._observed, new))
        model = copy(self)
        model._observed = new  # noqa: SLF001
        return model

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        """The state is the data and the fit, as tensors. A model of any size can load it."""
        state = {name: torch.tensor(getattr(self._fit, name)) for name in FIT_ARRAYS}
        state["spec"] = torch.tensor(astuple(self._fit.space.spec))
        observed = self._observed or Observations(*(state["inputs"][:0, :n] for n in (None, 1, 1)))
        state |= {f"observed_{name}": part.detach() for name, part in observed._asdict().items()}
        destination.update({prefix + name: value for name, value in state.items()})

    def _load_from_state_dict(
        self, state: Any, prefix: str, metadata: Any, strict: bool, missing: list[str], *_: Any
    ) -> None:
        if absent := [key for key in self.state_dict(prefix=prefix) if key not in state]:
            missing.extend(absent)
            return
        arrays: dict[str, Any] = {name: array(state[prefix + name]).copy() for name in FIT_ARRAYS}
        size, width = arrays["shifts"].shape[1], arrays["inputs"].shape[1]
        space = HyperparameterSpace(ModelSpec(*state[f"{prefix}spec"].tolist()), size, width - size)
        self._fit = replace(self._fit, space=space, **arrays)
        parts = (state[f"{prefix}observed_{name}"] for name in Observations._fields)
        observed = Observations(*(part.to(self._fit.device) for part in parts))
        self._observed = observed if observed.X.shape[-2] else None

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

    def _fitted_moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mean (…, q) and covariance (…, q, q) at ``X`` (…, q, d), by the fit alone."""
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
        return -mean.reshape(shape), covariance + torch.diag_embed(floor)

    def _moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the same, given the later observations too, by the rule for a joint Gaussian."""
        if not (observed := self._observed):
            return self._fitted_moments(X)
        q = X.shape[-2]
        mean, covariance = self._fitted_moments(_joined(X.double(), observed.X))
        factor = psd_safe_cholesky(
            covariance[..., q:, q:] + torch.diag_embed(observed.noise[..., 0])
        )
        loadings, residuals = (
            torch.linalg.solve_triangular(factor, part, upper=False)
            for part in (covariance[..., q:, :q], observed.Y - mean[..., q:, None])
        )
        mean = mean[..., :q] + (loadings * residuals).sum(-2)
        return mean, (covariance[..., :q, :q] - loadings.mT @ loadings).expand(*mean.shape, q)

    def posterior(  # type: ignore[override]
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Any:
        """Return the joint posterior of each batch of ``X`` (…, q, d).

        ``observation_noise`` may give the variances (…, q, 1) to add.
        """
        mean, covariance = self._moments(X)
        noise = (
            observation_noise[..., 0]
            if isinstance(observation_noise, Tensor)
            else (observation_noise * self._fit.noise)
        )
        covariance = covariance + torch.diag_embed(torch.zeros_like(mean) + noise)
        posterior = GPyTorchPosterior(MultivariateNormal(mean, DenseLinearOperator(covariance)))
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
