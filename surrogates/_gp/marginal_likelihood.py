"""The marginal likelihood of the linearised model, with its gradient written out.

Autograd would keep and revisit a dozen n × n temporaries for each term. Here
every term's gradient is one elementwise product and one thin matrix product.

The loss, with w' the warp's derivative at each cost, is::

    L = ½ rᵀK⁻¹r + ½ log det K − Σ log w' − log p(θ)

Since d(K⁻¹) = −K⁻¹ dK K⁻¹ and d log det K = tr(K⁻¹ dK), with the ``sensitivity`` G = K⁻¹ − ααᵀ::

    dL = ½ Σ G ∘ dK + αᵀ dr − Σ d log w' − d log p(θ)

1. A term s·B of K gives ∂L/∂log s = ½ s Σ G ∘ B. For the noise, B is the identity.
2. A stationary term is κ(−½‖uᵢ − uⱼ‖²) on scaled inputs u. With A = G ∘ κ', the derivative of
   Σ G ∘ κ by uᵢ is 2 Σⱼ Aᵢⱼ (uⱼ − uᵢ), which ``pullback`` takes from one product A [1, u].
   For the RBF, κ' = κ. A column of u is proportional to its inverse lengthscale, so the
   derivative by the log of that is the column's sum of ½ u ∘ ``pullback``. A ridge's column is
   linear in the ridge, so there the centred context takes the place of u.
3. A shift adds aaᵀ ∘ (B − b1ᵀ − 1bᵀ), where a = √s Jᵥ, B is its RBF kernel, and
   b = B1/n − 1ᵀB1/2n² centres it. The first part is as in 2, with A = G ∘ aaᵀ ∘ B. The rest adds
   −2 gᵀb to Σ G ∘ K, where g = a ∘ Ga. That equals Σ B ∘ (e1ᵀ + 1eᵀ) for e = (mean(g)/2 − g)/n,
   so it is as in 2 again, with those weights (``_centring_pullback``).
4. The warp changes r and w', and scales row i of J as it does w'ᵢ. So ∂L/∂log w'ᵢ is −1 plus the
   sum of row i of G ∘ (the shifts' terms). Only dr and d log w' are taken by forward
   differences, which need no matrix.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pmto.surrogates._base import Array, Rows
from pmto.surrogates._gp.hyperparameters import HyperparameterSpace
from pmto.surrogates._gp.torch_utils import array, cholesky, tensor
from pmto.surrogates._predict import (
    Points,
    Warp,
    linear_basis,
    log2_rbf,
    matern_parts,
    square_basis,
)

RELATIVE_JITTER = 1e-13


def safe_rbf(inputs: Tensor) -> Tensor:
    """Return the RBF kernel (…, n, n) among ``inputs`` (…, n, d)."""
    # The floor keeps subnormal numbers, which are very slow, out of the products.
    return log2_rbf(inputs, inputs).clamp_min_(-200).exp2_()


def pullback(weights: Tensor, inputs: Array, scales: Array) -> tuple[Array, Array]:
    """For ``A = weights ∘ scales scalesᵀ``, return its row sums (…, n) and ``∂ΣA/∂inputs``.

    ``A`` is taken to depend on ``inputs`` (…, n, d) as an RBF kernel does. ``weights`` is (…, n,
    n), and ``scales`` (…, n, 1).
    """
    columns = np.concatenate([scales, scales * inputs], axis=-1)
    products = scales * array(weights @ tensor(columns, weights.device))
    sums = products[..., :1]
    return sums[..., 0], 2 * (products[..., 1:] - sums * inputs)


def _centring_pullback(k_rbf: Tensor, inputs: Array, pulls: Array) -> tuple[Array, Array]:
    """As ``pullback``, for what centring adds: step 3 above, with ``pulls`` (V, n, 1) for g.

    ``k_rbf`` is (V, n, n), and ``inputs`` (V, n, C + 1).
    """
    e = (pulls.mean(axis=1, keepdims=True) / 2 - pulls) / pulls.shape[1]
    columns = np.concatenate([np.ones_like(e), inputs], axis=-1)
    both = array(k_rbf @ tensor(np.concatenate([columns, e * columns], axis=-1), k_rbf.device))
    plain, weighted = np.split(both, 2, axis=-1)
    products = e * plain + weighted
    return products[..., 0], 2 * (products[..., 1:] - products[..., :1] * inputs)


@dataclass(frozen=True)
class NegLogPosterior:
    """The negative log posterior of the hyperparameters, on ``rows`` of the data.

    ``points.slopes`` are on the scale of ``warp``, and follow it as it changes.
    """

    space: HyperparameterSpace
    costs: Array
    warp: Warp
    points: Points
    shifts: Array
    extra_noise: Array
    device: str

    def targets(self, theta: Array, rows: Rows) -> tuple[Array, Array, Array]:
        """Return r (n,), J (n, V) and log w' (n,) under ``theta`` (p,), for ``rows`` (n,)."""
        warp = self.warp.reshaped(self.costs, *self.space.warp_shape(theta))
        costs = self.costs[rows]
        log_slope = warp.log_slope(costs)
        slopes = self.points.slopes[rows] * np.exp(log_slope - self.warp.log_slope(costs))[:, None]
        shifts = self.shifts[rows] - self.shifts[rows].mean(axis=0)
        return warp(costs) - (slopes * shifts).sum(axis=1), slopes, log_slope

    def __call__(self, theta: Array, rows: Rows) -> tuple[float, Array]:
        """Return the loss at ``theta`` (p,) on ``rows`` (n,), and its gradient (p,)."""
        space, device = self.space, self.device
        kernel = space.kernel(theta, self.points.context[rows])
        matern, smooth, squares, quadratic, varying = kernel.variances.tolist()
        z, context = self.points.z[rows], self.points.context[rows]
        targets, slopes, log_slope = self.targets(theta, rows)

        scaled = kernel.scaled(z, context)
        exponent = log2_rbf(*[tensor(scaled, device)] * 2)
        k_rbf = exponent.clamp_min(-200).exp2_()
        matrix = k_rbf * smooth
        matrix += 1
        if matern:
            rough, rough_derivative = matern_parts(exponent)
            matrix.add_(rough, alpha=matern)
            basis, linear = tensor(square_basis(z), device), tensor(linear_basis(z), device)
            k_quadratic = (linear @ linear.T).square_()
            matrix.addmm_(basis, basis.T, alpha=squares).add_(k_quadratic, alpha=quadratic)
        if varying:
            varied = context * kernel.varying_inverse_lengthscales
            k_varying = safe_rbf(tensor(varied, device)).mul_(k_quadratic)
            matrix.add_(k_varying, alpha=varying)
        if space.spec.aligned:
            views = kernel.shift_inputs(context)
            scales = (slopes * np.sqrt(kernel.shift_variances)).T[:, :, None]
            k_shifts = safe_rbf(tensor(views, device))
            for k_shift, scale in zip(k_shifts, tensor(scales, device), strict=True):
                matrix.addcmul_(k_shift * scale, scale.T)
            # The shifts are centred on these very rows, which takes off a term of low rank.
            means = array(k_shifts.mean(2, keepdim=True))
            less = scales * (means - means.mean(axis=1, keepdims=True) / 2)
            left = tensor(np.concatenate([less, scales])[..., 0], device)
            matrix.addmm_(left.T, left.roll(len(less), 0), alpha=-1)
        diagonal = matrix.diagonal()
        diagonal *= 1 + RELATIVE_JITTER * len(rows)
        diagonal += tensor(space.noise(theta) + self.extra_noise[rows], device)

        factor = cholesky(matrix)
        weights = torch.cholesky_solve(tensor(targets, device)[:, None], factor)[:, 0]
        loss, gradient = space.neg_log_prior(theta)
        loss += 0.5 * float(array(weights) @ targets) - log_slope.sum()
        loss += float(factor.diagonal().log().sum())

        # The loss changes with the covariance by ½ Σ sensitivity ∘ dK.
        sensitivity = torch.cholesky_inverse(factor).mT.addr_(weights, weights, alpha=-1)
        flat, ones = sensitivity.reshape(-1), np.ones((len(rows), 1))
        by_variance = space.part(gradient, "variances")
        space.part(gradient, "noise")[0] += 0.5 * space.noise(theta) * float(sensitivity.trace())
        by_variance[1] += 0.5 * smooth * float(flat @ k_rbf.view(-1))
        pull = k_rbf.mul_(smooth)
        if matern:
            pull.add_(rough_derivative, alpha=matern)
            by_variance[0] += 0.5 * matern * float(flat @ rough.view(-1))
            by_variance[2] += 0.5 * squares * float(((sensitivity @ basis) * basis).sum())
            by_variance[3] += 0.5 * quadratic * float(flat @ k_quadratic.view(-1))
        _, by_input = pullback(pull.mul_(sensitivity), scaled, ones)
        space.part(gradient, "inverse_lengthscales")[:] += 0.5 * (by_input * scaled).sum(axis=0)
        if varying:
            sums, by_input = pullback(k_varying.mul_(sensitivity), varied, ones)
            by_variance[4] += 0.5 * varying * sums.sum()
            space.part(gradient, "varying_inverse_lengthscales")[:] += (
                0.5 * varying * (by_input * varied).sum(0)
            )
        by_log_slope = -np.ones(len(rows))
        if space.spec.aligned:
            on_less, on_scales = np.split(array(left @ sensitivity)[..., None], 2)
            centring_sums, by_centring = _centring_pullback(k_shifts, views, scales * on_scales)
            sums, by_input = pullback(k_shifts.mul_(sensitivity), views, scales)
            by_log_slope += (sums - (less * on_scales + scales * on_less)[..., 0]).sum(axis=0)
            sums, by_input = sums + centring_sums, by_input + by_centring
            space.part(gradient, "shift_variances")[:] += 0.5 * sums.sum(axis=1)
            space.part(gradient, "shift_inverse_lengthscales")[:] += 0.5 * (by_input * views)[
                ..., :-1
            ].sum(1)
            space.part(gradient, "shift_ridges")[:] += 0.5 * by_input[..., -1] @ (context - 0.5)
        if space.spec.warped:
            for index in range(2):
                moved = theta.copy()
                space.part(moved, "warp")[index] += 1e-6
                moved_targets, _, moved_log_slope = self.targets(moved, rows)
                change = array(weights) @ (moved_targets - targets)
                change += by_log_slope @ (moved_log_slope - log_slope)
                space.part(gradient, "warp")[index] += change / 1e-6
        return loss, gradient
