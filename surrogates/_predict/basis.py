"""The rows on which a posterior is exact. They alone decide its covariances."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pmto.surrogates._base import Array, row_chunks, whitener
from pmto.surrogates._kernels import Term


@dataclass(frozen=True)
class Basis:
    """``points`` (…, B, F) are rows as the kernel takes them, with ``noise`` variances (…, B)."""

    kernel: Term
    points: Array
    noise: Array

    def __len__(self) -> int:
        return self.points.shape[-2]

    def __reduce__(self) -> tuple[Any, ...]:
        """What is cached holds functions, which cannot be pickled."""
        return Basis, (self.kernel, self.points, self.noise)

    @cached_property
    def embedded(self) -> Any:
        return self.kernel.embed(self.points)

    @cached_property
    def whitener(self) -> Array:
        """(B, B). It is rebuilt on loading, since it would make a file many times larger."""
        return whitener(self.covariance())

    def covariance(self) -> Array:
        """Return (B, B), with the noise."""
        return _covariance(self.kernel, self.points, self.embedded, len(self)) + np.diag(self.noise)

    def solve(self, targets: Array) -> Array:
        """Return the weights (1, B) that fit ``targets`` (B,)."""
        return (self.whitener @ (targets @ self.whitener))[None]

    @cached_property
    def precisions(self) -> Array:
        """(B,): one over the variance of each row's result, given all the others."""
        return np.square(self.whitener).sum(axis=1)

    def prior_variance(self, points: Array) -> tuple[Array, Array | float]:
        """Return it (…, n) at ``points`` (n, F), and its gradient (…, n, F)."""
        if not (varying := self.kernel.varying):
            return self._constant_variance, 0.0
        variances, gradients = varying.diagonal(points[(None,) * (self.points.ndim - 2)])
        return self._constant_variance + variances, gradients

    @cached_property
    def _constant_variance(self) -> Array:
        first, varying = self.points[..., :1, :], self.kernel.varying
        return (self.kernel(first) - (varying(first) if varying else 0))[..., 0]

    def joint(self, points: Array) -> Joint:
        cross = _covariance(self.kernel, points, self.embedded, len(self))
        return Joint(self, points, cross @ self.whitener)

    def extended(self, points: Array, noise: float) -> Basis:
        """Return the basis with further ``points`` (q, F)."""
        noises = np.append(self.noise, np.full(len(points), noise))
        return Basis(self.kernel, np.vstack([self.points, points]), noises)


def _covariance(kernel: Term, points: Array, embedded: Any, count: int) -> Array:
    """Return (n, count), in parts that stay in the processor's cache."""
    parts = (kernel.embed(points[part]) for part in row_chunks(len(points), count))
    return np.vstack([kernel.covariance(part, embedded)[0] for part in parts])


@dataclass(frozen=True)
class Joint:
    """The posterior at n ``points``, ready for covariances."""

    basis: Basis
    points: Array  # (n, F)
    whitened: Array  # (n, B)

    def __getitem__(self, rows: slice) -> Joint:
        return Joint(self.basis, self.points[rows], self.whitened[rows])

    @cached_property
    def embedded(self) -> Any:
        return self.basis.kernel.embed(self.points)

    def covariance(self, other: Joint) -> Array:
        prior = _covariance(self.basis.kernel, self.points, other.embedded, len(other.points))
        return prior - self.whitened @ other.whitened.T

    def variance(self) -> Array:
        explained = np.square(self.whitened).sum(axis=1)
        return np.maximum(self.basis.prior_variance(self.points)[0] - explained, 0)
