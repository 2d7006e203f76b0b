"""Any policy with some parameters held, so that they leave its tasks and its searches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

from pmto.surrogates._base import Array, Domain, Score
from pmto.surrogates._optim import Criterion, Narrowing
from pmto.surrogates._policies.base import ModelledPolicy, Policy, PolicyKind
from pmto.surrogates._policies.elites import EliteTable
from pmto.surrogates._policies.regrets import Regrets


@dataclass(frozen=True)
class NarrowedPolicy:
    """The ``whole`` policy already answers with the held solution features."""

    whole: Policy
    narrowing: Narrowing

    @property
    def kind(self) -> PolicyKind:
        return self.whole.kind

    @property
    def elite_table(self) -> EliteTable | None:
        return self.whole.elite_table

    @property
    def preferences(self) -> Array:
        return self.whole.preferences

    @cached_property
    def regrets(self) -> Regrets | None:
        whole = self.whole.regrets
        return whole and replace(whole, tasks=self.narrowing.task.narrowed(whole.tasks))

    @property
    def imitates(self) -> bool:
        return cast(ModelledPolicy, self.whole).imitates

    def criterion(self, domain: Domain, known: Sequence[Score]) -> Criterion:
        whole = cast(ModelledPolicy, self.whole).criterion(self.narrowing.domain, ())
        return replace(whole, domain=domain, known=known, narrowing=self.narrowing)

    def starts(self, tasks: Array, weights: Array) -> Array:
        x = cast(ModelledPolicy, self.whole).starts(self.narrowing.task.widened(tasks), weights)
        return self.narrowing.solution.narrowed(x)

    def solutions(
        self, tasks: Array, domain: Domain, weights: Array, known: Sequence[Score]
    ) -> Array:
        narrowing, rules = self.narrowing, [partial(self._by_whole, rule) for rule in known]
        x = self.whole.solutions(narrowing.task.widened(tasks), narrowing.domain, weights, rules)
        return narrowing.solution.narrowed(x)

    def intervals(self, x: Array, tasks: Array, weights: Array) -> Array:
        return self.whole.intervals(*self._widened(x, tasks), weights)

    def feasibility(self, x: Array, tasks: Array) -> Array:
        return self.whole.feasibility(*self._widened(x, tasks))

    def forecasts(self, x: Array, tasks: Array) -> dict[str, Array]:
        return self.whole.forecasts(*self._widened(x, tasks))

    def to_arrays(self) -> dict[str, Any]:
        return self.whole.to_arrays()

    def _widened(self, x: Array, tasks: Array) -> tuple[Array, Array]:
        return self.narrowing.solution.widened(x), self.narrowing.task.widened(tasks)

    def _by_whole(self, rule: Score, inputs: Array) -> Array:
        return rule(self.narrowing.narrowed(inputs))
