"""The term that lets a landscape slide with the context."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pmto.surrogates._base import ArrayOrTensor, blockwise
from pmto.surrogates._kernels.algebra import Differentiable, Term
from pmto.surrogates._kernels.terms import RBF


class Sloped(NamedTuple):
    """Rows as the V shifts see them. The last two have shape (…, V, n)."""

    context: Any
    slopes: ArrayOrTensor  # Times the shifts' standard deviations.
    centring: ArrayOrTensor  # What centring takes from the kernel, for each row.


@dataclass(frozen=True)
class Shifts(Term):
    """``Σ_v J_v J_v' k_v(c, c')``: the covariance of ``Σ_v J_v m_v(c)``, on rows ``[z, c, J]``.

    ``kernel`` is a batch of V, one for each shift. Each is centred, so that its shift averages zero
    over the contexts ``reference`` (R, C). A constant in a shift only moves the landscape. Left
    free, it absorbs the errors of the linearisation, and the iteration swings ever wider.
    """

    kernel: RBF
    variances: ArrayOrTensor  # (V, 1)
    reference: ArrayOrTensor

    @cached_property
    def _reference(self) -> tuple[Any, ArrayOrTensor]:
        embedded = self.kernel.embed(self.reference[..., None, :, :])
        overall = self.kernel.covariance(embedded, embedded)[0].mean((-2, -1))
        return embedded, overall[..., None] / 2

    def embed(self, inputs: ArrayOrTensor) -> Sloped:
        size = self.variances.shape[-2]
        slopes = inputs[..., -size:].mT * self.variances**0.5
        context, centring = self._seen(inputs[..., size:-size])
        return Sloped(context, slopes, centring)

    def _seen(self, context: ArrayOrTensor) -> tuple[Any, ArrayOrTensor]:
        embedded, (reference, half) = self.kernel.embed(context[..., None, :, :]), self._reference
        return embedded, self.kernel.covariance(embedded, reference)[0].mean(-1) - half

    def covariance(self, a: Sloped, b: Sloped) -> Differentiable:
        """A search follows the mean alone, so no pullback is needed."""
        plain = self.kernel.covariance(a.context, b.context)[0]
        total = (plain * (a.slopes[..., None] * b.slopes[..., None, :])).sum(-3)
        total = total - blockwise((a.slopes * a.centring).mT, b.slopes)
        return total - blockwise(a.slopes.mT, b.slopes * b.centring), None

    def mean(self, context: ArrayOrTensor, basis: Sloped, weights: ArrayOrTensor) -> ArrayOrTensor:
        """Return the shifts (n, V) at ``context`` (n, C), for ``weights`` (1, B) or (n, B)."""
        embedded, centring = self._seen(context)
        centred = self.kernel.covariance(embedded, basis.context)[0] - basis.centring[:, None]
        pulls = (basis.slopes * -(self.variances**0.5))[:, None] * weights
        return ((centred * pulls).sum(-1) - centring * pulls.sum(-1)).mT
