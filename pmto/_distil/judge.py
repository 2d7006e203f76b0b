"""What a model thinks of any solution: a cost and L limits, whatever kind of policy it has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from pmto._core import Definition
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array
from pmto.surrogates._optim import Criterion, Search
from pmto.surrogates._policies import ModelledPolicy, Policy

SEARCH_STEPS = 12


class FullModel(Protocol):
    """The part of a ``Predictor`` that is distilled."""

    @property
    def definition(self) -> Definition: ...

    @property
    def policy(self) -> Policy: ...

    @property
    def trained_range(self) -> Array: ...

    def solve(self, codes: Array, weights: Array) -> tuple[Array, Mask]: ...

    def feasible(self, x: Array, codes: Array) -> Array: ...


@dataclass(frozen=True)
class Judge:
    """Rows hold solution features and a case, which starts with the task's features.

    ``scale`` is the size of a cost of 1, or ``None`` without a surrogate. ``cases`` turns task
    features and weights (n, M) into cases. A model that ``imitates`` does not answer with its
    cost's minimum, so its answers are followed.
    """

    criterion: Criterion
    scale: float | None
    imitates: bool
    cases: Callable[[Array, Array], Array] = lambda tasks, weights: tasks

    @property
    def n_ordered(self) -> int:
        return self.criterion.domain.n_ordered

    @property
    def on_failure(self) -> list[bool]:
        """For each limit, whether it only keeps solutions from where the simulator fails."""
        return [not limit.on_output for limit in self.criterion.limits]

    def values(self, rows: Array) -> Array:
        """Return (n, 1 + L), of order 1."""
        return self.criterion.values(rows)

    def linearised(self, rows: Array) -> tuple[Array, Array]:
        """Return ``values``, and their gradients (n, 1 + L, V) by the ordered features."""
        x, context = np.hsplit(rows, [self.n_ordered])
        return self.criterion.program(context)(x, np.arange(len(x)))


def judge_of(model: FullModel) -> Judge:
    definition, space = model.definition, model.definition.solution
    if model.policy.elite_table is not None:
        return Judge(Criterion.of(lambda rows: np.zeros(len(rows)), space), None, True)
    policy = cast(ModelledPolicy, model.policy)
    criterion = policy.criterion(space, ())
    search = Search(policy.criterion(space, definition.input_constraints), SEARCH_STEPS)
    return Judge(
        criterion,
        criterion.objectives[0].scale if definition.n_objectives == 1 else 1.0,
        policy.imitates,
        lambda tasks, weights: search.with_setting(tasks, weights, policy.starts),
    )
