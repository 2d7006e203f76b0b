"""The GP conditioned on its data."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pmto.surrogates._base import Array, Rows
from pmto.surrogates._gp.marginal_likelihood import RELATIVE_JITTER
from pmto.surrogates._gp.torch_utils import array, cholesky, tensor, whiten
from pmto.surrogates._predict import Kernel, Points, PosteriorMean, rbf

MOST_INDUCING_POINTS, EVEN_UP_TO = 900, 3000
BLOCK_ROWS = 192
ABSORBED_ROWS = 1024


def even_rows(count: int, most: int = MOST_INDUCING_POINTS) -> Rows:
    """All rows up to ``most``; beyond that, so many spread evenly over the run."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def inducing_rows(count: int) -> Rows:
    """Rows from the whole run, of which the early ones never thin out beyond a point.

    Only they fill the space. Without them, the mean grows false minima away from the valley.
    """
    rows = even_rows(min(count, EVEN_UP_TO))
    later = max(count - EVEN_UP_TO, 0) * np.linspace(0, 1, len(rows)) ** 3
    return rows + later.round().astype(np.intp)


class Posterior:
    """The GP given ``targets`` (n,) with ``noise`` variances (n,). It is exact on few rows.

    On many, a subset are the inducing points of FITC (Snelson and Ghahramani, 2006): each row's
    covariance with the others passes through them, and what that leaves of its variance joins its
    noise. With one row more than the inducing points, the model is thus all but the exact one.
    """

    def __init__(
        self, kernel: Kernel, points: Points, targets: Array, noise: Array, device: str
    ) -> None:
        self.kernel, self.device = kernel, device
        self.on_device = kernel.map(self.tensor)
        self.rows = inducing_rows(len(points))
        self.points, self.targets = points, targets
        self.inducing_points = points[self.rows].map(self.tensor)
        jitter = RELATIVE_JITTER * len(self.rows) * kernel.variance(points)
        self.noise = noise + jitter
        matrix = self.cross(self.inducing_points)
        self.exact = len(points) == len(self.rows)
        matrix.diagonal().add_(self.tensor(self.noise if self.exact else jitter[self.rows]))
        self.factor = cholesky(matrix)
        if self.exact:
            whitened = whiten(self.factor, self.tensor(targets)[:, None])
        else:
            whitened = self._absorb_all_rows()
        self._whitened = whitened
        self.weights = torch.linalg.solve_triangular(self.factor.T, whitened, upper=True)[:, 0]
        self.mean = PosteriorMean(kernel, points[self.rows], array(self.weights))

    @property
    def data_fit(self) -> float:
        """``½ rᵀK⁻¹r``, for an exact posterior."""
        return 0.5 * float(self._whitened.square().sum())

    @property
    def half_logdet(self) -> float:
        """``½ log det K``, for an exact posterior."""
        return float(self.factor.diagonal().log().sum())

    def tensor(self, values: Array) -> Tensor:
        return tensor(values, self.device)

    def cross(self, points: Points) -> Tensor:
        """Return the prior covariance (n, U) with the inducing points, in cache-sized blocks."""
        starts = range(0, len(points), BLOCK_ROWS)
        blocks = (points[start : start + BLOCK_ROWS] for start in starts)
        return torch.cat(
            [self.on_device.covariance(block, self.inducing_points) for block in blocks]
        )

    def _loadings(self) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Yield blocks of n rows: loadings (U, n) and targets (n,) over a std (n,), and that."""
        for start in range(0, len(self.points), ABSORBED_ROWS):
            rows = slice(start, start + ABSORBED_ROWS)
            points = self.points[rows].map(self.tensor)
            loadings = whiten(self.factor, self.cross(points).T)
            unexplained = self.on_device.variance(points) - loadings.square().sum(0)
            std = (unexplained.clamp_min(0) + self.tensor(self.noise[rows])).sqrt()
            yield loadings.div_(std), self.tensor(self.targets[rows]) / std, std

    def _absorb_all_rows(self) -> Tensor:
        precision = torch.eye(len(self.rows)).to(self.factor)
        pull = torch.zeros_like(precision[0])
        for loadings, targets, _ in self._loadings():
            precision.addmm_(loadings, loadings.T)
            pull.addmv_(loadings, targets)
        self.inner = cholesky(precision)
        return torch.cholesky_solve(pull[:, None], self.inner)

    def explained(self, cross: Tensor) -> tuple[Tensor, Tensor]:
        """Return A and B such that the posterior covariance is the prior's − AᵀA + BᵀB.

        ``cross`` (n, U) is as ``self.cross`` returns it. A and B are (U, n), but B is empty if the
        posterior is exact.
        """
        loadings = whiten(self.factor, cross.mT)
        return loadings, loadings[..., :0, :] if self.exact else whiten(self.inner, loadings)

    def reduce(self, prior: Tensor, cross: Tensor) -> Tensor:
        """Return posterior variances (n,) from ``prior`` ones (n,) and ``cross`` (n, U)."""
        removed, returned = self.explained(cross)
        return (prior - removed.square().sum(-2) + returned.square().sum(-2)).clamp_min(1e-18)

    def variance(self, points: Points) -> Array:
        on_device = points.map(self.tensor)
        return array(self.reduce(self.on_device.variance(on_device), self.cross(on_device)))

    def latent_std(self, z: Tensor, context: Tensor) -> Tensor:
        """Return the std (n,) of ``h`` at ``z`` (n, V) and ``context`` (n, C), differentiably."""
        cross = self.on_device.latent(
            z, context, self.inducing_points.z, self.inducing_points.context
        )
        return self.reduce(self.on_device.latent_variance(z), cross).sqrt()

    def _shift_terms(self, context: Array) -> Iterator[tuple[Tensor, Tensor, Tensor, Tensor]]:
        """Yield for each shift: its variance, its ``shift_views``, and its cross covariance.

        ``context`` is (n, C).
        """
        if not len(self.kernel.shift_variances):
            return
        views, less = self.on_device.shift_views(self.tensor(context))
        inducing_views, inducing_less = self.on_device.shift_views(self.inducing_points.context)
        for v, variance in enumerate(self.on_device.shift_variances):
            centred = rbf(views[v], inducing_views[v]) - less[v, :, None] - inducing_less[v]
            yield (
                variance,
                views[v],
                less[v],
                variance * centred * self.inducing_points.slopes[:, v],
            )

    def shift_std(self, context: Array) -> Array:
        """Return the standard deviation (n, V) of each shift at ``context`` (n, C)."""
        std = np.zeros((len(context), self.points.z.shape[1]))
        for v, (variance, _, less, cross) in enumerate(self._shift_terms(context)):
            std[:, v] = array(self.reduce(variance * (1 - 2 * less), cross).sqrt())
        return std

    def shift_covariance(self, context: Array) -> Array:
        """Return the shifts' covariance (n, n) at ``context`` (n, C), summed over the variables."""
        total = np.zeros((len(context), len(context)))
        for variance, view, less, cross in self._shift_terms(context):
            removed, returned = self.explained(cross)
            prior = variance * (rbf(view, view) - less - less[:, None])
            total += array(prior - removed.T @ removed + returned.T @ returned)
        return total

    def kriging_believer(self, inputs: Array) -> Posterior:
        """Take pending ``inputs`` (q, D) as observed at their mean: only the variance shrinks.

        The name is from Ginsbourger, Le Riche and Carraro (2010).
        """
        if not len(inputs):
            return self
        mean, new = self.mean.linearise(inputs)
        shifts = inputs[:, : new.z.shape[1]] - new.z
        targets = np.concatenate([self.targets, mean - (new.slopes * shifts).sum(axis=1)])
        noise = np.concatenate([self.noise, np.full(len(new), self.noise.min())])
        return Posterior(self.kernel, self.points + new, targets, noise, self.device)

    @cached_property
    def loo_residuals(self) -> tuple[Array, Array]:
        """Each row's error (n,) when predicted from the others, and that error's variance (n,)."""
        if self.exact:
            precision = torch.cholesky_inverse(self.factor).diagonal()
            return array(self.weights / precision), array(1 / precision)
        errors, variances = [], []
        for loadings, targets, std in self._loadings():
            kept = (1 - whiten(self.inner, loadings).square().sum(0)).clamp_min(1e-12)
            errors.append((targets - self._whitened[:, 0] @ loadings) * std / kept)
            variances.append(std**2 / kept)
        return array(torch.cat(errors)), array(torch.cat(variances))
