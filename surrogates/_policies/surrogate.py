"""What a policy with surrogates says of a solution: its outputs, and whether it is feasible."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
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
    Scenarios,
    lattice,
)
from pmto.surrogates._policies.base import PolicyKind
from pmto.surrogates._policies.regrets import Regrets
from pmto.surrogates._predict import ModelList, Surrogate

FRONT_POINTS, FORECAST_SAMPLES = 101, 64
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

    models: Sequence[Surrogate]
    objectives: Sequence[Quantity]
    limits: Sequence[Limit]
    n_std: float
    interval_n_std: Array
    regrets: Regrets | None
    reported: Sequence[Reported]
    further_models: Sequence[Surrogate]
    scenarios: Scenarios | None = field(default=None, kw_only=True)

    @property
    def kind(self) -> PolicyKind:
        return "pareto" if len(self.models) > 1 else "single"

    @property
    def imitates(self) -> bool:
        return False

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
        goal = self._in_goal, self.objectives, self.limits
        return Criterion(domain, *goal, known, self.n_std, scenarios=self.scenarios)

    def intervals(self, x: Array, tasks: Array, weights: Array) -> Array:
        parts = [
            np.stack([self._cost_interval(cost, belief) for cost in self.objectives], axis=1)
            for belief in self._beliefs(self._in_goal, x, tasks)
        ]
        return np.concatenate(parts)

    def feasibility(self, x: Array, tasks: Array) -> Array:
        return np.concatenate(list(map(self._feasibility, self._beliefs(self._in_goal, x, tasks))))

    def forecasts(self, x: Array, tasks: Array) -> dict[str, Array]:
        """Return each output's expected value and 90 % interval: (n, 3), or (n, length, 3)."""
        beliefs, found = list(self._beliefs(self._all, x, tasks)), {}
        for output in self.reported:
            is_cost = output.quantity.key in [objective.key for objective in self.objectives]
            interval = self._cost_interval if is_cost else self._output_interval
            values = output.sign * np.concatenate([interval(output.quantity, b) for b in beliefs])
            found[output.name] = values[..., [0, 1, 2] if output.sign > 0 else [0, 2, 1]]
        return found

    def to_arrays(self) -> dict[str, Any]:
        saved = [each.name for each in fields(self) if each.metadata.get("saved", True)]
        return prefixed(self.SAVED_UNDER, flatten({name: getattr(self, name) for name in saved}))

    def _beliefs(self, models: ModelList, x: Array, tasks: Array) -> Iterator[Belief]:
        """Yield those of a few rows at a time: curves and scenarios take many numbers for each."""
        inputs, scenarios = np.hstack([x, tasks]), self.scenarios
        cells = [each.quantity.cells for each in self.limits if isinstance(each.quantity, Composed)]
        size = max(cells, default=1) * (len(scenarios.weights) if scenarios else 1)
        for start in range(0, len(x) or 1, step := max(CELLS_AT_ONCE // size, 1)):
            part = inputs[start : start + step]
            part = scenarios.moved(part)[0].reshape(-1, inputs.shape[1]) if scenarios else part
            yield Belief.at(models, part)

    def _cost_interval(self, cost: Quantity | Highest, belief: Belief) -> Array:
        """Return (n, 3), of the mean or the worst over any scenarios."""
        values, scenarios = cost.quantiles(belief, self.interval_n_std), self.scenarios
        if not scenarios:
            return values
        if scenarios.softness:
            return scenarios.sampled(values).max(axis=1)
        return scenarios.sampled(values, scenarios.n_drawn).mean(axis=1)

    def _output_interval(self, output: Quantity | Highest, belief: Belief) -> Array:
        """Return (n, …, 3). With scenarios, it is what one run in any of them may show."""
        values = output.quantiles(belief, OUTPUT_N_STD)
        if not self.scenarios:
            return values
        expected, low, high = np.moveaxis(self.scenarios.sampled(values, FORECAST_SAMPLES), -1, 0)
        ends = np.quantile(low, 0.05, axis=1), np.quantile(high, 0.95, axis=1)
        return np.stack([expected.mean(axis=1), *ends], axis=-1)

    def _feasibility(self, belief: Belief) -> Array:
        """Errors count as independent, and as Student's t with 4 degrees of freedom."""

        def sampled(values: Array) -> Array:
            scenarios = self.scenarios
            return scenarios.sampled(values, scenarios.n_drawn) if scenarios else values[:, None]

        ones, risks = sampled(np.ones(len(belief.inputs))).round(), dict[int | str, Array]()
        for limit in self.limits:
            if limit.on_output:
                middle, far = (
                    limit.sign * limit.quantity.bound(belief, limit.sign * n_std, 0, True).value
                    for n_std in (0, limit.n_std)
                )
                room, margin = limit.sign * limit.level - sampled(middle), sampled(far - middle)
                z = limit.n_std * room / np.maximum(margin, 1e-100)
                sines = z / np.hypot(z, 2**0.5)
                risk = (2 - sines * (3 - sines**2)) / 4
                risks[limit.quantity.key] = risks.get(limit.quantity.key, 0) + risk
        kept = np.prod([ones, *(np.clip(1 - risk, 0, 1) for risk in risks.values())], axis=0)
        return np.asarray(kept.mean(axis=1))
