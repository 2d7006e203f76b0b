"""A surrogate as a BoTorch model whose inputs and samples are in the user's own units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.models.model import FantasizeMixin, Model
from botorch.posteriors import Posterior, TransformedPosterior
from torch import Tensor

from pmto.surrogates._base import Array, Rows
from pmto.surrogates._botorch.aligned_gp import AlignedGP
from pmto.surrogates._gp import array, tensor

N_NODES = 21  # Of the Gauss-Hermite rule that gives a mean and a variance through the warp.
# From values (n, W) to features (n, D), their derivatives (n, D), and the column (D,) of each.
Encoder = Callable[[Array], tuple[Array, Array, Rows]]


class OutputModel(Model, FantasizeMixin):
    """One output of a study. ``Study.surrogate`` describes its inputs.

    The output is ``sign`` times that of ``unit``, and stays within ``ends`` (2,).
    """

    likelihood = None  # `fantasize` looks whether it has fixed noise.

    def __init__(
        self, unit: AlignedGP, sign: float, ends: Array, encode: Encoder, names: list[str]
    ) -> None:
        super().__init__()
        self._unit, self._sign, self._ends, self._encode = unit, sign, ends, encode
        self.input_names = names

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return self._unit.batch_shape

    def posterior(  # type: ignore[override]
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        """Return the joint posterior of each batch of ``X`` (…, q, d). It is not Gaussian.

        ``observation_noise`` may give the variances (…, q, 1) to add.
        """
        features = self._features(X)
        if isinstance(observation_noise, Tensor):
            middle: Any = self._unit.posterior(features)
            observation_noise = self._warped_noise(observation_noise, middle.mean)
        scaled = isinstance(posterior_transform, ScalarizedPosteriorTransform)

        def values(warped: Tensor) -> Tensor:
            own = (self._sign * self._unit.untransform(warped)).clamp(*self._ends)
            return (
                posterior_transform.evaluate(own)[..., None]
                if posterior_transform and scaled
                else own
            )

        def moments(mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
            rule = tensor(np.polynomial.hermite_e.hermegauss(N_NODES), mean.device)
            nodes, weights = rule.reshape(2, N_NODES, *[1] * mean.ndim)
            each, weights = values(mean + variance.sqrt() * nodes), weights / weights.sum()
            expected = (weights * each).sum(0)
            return expected, (weights * (each - expected) ** 2).sum(0)

        posterior = TransformedPosterior(
            self._unit.posterior(features, observation_noise=observation_noise),
            values,
            lambda mean, variance: moments(mean, variance)[0],
            lambda mean, variance: moments(mean, variance)[1],
        )
        if posterior_transform and not scaled:
            return posterior_transform(posterior=posterior, X=X)
        return posterior

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **_: Any
    ) -> Self:
        """Return a model that has also seen ``Y`` (…, k, 1) at ``X`` (…, k, d), with no refit."""
        warped = self._unit.transform(self._sign * Y)
        noise = None if noise is None else self._warped_noise(noise, warped)
        unit = self._unit.condition_on_observations(self._features(X), warped, noise)
        return type(self)(unit, self._sign, self._ends, self._encode, self.input_names)

    def _warped_noise(self, variances: Tensor, warped: Tensor) -> Tensor:
        above, below = (self._unit.untransform(warped + step) for step in (1e-4, -1e-4))
        return variances * (2e-4 / (above - below)) ** 2

    def _features(self, X: Tensor) -> Tensor:
        if X.ndim < 2 or X.shape[-1] != len(self.input_names):
            raise ValueError(
                f"X needs rows with a column for each of {self.input_names}, but has shape "
                f"{tuple(X.shape)}"
            )
        flat = X.double().reshape(-1, X.shape[-1])
        features, slopes, columns = self._encode(array(flat))
        moves = tensor(slopes, X.device) * (flat - flat.detach())[:, columns]
        return (tensor(features, X.device) + moves).reshape(*X.shape[:-1], -1)
