"""What a policy with surrogates says of a solution: its outputs, and whether it is feasible."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pmto.surrogates._base import Array, Domain, Score, flatten, prefixed
from pmto.surrogates._optim import (
    CELLS_AT_ONCE,
    Belief,
    Composed,
    Criterion,
    Highest,
    Limit,
    Quantity,
    lattice,
)
from pmto.surrogates._policies.base import PolicyKind
from pmto.surrogates._policies.regrets import Regrets
from pmto.surrogates._predict import ModelList, Surrogate

FRONT_POINTS = 101
OUTPUT_N_STD = np.array([0, -1.645, 1.645])


@dataclass(frozen=True)
class Reported:
    """The output or formula ``name`` is ``sign`` times ``quantity``."""

    name: str
    sign: float
    quantity: Quantity | Highest


@dataclass(frozen=True)
class SurrogatePolicy:
    """``n_std`` is the caution of its answers, and ``interval_n_std`` (3,) where a cost is expected
    and its interval ends, in standard deviations. The ``further_models`` follow the ``models`` in
    number, and serve only to report outputs."""

    SAVED_UNDER: ClassVar[str]
    imitates: ClassVar[bool] = False

    models: Sequence[Surrogate]
    objectives: Sequence[Quantity]
    limits: Sequence[Limit]
    n_std: float
    interval_n_std: Array
    regrets: Regrets | None
    reported: Sequence[Reported]
    further_models: Sequence[Surrogate]

    @property
    def kind(self) -> PolicyKind:
        return "pareto" if len(self.models) > 1 else "single"

    @property
    def elite_table(self) -> None:
        return None

    @property
    def preferences(self) -> Array:
        return lattice(len(self.objectives), FRONT_POINTS)

    @cached_property
    def _in_goal(self) -> ModelList:
        return ModelList(self.models)

    @cached_property
    def _all(self) -> ModelList:
        return ModelList([*self.models, *self.further_models])

    def criterion(self, domain: Domain, known: Sequence[Score]) -> Criterion:
        return Criterion(domain, self._in_goal, self.objectives, self.limits, known, self.n_std)

    def intervals(self, x: Array, tasks: Array, weights: Array) -> Array:
        belief = Belief.at(self._in_goal, np.hstack([x, tasks]))
        each = [objective.quantiles(belief, self.interval_n_std) for objective in self.objectives]
        return np.stack(each, axis=1)

    def feasibility(self, x: Array, tasks: Array) -> Array:
        """In parts, since a limit on a formula of curves draws a whole curve many times a row."""
        belief = Belief.at(self._in_goal, np.hstack([x, tasks]))
        cells = [each.quantity.cells for each in self.limits if isinstance(each.quantity, Composed)]
        step = max(CELLS_AT_ONCE // max(cells, default=1), 1)
        starts = range(0, len(x) or 1, step)
        return np.concatenate([self._feasibility(belief[row : row + step]) for row in starts])

    def _feasibility(self, belief: Belief) -> Array:
        """Errors count as independent, and as Student's t with 4 degrees of freedom."""
        ones, risks = np.ones(len(belief.inputs)), dict[int | str, Array]()
        for limit in self.limits:
            if limit.on_output:
                middle, far = (
                    limit.sign * limit.quantity.bound(belief, limit.sign * n_std, 0, True).value
                    for n_std in (0, limit.n_std)
                )
                z = (
                    limit.n_std
                    * (limit.sign * limit.level - middle)
                    / np.maximum(far - middle, 1e-100)
                )
                sines = z / np.hypot(z, 2**0.5)
                risk = (2 - sines * (3 - sines**2)) / 4
                risks[limit.quantity.key] = risks.get(limit.quantity.key, 0) + risk
        return np.prod([ones, *(np.clip(1 - r, 0, 1) for r in risks.values())], axis=0)

    def forecasts(self, x: Array, tasks: Array) -> dict[str, Array]:
        """Return each output's expected value and 90 % interval: (n, 3), or (n, length, 3)."""
        belief, found = Belief.at(self._all, np.hstack([x, tasks])), {}
        for output in self.reported:
            is_cost = output.quantity.key in [objective.key for objective in self.objectives]
            n_std = self.interval_n_std if is_cost else OUTPUT_N_STD
            values = output.sign * output.quantity.quantiles(belief, n_std)
            found[output.name] = values[..., [0, 1, 2] if output.sign > 0 else [0, 2, 1]]
        return found

    def to_arrays(self) -> dict[str, Any]:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return prefixed(self.SAVED_UNDER, flatten(parts))
