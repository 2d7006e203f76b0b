"""The shape that a user asks of a lookup table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.problems._base import one_of, positive_number, suggest
from pmto.problems._spaces import Array, Choice, Parameter, Space

DIRECTIONS = ("increasing", "decreasing")


@dataclass(frozen=True, eq=False)
class Shape:
    """``slopes`` (2, S, T) has the least and the most of each variable by each task parameter.

    ``smooth`` is the share of the gain over one design that smoothing may cost.
    """

    slopes: Array
    smooth: float
    text: str

    @classmethod
    def declare(
        cls, solution: Space, task: Space, monotone: Any, max_slope: Any, smooth: Any
    ) -> Shape | None:
        slopes, parts = (
            np.multiply.outer([-np.inf, np.inf], np.ones((len(solution), len(task)))),
            [],
        )
        for name, along, given in _entries("max_slope", max_slope, solution, task, "0.5"):
            for each, space in ((name, solution), (along, task)):
                if isinstance(choice := space[each], Choice) and choice.ordered:
                    raise ValueError(
                        f"max_slope needs numbers, but {each!r} is {choice.describe()}. It can be "
                        "monotone"
                    )
            most = positive_number(f"max_slope of {name!r} along {along!r}", given, or_zero=True)
            slopes[:, solution.names.index(name), task.names.index(along)] = -most, most
            parts.append(f"{name} changes by at most {most:.12g} for each unit of {along}")
        for name, along, given in _entries("monotone", monotone, solution, task, "'increasing'"):
            side = DIRECTIONS.index(one_of(f"the direction of {name!r}", given, DIRECTIONS))
            slopes[side, solution.names.index(name), task.names.index(along)] = 0
            parts.append(f"{name} never {('falls', 'rises')[side]} with {along}")
        share = 0.0 if smooth is None else positive_number("smooth", smooth, or_zero=True)
        if share > 1:
            raise ValueError(
                f"smooth is a share from 0 to 1, such as 0.02 for 2 %, but got {smooth}"
            )
        parts += [f"smoothed for up to {100 * share:.3g} % of the gain"] * bool(share)
        return cls(slopes, share, "; ".join(parts)) if parts else None

    @property
    def limits_slopes(self) -> bool:
        return bool(np.isfinite(self.slopes).any())


def levels(parameter: Parameter, codes: Array) -> Array:
    """Return what a slope is of: the values, or the ranks of options that are in a given order."""
    if not isinstance(parameter, Choice):
        return codes
    by_size = parameter.is_ordered and parameter.ordered is None
    return np.array(parameter.options if by_size else parameter.ranks, float)[codes.astype(np.intp)]


def _entries(
    option: str, given: Any, solution: Space, task: Space, example: str
) -> Iterator[tuple[str, str, Any]]:
    """Yield each variable's name, a task parameter's, and what is given for the two."""
    if given is None:
        return
    if not (isinstance(given, Mapping) and all(isinstance(v, Mapping) for v in given.values())):
        raise ValueError(
            f"{option} names variables, and for each some task parameters, as in "
            f"{{{solution.names[0]!r}: {{{task.names[0]!r}: {example}}}}}, but got {given!r}"
        )
    for name, entries in given.items():
        _check_name(option, name, solution)
        for along, value in entries.items():
            _check_name(option, along, task)
            yield name, along, value


def _check_name(option: str, name: Any, space: Space) -> None:
    if name not in space.names:
        hint = suggest(name, space.names)
        raise ValueError(f"{option}: {name!r} is not a {space.role} parameter. {hint}")
    if isinstance(choice := space[name], Choice) and not choice.is_ordered:
        raise ValueError(
            f"{option}: the options of {name!r} have no order. If they have one, declare the "
            "choice as ordered"
        )
