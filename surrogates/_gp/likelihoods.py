"""How results scatter around a GP's values. The likelihoods of a model add their variances.

An array for the n rows has shape (1, n), so that it broadcasts against a hyperparameter.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack
from scipy.special import log_ndtr

from pmto.surrogates._base import Array, ArrayOrTensor, cholesky

LARGEST_KNOWN_ERROR = 1e3  # In standard deviations of the results. Such a row says nothing.
SWEEPS, DAMPING = 7, 0.7  # All sites are updated at once, which overshoots unless damped.
WEAKEST_SITE = 1e-5  # As a share of the precision that the other rows give.


class Likelihood(Protocol):
    def site(self, slopes: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        """Return what is added to each warped result, and to its variance.

        ``slopes`` is the warp's derivative at each result.
        """


@dataclass(frozen=True)
class Noise:
    """A learned variance (1, levels) for each level, which ``members`` (levels, n) marks."""

    variances: ArrayOrTensor
    members: ArrayOrTensor

    def site(self, slopes: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        return 0.0, self.variances @ self.members


@dataclass(frozen=True)
class KnownNoise:
    """The standard ``errors`` that came with the results."""

    errors: ArrayOrTensor

    def site(self, slopes: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        return 0.0, (self.errors * slopes).clip(None, LARGEST_KNOWN_ERROR) ** 2


@dataclass(frozen=True)
class Bounds:
    """Results that only bound the truth, such as an overshoot that stops at 0, or a failure.

    Expectation propagation replaces each by a Gaussian *site*: a made-up result, ``offsets`` from
    the bound, with ``variances`` of its own (Rasmussen and Williams, Gaussian Processes for Machine
    Learning, section 3.6). If all results are of this kind, that is the probit classifier.

    ``sides`` is 1 where the truth is at least the bound, −1 where it is at most that, and else 0.
    """

    offsets: ArrayOrTensor
    variances: ArrayOrTensor

    def site(self, slopes: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        return self.offsets, self.variances

    @classmethod
    def matched(cls, gaps: Array, stds: Array, sides: Array) -> Bounds:
        """Return the sites of rows that the others put ``gaps`` above their bounds; all (n,)."""
        z = np.clip(sides * gaps / stds, -30, 30)
        hazard = np.exp(-0.5 * z**2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        shrink = np.clip(hazard * (hazard + z), WEAKEST_SITE, 1 - 1e-3)
        offsets, variances = gaps + sides * stds / (hazard + z), stds**2 * (1 - shrink) / shrink
        return cls(*np.abs(sides) * np.stack([offsets, variances])[:, None])

    @classmethod
    def propagated(cls, covariance: Array, bounds: Array, sides: Array) -> Bounds:
        """Find all sites together. ``covariance`` (n, n) includes the noise."""
        rows = np.flatnonzero(sides)
        offsets, variances = 0.5 * sides, np.abs(sides).astype(np.float64)
        for _ in range(SWEEPS):
            root = lapack.dtrtri(cholesky(covariance + np.diag(variances)).T)[0]
            precisions = np.square(root[rows]).sum(axis=1)
            gaps = offsets[rows] - root[rows] @ ((bounds + offsets) @ root) / precisions
            stds = np.sqrt(np.maximum(1 / precisions - variances[rows], 1e-12))
            wanted = cls.matched(gaps, stds, sides[rows])
            kept, taken = (1 - DAMPING) / variances[rows], DAMPING / wanted.variances[0]
            offsets[rows] = (kept * offsets[rows] + taken * wanted.offsets[0]) / (kept + taken)
            # Damped in logs, or a site that should fade would take many sweeps to do so.
            variances[rows] = variances[rows] ** (1 - DAMPING) * wanted.variances[0] ** DAMPING
        return cls(offsets[None], variances[None])


def summed_sites(
    likelihoods: list[Likelihood], slopes: ArrayOrTensor
) -> tuple[ArrayOrTensor, ArrayOrTensor]:
    (offsets, variances), *others = (likelihood.site(slopes) for likelihood in likelihoods)
    return sum((each[0] for each in others), offsets), sum((each[1] for each in others), variances)
