"""What a kernel term and an input transform are, and how they are joined.

A hyperparameter is a field of its part: a ``Prior`` before a fit, and then an array. That array
has two trailing axes, (1, 1) for a number and (1, d) for one number a feature. Further axes in
front make a batch of kernels, which broadcasts against the inputs' own.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, ClassVar

from pmto.surrogates._base import ArrayOrTensor, Pullback, namespace

# An array, and its pullback. That is None if the array does not change with the ordered features.
Differentiable = tuple[ArrayOrTensor, Pullback | None]


class Part:
    """A part of a kernel, which model files hold under the name of its class."""

    SAVED_KIND: ClassVar[str]

    def __init_subclass__(cls) -> None:
        cls.SAVED_KIND = cls.__name__


def saved_kinds(base: type[Part] = Part) -> list[type[Part]]:
    """Return every class of part, for the reader of a file."""
    return [kind for child in base.__subclasses__() for kind in (child, *saved_kinds(child))]


class Transform(Part, ABC):
    @abstractmethod
    def __call__(self, inputs: ArrayOrTensor) -> Differentiable:
        """Map ``inputs`` (…, n, d) to features (…, n, f)."""


class Term(Part, ABC):
    """A covariance function. ``+`` and ``*`` join terms, and ``variance * term`` scales one."""

    __array_ufunc__ = None  # Lets an array on the left of * reach __rmul__.

    def embed(self, inputs: ArrayOrTensor) -> Any:
        """Do the work on ``inputs`` (…, n, d) that is the same whatever they are compared with."""
        return inputs

    @abstractmethod
    def covariance(self, a: Any, b: Any) -> Differentiable:
        """Return (…, n, m) for n and m embedded rows.

        The pullback takes weights (…, n, m), and returns the gradient (…, n, d) by the inputs of
        ``a``. Searches use it. Fits take their gradients from autograd.
        """

    @property
    def varying(self) -> Term | None:
        """The summands whose variance changes with the inputs. The others' is computed once."""
        return self

    def __call__(self, a: ArrayOrTensor, b: ArrayOrTensor | None = None) -> ArrayOrTensor:
        """Return the covariance (…, n, m) of inputs (…, n, d) with (…, m, d), or themselves."""
        embedded = self.embed(a)
        return self.covariance(embedded, embedded if b is None else self.embed(b))[0]

    def diagonal(self, inputs: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        """Return the variances (…, n), and their gradients (…, n, d) for arrays.

        ``inputs`` (…, n, d) needs as many batch axes as the hyperparameters have.
        """
        xp = namespace(inputs)
        alone = self.embed(xp.moveaxis(inputs, -2, 0)[..., None, :])
        value, pullback = self.covariance(alone, alone)
        half = xp.moveaxis(pullback(xp.ones_like(value))[..., 0, :], 0, -2) if pullback else 0
        return xp.moveaxis(value[..., 0, 0], 0, -1), 2 * half

    def on(self, *transforms: Transform) -> Term:
        """Return this term on inputs that have passed through ``transforms``, from the left."""
        return reduce(Transformed, reversed(transforms), self)

    def __add__(self, other: Term) -> Term:
        return Sum([*self.terms, other] if isinstance(self, Sum) else [self, other])

    def __mul__(self, other: Term) -> Term:
        return Product(self, other)

    def __rmul__(self, variance: ArrayOrTensor) -> Term:
        return Scaled(self, variance)


def _summed(pullbacks: Sequence[Pullback | None]) -> Pullback | None:
    present = [pullback for pullback in pullbacks if pullback]
    return (lambda weights: reduce(add, [each(weights) for each in present])) if present else None


@dataclass(frozen=True)
class Sum(Term):
    terms: Sequence[Term]

    @property
    def varying(self) -> Term | None:
        return Sum(parts) if (parts := [p for term in self.terms if (p := term.varying)]) else None

    def embed(self, inputs: ArrayOrTensor) -> Any:
        return [term.embed(inputs) for term in self.terms]

    def covariance(self, a: Any, b: Any) -> Differentiable:
        parts = [term.covariance(*rows) for term, *rows in zip(self.terms, a, b, strict=True)]
        return reduce(add, [part[0] for part in parts]), _summed([part[1] for part in parts])


@dataclass(frozen=True)
class Product(Term):
    left: Term
    right: Term

    @property
    def varying(self) -> Term | None:
        return self if self.left.varying or self.right.varying else None

    def embed(self, inputs: ArrayOrTensor) -> Any:
        return self.left.embed(inputs), self.right.embed(inputs)

    def covariance(self, a: Any, b: Any) -> Differentiable:
        left, by_left = self.left.covariance(a[0], b[0])
        right, by_right = self.right.covariance(a[1], b[1])
        return left * right, _summed(
            [
                by_left and (lambda weights: by_left(weights * right)),
                by_right and (lambda weights: by_right(weights * left)),
            ]
        )


@dataclass(frozen=True)
class _Wrapper(Term):
    term: Term

    @property
    def varying(self) -> Term | None:
        return (part := self.term.varying) and replace(self, term=part)

    def embed(self, inputs: ArrayOrTensor) -> Any:
        return self.term.embed(inputs)


@dataclass(frozen=True)
class Scaled(_Wrapper):
    variance: ArrayOrTensor

    def covariance(self, a: Any, b: Any) -> Differentiable:
        value, pullback = self.term.covariance(a, b)
        return value * self.variance, pullback and (lambda w: pullback(w) * self.variance)


@dataclass(frozen=True)
class Powers(_Wrapper):
    """``first · k + second · k²``. If k sums over single variables, its square holds all pairs."""

    first: ArrayOrTensor
    second: ArrayOrTensor

    @property
    def varying(self) -> Term | None:
        return self if self.term.varying else None

    def covariance(self, a: Any, b: Any) -> Differentiable:
        value, pullback = self.term.covariance(a, b)
        rising = value * self.second
        factor = rising + self.first
        return value * factor, pullback and (lambda w: pullback(w * (factor + rising)))


@dataclass(frozen=True)
class Transformed(_Wrapper):
    transform: Transform

    def embed(self, inputs: ArrayOrTensor) -> Any:
        features, pullback = self.transform(inputs)
        return self.term.embed(features), pullback

    def covariance(self, a: Any, b: Any) -> Differentiable:
        (value, inner), outer = self.term.covariance(a[0], b[0]), a[1]
        return value, inner and outer and (lambda weights: outer(inner(weights)))
