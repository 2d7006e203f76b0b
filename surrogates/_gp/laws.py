"""Looks for a simple law in an output: a sum, or a product of powers, of a few of its inputs.

A GP's hyperparameters seldom find one by gradient steps, since a law holds only once the warp, the
inputs' scale and their relevance are all right together. So a search by regression sets its priors.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import gammaln

from pmto.surrogates._base import Array
from pmto.surrogates._kernels import Logarithm

LEAST_UNEXPLAINED = 1e-7  # Round-off hides anything smaller.
SPARE_ROWS = 5  # A regression keeps so many degrees of freedom.
MOST_ROWS = 1000


@dataclass(frozen=True)
class Law:
    """The output, or its logarithm, is linear in the features or in their parameters' logarithms.

    ``slopes`` (D,) are those of the standardised output, and 0 for the features that are left
    out. ``unexplained`` is the share of its variance that is left.
    """

    logs_inputs: bool
    logs_output: bool
    slopes: Array
    unexplained: float


def find_law(inputs: Array, values: Array, ratios: Array) -> Law:
    """``ratios`` (D,) is each positive range's upper end over its lower, and else 1."""
    inputs, values, laws = inputs[:MOST_ROWS], values[:MOST_ROWS], []
    may_log = [(ratios > 1).any(), (values > 0).all() or (values < 0).all()]
    for logs_inputs, logs_output in product(*([False, True][: 1 + int(may)] for may in may_log)):
        features = Logarithm(ratios[None])(inputs)[0] if logs_inputs else inputs
        targets = np.log(np.abs(values)) if logs_output else values
        spread = max(float(targets.std()), 1e-300)
        slopes, unexplained, score = _forward_selection(features, targets / spread)
        jacobian = (len(values) - 1) * (np.log(spread) + logs_output * targets.mean())
        laws.append((score + jacobian, Law(logs_inputs, logs_output, slopes, unexplained)))
    return min(laws, key=lambda scored: scored[0])[1]


def _forward_selection(features: Array, targets: Array) -> tuple[Array, float, float]:
    """Add the most useful feature in turn, and stop where the evidence is highest.

    The evidence is that of Zellner's g-prior at its best g (Liang et al., JASA 2008), with all
    numbers of features equally likely. Returns the slopes, what is unexplained, and −log evidence.
    """
    (count, width), table = features.shape, np.column_stack([features, targets])
    table = table - table.mean(axis=0)
    gram, chosen, left = table.T @ table / count, [], []
    floor = 1e-9 * gram.diagonal()[:-1] + 1e-12
    for _ in range(min(width, count - 1 - SPARE_ROWS)):
        own = gram.diagonal()[:-1]
        gains = (own > floor) * gram[-1, :-1] ** 2 / np.maximum(own, floor)
        if not gains[best := int(gains.argmax())] or gram[-1, -1] < LEAST_UNEXPLAINED:
            break
        gram = gram - np.outer(gram[best], gram[best] / gram[best, best])
        chosen.append(best)
        left.append(max(gram[-1, -1], LEAST_UNEXPLAINED))
    sizes, shares = np.arange(1, len(left) + 1), np.array(left)
    spare = count - 1 - sizes
    g = np.maximum((1 - shares) / sizes * spare / shares - 1, 0)
    scores = ((count - 1) * np.log1p(g * shares) - spare * np.log1p(g)) / 2
    scores += gammaln(width + 1) - gammaln(sizes + 1) - gammaln(width - sizes + 1)
    slopes = np.zeros(width)
    if not (size := int(np.append(0, scores).argmin())):
        return slopes, 1.0, 0.0
    slopes[chosen[:size]] = np.linalg.lstsq(table[:, chosen[:size]], table[:, -1])[0]
    return slopes, left[size - 1] * (count - 1) / spare[size - 1], float(scores[size - 1])
