"""What a search needs of a fitted GP, on its warped scale: moments, covariances and draws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pmto.surrogates._base import Array, Rows, blockwise, row_chunks, whitener
from pmto.surrogates._predict.fidelities import Fidelities

# A draw is pinned at its points only this tightly, as a share of the variance there. Tighter, and
# close points would make it swing between them.
DRAW_SLACK = 0.01


class Moments(NamedTuple):
    mean: Array  # (n,)
    std: Array  # (n,), without the noise
    mean_gradient: Array  # (n, V)
    std_gradient: Array  # (n, V)


# Takes ordered features (n, V), and the numbers of the contexts that they belong to.
MomentsAt = Callable[[Array, Rows], Moments]
# Takes contexts (n, C), and for each the number of its draw.
Draws = Callable[[Array, Rows], MomentsAt]


@dataclass(frozen=True)
class LatentGP(ABC):
    """A GP conditioned on B basis rows. Inputs have shape (n, V + C).

    All that it predicts is of the true level, unless levels are given.
    """

    row_noise: Array  # (B,): variances
    row_levels: Rows  # (B,)
    fidelities: Fidelities

    @property
    def noise(self) -> float:
        """The variance that one more true result would have."""
        return float(self.fidelities.noise[0])

    @property
    @abstractmethod
    def n_ordered(self) -> int: ...

    @property
    @abstractmethod
    def basis(self) -> Any:
        """The basis rows, as ``embed`` returns points."""

    @abstractmethod
    def embed(self, inputs: Array) -> Any:
        """Return points in the form that the kernel takes."""

    @abstractmethod
    def mean(self, inputs: Array) -> Array:
        """Return shape (n,)."""

    @abstractmethod
    def prior_covariance(self, a: Any, b: Any) -> Array:
        """Return shape (len(a), len(b))."""

    @abstractmethod
    def prior_variance(self, points: Any) -> Array:
        """Return shape (len(points),)."""

    @abstractmethod
    def predict(self, inputs: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation, each (n,). No row affects another."""

    @abstractmethod
    def fix_context(self, context: Array) -> MomentsAt:
        """Prepare a search at each row of ``context`` (n, C)."""

    @abstractmethod
    def _perturbed(self, inputs: Array, weights: Array) -> Draws:
        """Add to the mean S sums of kernels, with ``weights`` (S, B + n) on basis and inputs."""

    def carry(self, x: Array, context: Array, to: Array) -> Array:
        """Return the solutions (n, V) that are to the contexts ``to`` what ``x`` is to its own."""
        return x

    @cached_property
    def row_whitener(self) -> Array:
        """(B, B). It is rebuilt on loading, since it would make a file many times larger."""
        prior = self.chunked_covariance(self.basis, self.basis)
        prior = self.fidelities.coupled(prior, self.row_levels, self.row_levels)
        return whitener(prior + np.diag(self.row_noise))

    @cached_property
    def whitener(self) -> Array:
        """(B, B). It whitens the kernel between true points and the basis."""
        return self.row_whitener * self.fidelities.loadings[self.row_levels, None]

    def joint(self, inputs: Array, levels: Rows | None = None) -> Joint:
        points = self.embed(inputs)
        levels = np.zeros(len(inputs), dtype=np.intp) if levels is None else levels
        cross = self.chunked_covariance(points, self.basis)
        cross = self.fidelities.coupled(cross, levels, self.row_levels)
        return Joint(self, points, levels, cross @ self.row_whitener)

    def chunked_covariance(self, a: Any, b: Any) -> Array:
        """``prior_covariance``, in parts that stay in the processor's cache."""
        return np.vstack([self.prior_covariance(a[part], b) for part in row_chunks(len(a), len(b))])

    def draws(
        self, inputs: Array, count: int, rng: np.random.Generator, widening: float = 1
    ) -> Draws:
        """Return ``count`` smooth functions, each a posterior draw at ``inputs``.

        Away from those rows they return to the mean.
        """
        joint = self.joint(inputs)
        covariance = joint.covariance(joint)
        slack = DRAW_SLACK * np.maximum(covariance.diagonal(), self.row_noise.min())
        on_inputs = whitener(covariance + np.diag(slack)) @ rng.standard_normal(
            (len(inputs), count)
        )
        on_inputs *= widening
        on_basis = -self.whitener @ (joint.whitened.T @ on_inputs)
        return self._perturbed(inputs, np.vstack([on_basis, on_inputs]).T.copy())

    def _std(self, prior_variance: Array | float, cross: Array) -> tuple[Array, Array]:
        """Return standard deviations (n,) from covariances with the basis, and those whitened."""
        whitened = blockwise(cross, self.whitener)
        variance = prior_variance - np.square(whitened).sum(axis=1)
        return np.sqrt(np.maximum(variance, 1e-3 * self.row_noise.min())), whitened


@dataclass(frozen=True)
class Joint:
    """The posterior at n points, ready for covariances."""

    gp: LatentGP
    points: Any
    levels: Rows  # (n,)
    whitened: Array  # (n, B)

    def covariance(self, other: Joint) -> Array:
        prior = self.gp.chunked_covariance(self.points, other.points)
        prior = self.gp.fidelities.coupled(prior, self.levels, other.levels)
        return prior - self.whitened @ other.whitened.T

    def covariance_with(self, row: int) -> Array:
        alone = slice(row, row + 1)
        return Joint(
            self.gp, self.points[alone], self.levels[alone], self.whitened[alone]
        ).covariance(self)[0]

    def variance(self) -> Array:
        explained = np.square(self.whitened).sum(axis=1)
        prior = self.gp.fidelities.variance(self.gp.prior_variance(self.points), self.levels)
        return np.maximum(prior - explained, 0)
