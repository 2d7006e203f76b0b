"""Results that only bound the truth, such as an overshoot that stops at 0, or a failure.

Expectation propagation replaces each by a Gaussian *site*: a made-up result with its own noise
(Rasmussen and Williams, Gaussian Processes for Machine Learning, section 3.6). If all results
are of this kind, that is the probit classifier.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from pmto.surrogates._base import Array
from pmto.surrogates._gp.additive_likelihood import inverted

SWEEPS, DAMPING = 7, 0.7  # All sites are updated at once, which overshoots unless damped.
WEAKEST_SITE = 1e-5  # As a share of the precision that the other rows give.


def sites(covariance: Array, bounds: Array, sides: Array) -> tuple[Array, Array]:
    """Return how far each row's site lies from its bound, and the site's variance.

    ``covariance`` (n, n) includes the noise. ``sides`` (n,) is 1 where the truth is at least
    ``bounds`` (n,), −1 where it is at most that, and 0 where it is just that.
    """
    rows = np.flatnonzero(sides)
    side, offsets, variances = sides[rows], 0.5 * sides, np.abs(sides).astype(np.float64)
    for _ in range(SWEEPS if len(rows) else 0):
        inverse = inverted(covariance + np.diag(variances))[0]
        precision = inverse.diagonal()[rows]
        gap = offsets[rows] - (inverse @ (bounds + offsets))[rows] / precision
        cavity = np.sqrt(np.maximum(1 / precision - variances[rows], 1e-12))
        z = np.clip(side * gap / cavity, -30, 30)
        hazard = np.exp(-0.5 * z**2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        shrink = np.clip(hazard * (hazard + z), WEAKEST_SITE, 1 - 1e-3)
        wanted_variances = cavity**2 * (1 - shrink) / shrink
        wanted_offsets = gap + side * cavity / (hazard + z)
        kept, taken = (1 - DAMPING) / variances[rows], DAMPING / wanted_variances
        offsets[rows] = (kept * offsets[rows] + taken * wanted_offsets) / (kept + taken)
        # Damped in logs, or a site that should fade would take many sweeps to do so.
        variances[rows] = variances[rows] ** (1 - DAMPING) * wanted_variances**DAMPING
    return offsets, variances
