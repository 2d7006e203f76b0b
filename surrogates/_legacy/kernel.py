"""The covariance of the aligned surrogate in model formats 1 to 3.

A point has ``z``, its ordered solution features less their shift, and ``context``:
its solution choices and its task.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from pmto.surrogates._base import LOG2_E, ArrayOrTensor, Mask, Rows, namespace


def log2_rbf(a: ArrayOrTensor, b: ArrayOrTensor) -> ArrayOrTensor:
    """Return ``−½‖a − b‖² log₂e`` for all pairs of rows, in one matrix product.

    Base 2, because torch's ``exp2`` takes a third of the time of its ``exp``.

    ``a`` is (…, n, d), ``b`` (…, k, d), and the result (…, n, k).
    """
    xp = namespace(a)
    half_a, half_b = (-0.5 * (v * v).sum(-1)[..., None] for v in (a, b))
    left = xp.concatenate([a, half_a, xp.ones_like(half_a)], -1) * LOG2_E
    return left @ xp.concatenate([b, xp.ones_like(half_b), half_b], -1).mT


def rbf(a: ArrayOrTensor, b: ArrayOrTensor) -> ArrayOrTensor:
    """Return ``exp(−½‖a − b‖²)``, (…, n, k), for ``a`` (…, n, d) and ``b`` (…, k, d)."""
    return namespace(a).exp2(log2_rbf(a, b))


def matern_parts(exponent: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
    """Return Matérn-5/2, and its derivative by ``−½ distance²``, from ``log2_rbf``.

    Both have the shape of ``exponent``.
    """
    xp = namespace(exponent)
    squared = xp.clip(exponent * (-10 / LOG2_E), 1e-30, None)
    root = xp.sqrt(squared)
    decay = xp.exp2(root * -LOG2_E)
    linear = (root + 1) * decay
    return linear + squared * decay / 3, linear * (5 / 3)


@dataclass(frozen=True)
class Kernel:
    """Hyperparameters, for V ordered solution features and C context features.

    A term whose variance is zero is skipped.
    """

    SAVED_AS: ClassVar = {
        "inverse_lengthscales": "rates",
        "varying_inverse_lengthscales": "varying_rates",
        "shift_inverse_lengthscales": "shift_rates",
    }

    inverse_lengthscales: ArrayOrTensor  # (V + C,), shared by the Matérn and RBF terms
    variances: (
        ArrayOrTensor  # Matérn, RBF, squares, quadratic, quadratic that varies with the context
    )
    varying_inverse_lengthscales: ArrayOrTensor  # (C,)
    shift_variances: ArrayOrTensor  # (V,), or empty if nothing is aligned
    shift_inverse_lengthscales: ArrayOrTensor  # (V, C)
    shift_ridges: ArrayOrTensor  # (V, C): one oblique direction along which each shift may vary
    reference: ArrayOrTensor  # (R, C): contexts over which every shift averages zero

    def map(self, convert: Callable[[Any], Any]) -> Kernel:
        return Kernel(*(convert(getattr(self, field.name)) for field in fields(self)))

    def scaled(self, z: ArrayOrTensor, context: ArrayOrTensor) -> ArrayOrTensor:
        """Join ``z`` (…, n, V) and ``context`` (…, n, C), centred and in lengthscales."""
        return (namespace(z).concatenate([z, context], -1) - 0.5) * self.inverse_lengthscales

    def shift_inputs(self, context: ArrayOrTensor) -> ArrayOrTensor:
        """Return each shift's view (V, …, n, C + 1) of ``context`` (…, n, C)."""
        centred = context - 0.5
        each = (slice(None), *[None] * (context.ndim - 1))
        along = (centred * self.shift_ridges[each]).sum(-1)[..., None]
        return namespace(context).concatenate(
            [centred * self.shift_inverse_lengthscales[each], along], -1
        )

    def latent(
        self,
        z: ArrayOrTensor,
        context: ArrayOrTensor,
        other_z: ArrayOrTensor,
        other_context: ArrayOrTensor,
    ) -> ArrayOrTensor:
        """Return the covariance (…, n, k) of ``h`` between all pairs.

        ``z`` is (…, n, V) and ``context`` (…, n, C). The others have k rows.
        """
        xp = namespace(z)
        matern, smooth, squares, quadratic, varying = self.variances.tolist()
        exponent = log2_rbf(self.scaled(z, context), self.scaled(other_z, other_context))
        total = smooth * xp.exp2(exponent) + 1
        if matern:
            total = total + matern * matern_parts(exponent)[0]
        if squares:
            total = total + (squares * square_basis(z)) @ square_basis(other_z).mT
            weight = quadratic
            if varying:
                inverse_lengthscales = self.varying_inverse_lengthscales
                weight = (
                    varying
                    * rbf(context * inverse_lengthscales, other_context * inverse_lengthscales)
                    + quadratic
                )
            total = total + (linear_basis(z) @ linear_basis(other_z).mT) ** 2 * weight
        return total

    def latent_variance(self, z: ArrayOrTensor) -> ArrayOrTensor:
        """Return the prior variance (…, n) of ``h`` at ``z`` (…, n, V)."""
        matern, smooth, squares, quadratic, varying = self.variances.tolist()
        k_quadratic = (quadratic + varying) * (linear_basis(z) ** 2).sum(-1) ** 2
        return 1 + matern + smooth + squares * (square_basis(z) ** 2).sum(-1) + k_quadratic

    def shift_views(self, context: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        """Return ``shift_inputs``, and what centring takes from the kernel for each row, (V, n).

        Adding a constant to a shift only moves ``h``. Left free, that constant absorbs the
        errors of the linearisation, and the iteration swings ever wider.

        ``context`` is (n, C), or has batch axes before those.
        """
        views, reference = self.shift_inputs(context), self.shift_inputs(self.reference)
        each = (slice(None), *[None] * (context.ndim - 2))
        overall = rbf(reference, reference).mean((1, 2))[each][..., None]
        return views, rbf(views, reference[each]).mean(-1) - overall / 2

    def covariance(self, a: Points, b: Points) -> ArrayOrTensor:
        """Return the linearised model's covariance (…, n, k) between n points and k points."""
        total = self.latent(a.z, a.context, b.z, b.context)
        if len(self.shift_variances):
            (views_a, less_a), (views_b, less_b) = map(self.shift_views, (a.context, b.context))
            for v, variance in enumerate(self.shift_variances):
                centred = (
                    rbf(views_a[v], views_b[v]) - less_a[v][..., None] - less_b[v][..., None, :]
                )
                total = (
                    total
                    + centred * (variance * a.slopes[..., v, None]) * b.slopes[..., None, :, v]
                )
        return total

    def variance(self, points: Points) -> ArrayOrTensor:
        total = self.latent_variance(points.z)
        if len(self.shift_variances):
            kept = 1 - 2 * namespace(total).moveaxis(self.shift_views(points.context)[1], 0, -1)
            total = total + (points.slopes**2 * self.shift_variances * kept).sum(-1)
        return total


def linear_basis(z: ArrayOrTensor) -> ArrayOrTensor:
    """Return 1 and the centred ``z`` (…, V), scaled to a length that does not grow with V."""
    xp = namespace(z)
    ones = xp.ones_like(z.sum(-1)[..., None])
    return xp.concatenate([ones, (2 * z - 1) * (2 / max(z.shape[-1], 2)) ** 0.5], -1)


def square_basis(z: ArrayOrTensor) -> ArrayOrTensor:
    """Return 1, the centred ``z`` (…, V) and its squares: (…, 2V + 1)."""
    xp = namespace(z)
    return xp.concatenate([xp.ones_like(z.sum(-1)[..., None]), 2 * z - 1, (2 * z - 1) ** 2], -1)


@dataclass(frozen=True)
class Points:
    """Where the model is linearised: ``z`` (n, V), ``context`` (n, C), and ``slopes`` (n, V)."""

    z: ArrayOrTensor
    context: ArrayOrTensor
    slopes: ArrayOrTensor

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, rows: slice | Rows | Mask) -> Points:
        return self.map(lambda array: array[rows])

    def map(self, convert: Callable[[Any], Any]) -> Points:
        return Points(convert(self.z), convert(self.context), convert(self.slopes))
