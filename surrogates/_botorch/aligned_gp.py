"""A surrogate as a BoTorch model on the unit cube, with a Gaussian posterior."""

from __future__ import annotations

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import FantasizeMixin, Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import DenseLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from pmto.surrogates._base import Array, OutputTuning, flatten, restore, tree_map, under
from pmto.surrogates._gp import (
    Observations,
    OutputFit,
    OutputSpec,
    array,
    cap_penalties,
    one_thread,
    refitted,
    tensor,
)
from pmto.surrogates._legacy import aligned_gp_of
from pmto.surrogates._policies import kinds_in_files
from pmto.surrogates._predict import Surrogate


class Observed(NamedTuple):
    """Rows added after the fit: ``X`` (…, k, d), and ``Y`` and its ``noise`` variance (…, k, 1)."""

    X: Tensor
    Y: Tensor
    noise: Tensor


def _joined(first: Tensor, second: Tensor) -> Tensor:
    """Join the rows of (…, n, d) and (…, k, d), whose batch shapes broadcast."""
    batch = torch.broadcast_shapes(first.shape[:-2], second.shape[:-2])
    return torch.cat([part.expand(*batch, *part.shape[-2:]) for part in (first, second)], dim=-2)


def fitted_cost(
    inputs: Array, costs: Array, n_ordered: int, rng: np.random.Generator, device: str
) -> Surrogate:
    """Fit the default's surrogate of a cost to ``inputs`` (n, D) and ``costs`` (n,)."""
    spec = OutputSpec(n_ordered, OutputTuning(), device, is_cost=True)
    with one_thread():
        return refitted([OutputFit(Observations.exact(inputs, costs), spec)], [rng])[0].surrogate


class AlignedGP(Model, FantasizeMixin):
    """The default method's surrogate of an objective, fitted when it is built.

    It is the aligned GP, ``y = h(x − m(task), task)``, unless the additive GP predicts better.
    ``train_X`` (n, d) holds solutions and then tasks, in the unit cube, and its first
    ``n_solution`` columns may slide. ``train_Y`` (n, 1) is maximised, as usual in BoTorch.
    The posterior is Gaussian on a warped scale, to which ``transform`` maps values such
    as ``best_f``; ``untransform`` maps back.

    ``condition_on_observations`` and ``fantasize`` keep the warp and the hyperparameters, and
    the linearisation of the shifts. To learn those from new rows, build a new model.
    """

    likelihood = None  # `fantasize` looks whether it has fixed noise.
    _observed: Observed | None = None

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
        device = str(train_X.device)
        self._adopt(fitted_cost(inputs, costs, n_solution, rng, device), device)

    @classmethod
    def _of(cls, surrogate: Surrogate, device: str) -> Self:
        """Return the model of the negative of a surrogate's output."""
        model = cls.__new__(cls)
        Model.__init__(model)
        model._adopt(surrogate, device)  # noqa: SLF001
        return model

    def _adopt(self, surrogate: Surrogate, device: str) -> None:
        def on_device(leaf: Any) -> Any:
            return tensor(leaf, device) if isinstance(leaf, np.ndarray) else leaf

        self._surrogate, self._device = surrogate, device
        self._gp = tree_map(on_device, surrogate.gp)
        self._whitener = tensor(surrogate.gp.basis.whitener, device)
        self._noise = surrogate.gp.noise * surrogate.inflation**2

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.broadcast_shapes(*(part.shape[:-2] for part in self._observed or ()))

    def transform(self, Y: Tensor) -> Tensor:
        """Map values ``Y``, of any shape, to the posterior's scale."""
        sign = -self._surrogate.sign
        return torch.as_tensor(sign * self._surrogate.warp(sign * Y.double()))

    def untransform(self, Y: Tensor) -> Tensor:
        """Map ``Y``, of any shape, back from the posterior's scale."""
        sign = -self._surrogate.sign
        return torch.as_tensor(sign * self._surrogate.warp.invert(sign * Y.double()))

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **_: Any
    ) -> Self:
        """Return a model that has also seen ``Y`` (…, k, 1) at ``X`` (…, k, d).

        ``Y`` and its ``noise`` variances (…, k, 1) are on the posterior's scale, so measured values
        go through ``transform`` first. ``Y`` may have further batch axes in front, for fantasies.
        """
        width = self._surrogate.gp.n_features
        if X.ndim < 2 or X.shape[-1] != width or Y.shape[-2:] != (X.shape[-2], 1):
            raise ValueError(
                f"X needs shape (…, k, {width}) and Y (…, k, 1), but got {tuple(X.shape)} "
                f"and {tuple(Y.shape)}"
            )
        ones = torch.ones(X.shape[-2], 1, dtype=torch.float64, device=X.device)
        new = Observed(X.double(), Y.double(), ones * (self._noise if noise is None else noise))
        if self._observed:
            new = Observed(*map(_joined, self._observed, new))
        model = copy(self)
        model._observed = new  # noqa: SLF001
        return model

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        """The state is the fitted surrogate, as tensors. A model of any size can load it."""
        arrays = flatten({"surrogate": self._surrogate})
        state = {name: torch.tensor(value) for name, value in arrays.items()}
        nothing = tensor(np.empty((0, self._surrogate.gp.n_features)))
        observed = self._observed or Observed(nothing, nothing[:, :1], nothing[:, :1])
        state |= {f"observed_{name}": part.detach() for name, part in observed._asdict().items()}
        destination.update({prefix + name: value for name, value in state.items()})

    def _load_from_state_dict(
        self, state: Any, prefix: str, metadata: Any, strict: bool, missing: list[str], *_: Any
    ) -> None:
        own = {key.removeprefix(prefix): value for key, value in state.items()}
        arrays = {key: array(value).copy() for key, value in own.items()}
        try:
            observed = Observed(
                *(own[f"observed_{name}"].to(self._device) for name in Observed._fields)
            )
            if "theta" in arrays:
                surrogate = aligned_gp_of(arrays)
            else:
                surrogate = restore(Surrogate, under("surrogate", arrays), kinds_in_files())
        except KeyError as error:
            missing.append(prefix + error.args[0])
            return
        self._adopt(surrogate, self._device)
        self._observed = observed if observed.X.shape[-2] else None

    def _fitted_moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mean (…, q) and covariance (…, q, q) at ``X`` (…, q, d), by the fit alone."""
        gp, kernel, shape = self._gp, self._gp.basis.kernel, X.shape[:-1]
        points = gp.points(X.double().reshape(-1, X.shape[-1]))
        cross = kernel.covariance(kernel.embed(points), gp.basis.embedded)[0]
        whitened = (cross @ self._whitener).reshape(*shape, -1)
        prior = kernel(points.reshape(*shape, -1))
        # Rounding can leave a variance that should be tiny below zero.
        floor = torch.diag_embed(1e-12 * len(gp.basis) * prior.diagonal(0, -2, -1))
        covariance = (prior - whitened @ whitened.mT + floor) * self._surrogate.inflation**2
        return -self._surrogate.sign * gp.mean_at(points, cross).reshape(shape), covariance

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
    ) -> Posterior:
        """Return the joint posterior of each batch of ``X`` (…, q, d).

        ``observation_noise`` may give the variances (…, q, 1) to add.
        """
        mean, covariance = self._moments(X)
        noise = (
            observation_noise[..., 0]
            if isinstance(observation_noise, Tensor)
            else (observation_noise * self._noise)
        )
        covariance = covariance + torch.diag_embed(torch.zeros_like(mean) + noise)
        posterior = GPyTorchPosterior(MultivariateNormal(mean, DenseLinearOperator(covariance)))
        return posterior_transform(posterior=posterior, X=X) if posterior_transform else posterior


def as_botorch_model(surrogate: Surrogate, device: str) -> AlignedGP:
    """Return the model of the negative of a surrogate's output, which is higher if better."""
    return AlignedGP._of(surrogate, device)  # noqa: SLF001
