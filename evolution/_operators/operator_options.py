"""Operators as options: ours, pymoo's, a function, or a name or table from a file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from pmto.evolution._base import Check
from pmto.evolution._operators.regression import LocalRegression
from pmto.evolution._operators.selection import LatinHypercube, Sampling, UniformSampling
from pmto.evolution._operators.variation import (
    SBX,
    Crossover,
    GaussianMutation,
    IsoLine,
    Mutation,
    PolynomialMutation,
    UniformCrossover,
    clipped,
)
from pmto.problems._base import one_of
from pmto.problems._spaces import Array

OPERATORS: dict[str, Any] = {
    "sbx": SBX,
    "iso-line": IsoLine,
    "uniform-crossover": UniformCrossover,
    "regression": LocalRegression,
    "polynomial": PolynomialMutation,
    "gaussian": GaussianMutation,
    "uniform": UniformSampling,
    "latin-hypercube": LatinHypercube,
}
_NAMES = {kind: name for name, kind in OPERATORS.items()}


def unit_cube(size: int, **options: Any) -> Any:
    from pymoo.core.problem import Problem

    return Problem(n_var=size, xl=0.0, xu=1.0, **options)


def _pymoo_kind(given: object) -> str | None:
    for kind in type(given).__mro__:
        if kind.__module__ in ("pymoo.core.crossover", "pymoo.core.mutation"):
            return kind.__name__
    return None


def _checked(children: Any, parents: Array) -> Array:
    """Return someone's ``children`` in the unit cube, if they are like ``parents`` (n, genes)."""
    children = np.array(children, dtype=np.float64)
    if children.shape != parents.shape or not np.isfinite(children).all():
        raise ValueError(
            f"an operator must return finite rows of shape {parents.shape}, "
            f"but returned shape {children.shape}"
        )
    return clipped(children)


@dataclass(frozen=True)
class ForeignCrossover(Crossover):
    """pymoo's crossover, or a function ``(first, second, rng)`` that returns two arrays."""

    given: Any

    def __call__(self, first: Array, second: Array, rng: Generator) -> tuple[Array, Array]:
        if not len(first):
            return first, second
        if not _pymoo_kind(self.given):
            one, other = self.given(first.copy(), second.copy(), rng)
        elif self.given.n_offsprings > 1:
            one, other = self._by_pymoo(first, second, rng)[:2]
        else:
            one, other = (
                self._by_pymoo(*two, rng)[0] for two in ((first, second), (second, first))
            )
        return _checked(one, first), _checked(other, first)

    def _by_pymoo(self, first: Array, second: Array, rng: Generator) -> Array:
        """Return (children of a pair, pairs, genes)."""
        from pymoo.core.population import Population

        # An operator with more parents takes the others from other pairs.
        others = [rng.permutation(second) for _ in range(self.given.n_parents - 2)]
        parents = Population.new(X=np.vstack([first, second, *others]))
        matings = np.arange(len(parents)).reshape(-1, len(first)).T
        children = self.given.do(unit_cube(first.shape[1]), parents, matings, random_state=rng)
        return children.get("X").reshape(-1, *first.shape)


@dataclass(frozen=True)
class ForeignMutation(Mutation):
    """pymoo's mutation, or a function ``(x, rng)``."""

    given: Any

    def __call__(self, x: Array, rng: Generator) -> Array:
        if not len(x):
            return x
        if not _pymoo_kind(self.given):
            return _checked(self.given(x.copy(), rng), x)
        from pymoo.core.population import Population

        rows = Population.new(X=x.copy())
        return _checked(self.given.do(unit_cube(x.shape[1]), rows, random_state=rng).get("X"), x)


def _operator(
    kinds: tuple[type, ...], foreign: Callable[[Any], Any] | None, name: str, given: Any
) -> Any:
    known = [key for key, kind in OPERATORS.items() if issubclass(kind, kinds)]
    if isinstance(given, str | Mapping):
        options = {"name": given} if isinstance(given, str) else dict(given)
        kind = OPERATORS[one_of(name, options.pop("name", None), known)]
        for key in options:
            one_of(f"an option of {name}", key, [entry.name for entry in fields(kind)])
        return kind(**options)
    if isinstance(given, kinds):
        return given
    ours = isinstance(given, (type, Crossover, Mutation, Sampling, LocalRegression))
    if foreign and callable(given) and not ours and _pymoo_kind(given) in (None, kinds[0].__name__):
        return foreign(given)
    raise ValueError(
        f"{name} must be a {kinds[0].__name__.lower()} object or one of {known}, but got {given!r}"
    )


a_crossover = partial(_operator, (Crossover,), ForeignCrossover)
a_social_operator = partial(_operator, (Crossover, LocalRegression), ForeignCrossover)
a_mutation = partial(_operator, (Mutation,), ForeignMutation)
a_sampling = partial(_operator, (Sampling,), None)
a_regression = partial(_operator, (LocalRegression,), None)


def several(check: Check) -> Check:
    """Accept one value or a list of them, and keep a tuple."""

    def check_each(name: str, given: Any) -> tuple[Any, ...]:
        entries = given if isinstance(given, list | tuple | range) else [given]
        if not entries:
            raise ValueError(f"{name} needs at least one entry")
        return tuple(check(name, entry) for entry in entries)

    return check_each


def rehearse(name: str, option: Any, n_genes: int) -> None:
    """Call someone's operator on made-up rows, so that a mistake in it costs no evaluation."""
    rng = np.random.default_rng(0)
    for operator in option if isinstance(option, tuple) else [option]:
        if isinstance(operator, ForeignCrossover | ForeignMutation):
            crossing = isinstance(operator, ForeignCrossover)
            try:
                operator(*rng.random((1 + crossing, 8, n_genes)), rng)  # type: ignore[call-arg]
            except Exception as error:
                form = "(first, second, rng)" if crossing else "(x, rng)"
                raise ValueError(
                    f"{name} failed on rows of real genes with {error!r}. It must be a pymoo "
                    f"operator for real variables, or a function {form}"
                ) from error


def to_plain(value: Any) -> Any:
    """Return an option as JSON can hold it; raise ``TypeError`` if it is someone's code."""
    if isinstance(value, list | tuple):
        return [to_plain(entry) for entry in value]
    if type(value) in _NAMES:
        return {"name": _NAMES[type(value)]} | asdict(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(value)
