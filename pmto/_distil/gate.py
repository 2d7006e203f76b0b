"""Polynomials that choose among options, by what a wrong choice costs."""

from __future__ import annotations

import numpy as np

from pmto.problems._definition import Mask
from pmto.problems._spaces import Array

RIDGE = 1e-8


def fit_gates(basis: Array, stakes: Array, steps: int = 150) -> Array:
    """Return coefficients (B, K) such that each row's highest score is of an option that is cheap.

    ``basis`` is (n, B), and ``stakes`` (n, K) says how bad each option is, with a 0 in each row.
    With ``s`` the scores, it minimises ``Σ stakes · log(1 + exp(s − s of the best))``, which is
    convex, and puts a border nearer to the side on which a mistake is cheap.
    """
    from scipy.optimize import minimize
    from scipy.special import expit

    if stakes.shape[1] == 1 or not stakes.any():
        return np.zeros((basis.shape[1], stakes.shape[1]))
    sizes, axes = np.linalg.eigh(basis.T @ basis / len(basis))
    whitener = axes / np.sqrt(np.abs(sizes) + 1e-6)
    white, best = basis @ whitener, (np.arange(len(basis)), stakes.argmin(axis=1))
    shares = stakes / stakes.sum()

    def objective(flat: Array) -> tuple[float, Array]:
        scores = white @ flat.reshape(len(sizes), -1)
        leads = scores - scores[best][:, None]
        slopes = shares * expit(leads)
        slopes[best] = -slopes.sum(axis=1)
        value = (shares * np.logaddexp(0, leads)).sum() + RIDGE * flat @ flat / 2
        # The logarithm keeps the search going as the classes come apart.
        return np.log(value), ((white.T @ slopes).ravel() + RIDGE * flat) / value

    start = np.zeros(len(sizes) * stakes.shape[1])
    found = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": steps})
    return np.asarray(whitener @ found.x.reshape(len(sizes), -1))


def fit_sign(basis: Array, is_positive: Mask, stakes: Array | float = 1.0) -> Array:
    """Return a polynomial (B,) that is above 0 in the marked rows, or a constant (1,)."""
    if is_positive.all() or not is_positive.any():
        return np.array([1.0 if is_positive.any() else -1.0])
    gates = fit_gates(basis, np.column_stack([is_positive * stakes, 1 - is_positive]))
    return gates[:, 1] - gates[:, 0]
