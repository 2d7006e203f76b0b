"""What a model thinks of any solution: a cost and L limits, whatever kind of policy it has."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pmto._core import Definition
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array
from pmto.surrogates._optim import Acquisition, Mean, Search, as_constraints
from pmto.surrogates._policies import (
    ANSWER_CONSTRAINT_N_STD,
    ParetoPolicy,
    PerVariable,
    Policy,
    SearchPolicy,
    SinglePolicy,
)

SEARCH_STEPS, NEAREST_TASKS, DIFFERENCE = 12, 4, 1e-5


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
    """``values`` takes rows of solution features and a case, and returns (n, 1 + L), of order 1.

    ``cases`` turns task features and weights (n, M) into cases, which start with those features.
    ``scale`` is the size of a cost of 1, or ``None`` without a surrogate. ``on_failure`` (L,)
    marks the limits that keep solutions from where the simulator fails. A model that ``imitates``
    does not answer with its cost's minimum, so its answers are followed.
    """

    n_ordered: int
    values: Callable[[Array], Array]
    scale: float | None
    on_failure: Sequence[bool] = ()
    cases: Callable[[Array, Array], Array] = lambda tasks, weights: tasks
    program: Callable[[Array], Any] | None = None
    imitates: bool = False

    def linearised(self, rows: Array) -> tuple[Array, Array]:
        """Return ``values``, and their gradients (n, 1 + L, V) by the ordered features."""
        x, context = np.hsplit(rows, [self.n_ordered])
        if self.program:
            values, gradients = self.program(context)(x, np.arange(len(x)))
            return values, gradients
        values = self.values(rows)
        gradients = np.empty((*values.shape, self.n_ordered))
        for j, step in enumerate(DIFFERENCE * np.eye(self.n_ordered, rows.shape[1])):
            gradients[..., j] = (self.values(rows + step) - values) / DIFFERENCE
        return values, gradients


def judge_of(model: FullModel) -> Judge:
    policy, definition = model.policy, model.definition
    if isinstance(policy, SearchPolicy):
        return _searching(policy, definition)
    if isinstance(policy, ParetoPolicy):
        return _pareto(policy, definition)
    size = definition.solution.n_ordered
    if isinstance(policy, SinglePolicy):
        limits, cost = as_constraints(policy.boundary), _unwarped(policy.costs)
        imitates = isinstance(policy.rule, PerVariable) or policy.ties is not None
        values, scale = _side_by_side(cost, limits, None), policy.costs.warp.scale
        return Judge(size, values, scale, [True] * len(limits), imitates=imitates)
    return Judge(size, lambda rows: np.zeros((len(rows), 1)), None, imitates=True)


def _searching(policy: SearchPolicy, definition: Definition) -> Judge:
    space, starts = definition.solution, _starts(policy.anchors)
    criterion = policy.criterion(space, ())
    search = Search(policy.criterion(space, definition.input_constraints), SEARCH_STEPS)
    return Judge(
        space.n_ordered,
        criterion.values,
        policy.objectives[0].scale if definition.n_objectives == 1 else 1.0,
        [not limit.on_output for limit in policy.limits],
        lambda tasks, weights: search.with_setting(tasks, weights, starts),
        criterion.program,
    )


def _pareto(policy: ParetoPolicy, definition: Definition) -> Judge:
    outputs, space, starts = policy.outputs, definition.solution, _starts(policy.warm_starts)
    own, whole = (
        outputs.subproblem(space, known, 0, ANSWER_CONSTRAINT_N_STD)
        for known in ((), definition.input_constraints)
    )
    if definition.n_objectives == 1:
        cost, scale = _unwarped(outputs.objectives[0]), outputs.objectives[0].warp.scale
    else:
        cost, scale = own.optimizer.acquisition.values, 1.0
    on_failure = [False] * len(own.constraints)
    if outputs.boundary:
        on_failure[-1] = True
    return Judge(
        space.n_ordered,
        _side_by_side(cost, own.constraints, space.n_features + own.n_task_features),
        scale,
        on_failure,
        lambda tasks, weights: whole.with_ideal_and_nadir(tasks, weights, starts, SEARCH_STEPS),
    )


def _unwarped(model: Any) -> Callable[[Array], Array]:
    return lambda rows: model.warp.invert(Mean(model.mean).values(rows)) / model.warp.scale


def _side_by_side(
    cost: Callable[[Array], Array], limits: Sequence[Acquisition], n_inputs: int | None
) -> Callable[[Array], Array]:
    return lambda rows: np.column_stack(
        [cost(rows), *(limit.values(rows[:, :n_inputs]) for limit in limits)]
    )


def _starts(known: Any) -> Callable[[Array, Array], Array]:
    """Start the search for a front's ends from the stored answers of the nearest tasks."""
    from scipy.spatial import KDTree

    def starts(tasks: Array, weights: Array) -> Array:
        rows = KDTree(known.tasks).query(tasks, range(1, min(NEAREST_TASKS, len(known.tasks)) + 1))[
            1
        ]
        return np.asarray(known.solutions[KDTree(known.weights).query(weights)[1][:, None], rows])

    return starts
