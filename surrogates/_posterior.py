"""The GP conditioned on its data."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pmto.surrogates._evidence import RELATIVE_JITTER
from pmto.surrogates._kernel import Kernel, Points, rbf
from pmto.surrogates._surface import Surface
from pmto.surrogates._torch import array, cholesky, tensor, whiten
from pmto.surrogates._warp import Array
from pmto.surrogates._x import X

BASIS_ROWS = X.get("basis", 900)
BLOCK_ROWS = 128


def basis_rows(count: int) -> Array:
    """All rows up to ``BASIS_ROWS``; beyond that, so many spread evenly over the run."""
    return np.linspace(0, count - 1, min(count, BASIS_ROWS)).round().astype(np.intp)


class Posterior:
    """An exact GP on the basis rows; other rows act through the basis (FITC).

    With one row more than the basis, the model is thus all but the exact one.
    """

    def __init__(
        self, kernel: Kernel, points: Points, targets: Array, noise: Array, device: str
    ) -> None:
        self.kernel, self.device = kernel, device
        self.on_device = kernel.map(self.tensor)
        self.rows = basis_rows(len(points))
        self.points, self.targets = points, targets
        self.basis = points[self.rows].map(self.tensor)
        jitter = RELATIVE_JITTER * len(self.rows) * kernel.variance(points)
        self.noise = noise + jitter
        matrix = self.cross(self.basis)
        self.exact = len(points) == len(self.rows)
        matrix.diagonal().add_(self.tensor(self.noise if self.exact else jitter[self.rows]))
        self.factor = cholesky(matrix)
        if self.exact:
            whitened = whiten(self.factor, self.tensor(targets)[:, None])
            self.misfit = 0.5 * float(whitened.square().sum())
            self.complexity = float(self.factor.diagonal().log().sum())
        else:
            whitened = self._absorb_all_rows()
        self.weights = torch.linalg.solve_triangular(self.factor.T, whitened, upper=True)[:, 0]
        self.surface = Surface(kernel, points[self.rows], array(self.weights))

    def tensor(self, values: Array) -> Tensor:
        return tensor(values, self.device)

    def cross(self, points: Points) -> Tensor:
        """Prior covariance of points with the basis, built in blocks that fit the cache."""
        starts = range(0, len(points), BLOCK_ROWS)
        blocks = (points[start : start + BLOCK_ROWS] for start in starts)
        return torch.cat([self.on_device.covariance(block, self.basis) for block in blocks])

    def _absorb_all_rows(self) -> Tensor:
        points = self.points.map(self.tensor)
        loadings = whiten(self.factor, self.cross(points).T)
        unexplained = self.on_device.variance(points) - loadings.square().sum(0)
        self._spread = (unexplained.clamp_min(0) + self.tensor(self.noise)).sqrt()
        self._loadings = loadings.div_(self._spread)
        precision = loadings @ loadings.T
        precision.diagonal().add_(1)
        self.inner = cholesky(precision)
        scaled = self.tensor(self.targets) / self._spread
        whitened = torch.cholesky_solve((loadings @ scaled)[:, None], self.inner)
        self._residuals = scaled - (loadings.T @ whitened)[:, 0]
        self.misfit = 0.5 * float(self._residuals.square().sum() + whitened.square().sum())
        self.complexity = float(self.inner.diagonal().log().sum() + self._spread.log().sum())
        return whitened

    def explained(self, cross: Tensor) -> tuple[Tensor, Tensor]:
        """Return A and B such that the posterior covariance is the prior's − AᵀA + BᵀB."""
        loadings = whiten(self.factor, cross.mT)
        return loadings, loadings[..., :0, :] if self.exact else whiten(self.inner, loadings)

    def reduce(self, prior: Tensor, cross: Tensor) -> Tensor:
        """Return posterior variances from prior ones and covariances with the basis."""
        removed, returned = self.explained(cross)
        return (prior - removed.square().sum(-2) + returned.square().sum(-2)).clamp_min(1e-18)

    def variance(self, points: Points) -> Array:
        on_device = points.map(self.tensor)
        return array(self.reduce(self.on_device.variance(on_device), self.cross(on_device)))

    def shift_spread(self, context: Array) -> Array:
        """Return the standard deviation of each shift, shape (n, V)."""
        spread = np.zeros((len(context), self.points.z.shape[1]))
        views = self.on_device.shift_inputs(self.tensor(context))
        basis_views = self.on_device.shift_inputs(self.basis.context)
        for v, variance in enumerate(self.on_device.shift_variances):
            cross = variance * rbf(views[v], basis_views[v]) * self.basis.slopes[:, v]
            spread[:, v] = array(self.reduce(variance, cross).sqrt())
        return spread

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each row's error when predicted from the others, and that error's variance."""
        if self.exact:
            precision = torch.cholesky_inverse(self.factor).diagonal()
            return array(self.weights / precision), array(1 / precision)
        kept = (1 - whiten(self.inner, self._loadings).square().sum(0)).clamp_min(1e-12)
        return array(self._residuals * self._spread / kept), array(self._spread**2 / kept)
