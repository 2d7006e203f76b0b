"""A task model on arrays: the policy, with the spaces and the goal that give it meaning."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from pmto._core import (
    Definition,
    Elites,
    Evaluations,
    Front,
    Holding,
    counted,
    warn,
)
from pmto._model.refuted import refuted_points, repeats
from pmto.problems._base import one_of, positive_number
from pmto.problems._spaces import Array, Integer, Real, Space
from pmto.surrogates._policies import ModelledPolicy, Policy, Regrets

LIKELY = 0.5  # A task whose answer is feasible with less probability has "no solution".
RELIABILITY_SLACK = 0.05  # A stated feasibility also allows for the surrogates' errors.
BINDS_WITHIN = 0.005  # Of a limited number's scale.
NEAR_ZERO = 0.01  # Results this near 0, as a share of the largest, suggest a bound there.
# The regret is judged from about twice the first design on. Before that, it is mere guesswork.
LEAST_RESULTS, LEAST_RESULTS_A_PARAMETER = 20, 4
# Tasks that fill a range leave so many of their spacings at an end, and never more than this share.
GAPS, WIDEST_GAP = 3, 0.1
# How much each objective matters: in order or by name, and for all tasks or for each.
Weights = Mapping[str, Any] | Sequence[Any] | Array


@dataclass(frozen=True, eq=False)
class Predictor:
    """What ``TaskModel``, validation, the figures and the command line all answer from.

    In the methods, ``codes`` is (n, T) tasks, ``x`` (n, S) solutions, both as codes, and
    ``weights`` is (n, M) with rows that sum to 1.
    """

    definition: Definition
    policy: Policy
    trained_range: Array  # (2, task features): the corners of the box of the tasks that worked.
    sides: Array  # (M,): see `_sides_of_zero`.
    n_failed: int = 0  # Failed trials that the policy has learnt from.
    interval_sides: Array | float = 0.0  # (M,): 1 or −1 if all results were on that side of 0.
    is_early: bool = False  # See `too_early`.
    refuted: Array | None = None  # (k, D): see `refuted_points`.
    # If it is a view: the predictor with all of the study's parameters, and what this one holds.
    whole: Predictor | None = None
    holding: Holding | None = None

    @classmethod
    def of(
        cls, definition: Definition, policy: Policy, elites: Elites, evaluations: Evaluations
    ) -> Predictor:
        """Wrap a policy that was fitted to a study with these elites and results."""
        values = evaluations.at_truth().values[:, : definition.n_objectives]
        tasks = definition.split(elites.points[elites.starts])[1]
        predictor = cls(
            replace(definition, tasks=None),
            policy,
            _trained_range(definition, tasks),
            _sides_of_zero(values),
            int(np.isnan(values[:, 0]).sum()),
            (np.nanmin(values, axis=0) >= 0) - (np.nanmax(values, axis=0) <= 0).astype(np.float64),
            bool(policy.regrets and too_early(definition, evaluations)),
        )
        return replace(predictor, refuted=refuted_points(definition, policy, evaluations.inside()))

    @property
    def solution(self) -> Space:
        return self.definition.solution

    @property
    def task(self) -> Space:
        return self.definition.task

    @property
    def regrets(self) -> Regrets | None:
        return None if self.is_early else self.policy.regrets

    @property
    def least_feasible(self) -> float:
        """The probability below which an answer falls short of what was asked."""
        use = (self.whole or self).definition.use
        return use.reliability - RELIABILITY_SLACK if use.is_uncertain else LIKELY

    def regret(self, codes: Array) -> dict[str, Array]:
        """Return an ``Estimate``'s two fields of regret, each with n rows; NaN if not known."""
        figures = np.full((len(codes), self.definition.n_objectives, 2), np.nan)
        if self.regrets:
            figures = self.regrets.at(self.task_features(codes))
        figures = figures[:, 0] if figures.shape[1] == 1 else figures
        return {"regret": figures[..., 0], "regret_high": figures[..., 1]}

    def front(self, task: Array) -> Front:
        """Return the predicted Pareto set of ``task`` (T,), without likely infeasible solutions."""
        codes, weights = task[None], self.policy.preferences
        x, numbers = self.estimate(codes.repeat(len(weights), axis=0), weights)
        self.warn_if_doubtful(codes, x[[numbers["no_solution"].argmin()]])
        rows = np.unique(x, axis=0, return_index=True)[1]
        rows = rows[~numbers["no_solution"][rows]]
        values = numbers["value"].reshape(len(x), -1)[rows]
        costs = values * self.definition.goal.signs
        beaten = ((costs[:, None] >= costs).all(2) & (costs[:, None] > costs).any(2)).any(1)
        kept = np.flatnonzero(~beaten)[values[~beaten, 0].argsort()]
        return Front(self.task.point(codes[0]), self.solution.batch(x[rows[kept]]), values[kept])

    def task_features(self, codes: Array) -> Array:
        return self.task.to_features(np.clip(codes, *self.task.code_bounds))

    def read_weights(self, weights: Any, count: int) -> Array:
        """Return a user's list or dict of weights as (count, M). ``None`` is equal weights."""
        goal = self.definition.goal
        if isinstance(weights, Mapping):
            known = [one_of("a weight's name", name, goal.names) for name in weights]
            weights = [weights[name] if name in known else 0 for name in goal.names]
        given = [1] * len(goal) if weights is None else np.array(weights, dtype=object).ravel()
        numbers = np.array([positive_number("a weight", each, or_zero=True) for each in given])
        if len(numbers) != len(goal) or not numbers.any():
            raise ValueError(
                f"weights needs a number for each of the {len(goal)} objective(s), not all 0, "
                f"but got {weights!r}"
            )
        return np.tile(numbers / numbers.sum(), (count, 1))

    def widened(self, points: Array) -> Array:
        """Turn this model's points (n, W) into the study's, with disturbances in the middle."""
        return self.holding.widened(points) if self.holding else points

    def tasks_of(self, points: Array) -> Array:
        """Return this model's tasks (n, T) for the study's points (n, W)."""
        return self.definition.split(self.holding.narrowed(points) if self.holding else points)[1]

    def solve(self, codes: Array, weights: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Return the answers, and whether each meets the known constraints."""
        definition, tasks = self.definition, self.task_features(codes)
        known = definition.input_constraints
        features = self.policy.solutions(tasks, self.solution, weights, known)
        if (again := self._is_refuted(np.hstack([self.solution.snap(features), tasks]))).any():
            rules = [*known, lambda inputs: np.where(self._is_refuted(inputs), 1.0, -1.0)]
            features[again] = self.policy.solutions(
                tasks[again], self.solution, weights[again], rules
            )
        points, allowed = definition.repaired(
            np.hstack([self.solution.from_features(features), codes])
        )
        return definition.split(points)[0], allowed

    def answer(self, codes: Array, weights: Array) -> Array:
        """Return the answers, or raise if one breaks the known constraints."""
        x, allowed = self.solve(codes, weights)
        if not allowed.all():
            raise ValueError(
                f"no solution that meets the known constraints ({self.definition.known}) "
                f"was found for the task {self.task.by_name(codes[allowed.argmin()])}"
            )
        return x

    def estimate(self, codes: Array, weights: Array) -> tuple[Array, dict[str, Any]]:
        x = self.answer(codes, weights)
        return x, self.expected(x, codes, weights)

    def expected(self, x: Array, codes: Array, weights: Array) -> dict[str, Any]:
        """Return the fields of an ``Estimate`` other than ``x``, each with n rows."""
        features, signs = self.solution.to_features(x), self.definition.goal.signs
        values = self.policy.intervals(features, self.task_features(codes), weights)
        values = self._stopped_at_zero(values * signs[:, None])
        values = values[:, 0] if len(signs) == 1 else values
        feasible = self.feasible(x, codes)
        return {
            "value": values[..., 0],
            "low": values.min(axis=-1),
            "high": values.max(axis=-1),
            "outside": self.outside(codes),
            "feasible": feasible,
            "no_solution": feasible < LIKELY,
        }

    def outputs(self, x: Array, codes: Array) -> dict[str, Array]:
        """Return each named output's expected value, low and high: (n, 3), or (n, length, 3)."""
        found = self.policy.forecasts(self.solution.to_features(x), self.task_features(codes))
        if (names := self.definition.goal.names) and found.keys() >= set(names):
            values = self._stopped_at_zero(np.stack([found[name] for name in names], axis=1))
            found |= dict(zip(names, values.swapaxes(0, 1), strict=True))
        return found

    def _stopped_at_zero(self, values: Array) -> Array:
        """Keep the objectives' expected values and interval ends (n, M, 3) from crossing 0.

        An interval stops there if the results and the expected value are all on one side.
        """
        values[..., 0] = np.where(values[..., 0] * self.sides < 0, 0, values[..., 0])
        sides = np.reshape(self.interval_sides, (-1, 1))
        return np.where((values * sides < 0) & (values[..., :1] * sides >= 0), 0, values)

    def feasible(self, x: Array, codes: Array) -> Array:
        features = self.solution.to_features(x), self.task_features(codes)
        chances = self.policy.feasibility(*features) if self.definition.constrained else 1.0
        return np.where(self._is_refuted(np.hstack(features)), 0.0, chances)

    def _is_refuted(self, inputs: Array) -> NDArray[np.bool_]:
        return repeats(inputs, self.refuted, self.solution.n_features)

    def binding(self, x: Array, codes: Array) -> list[tuple[str, ...]]:
        """Name for each row the limited outputs and entries that are at their margin, or beyond."""
        if self.policy.elite_table is not None or not self.definition.constrained:
            return [()] * len(x)
        criterion = cast(ModelledPolicy, self.policy).criterion(self.solution, ())
        inputs = np.hstack([self.solution.to_features(x), self.task_features(codes)])
        excess = replace(criterion, objectives=criterion.objectives[:1]).values(inputs)[:, 1:]
        names = np.array([limit.name for limit in criterion.limits], dtype=object)
        return [tuple(dict.fromkeys(filter(None, names[row]))) for row in excess > -BINDS_WITHIN]

    def warn_if_outside(self, codes: Array) -> None:
        if (outside := self.outside(codes)).any():
            warn(self._outside_message(codes, outside))

    def warn_if_doubtful(self, codes: Array, x: Array) -> None:
        self.warn_if_outside(codes)
        feasible = self.feasible(x, codes)
        if (short := (feasible >= LIKELY) & (feasible < self.least_feasible)).any():
            warn(
                f"No solution that reaches the reliability was found for {short.sum()} of the "
                f"tasks, such as {self.task.by_name(codes[short][0])}. See estimate's feasible."
            )
        if (hopeless := feasible < LIKELY).any():
            others = f", and {hopeless.sum() - 1} more" if hopeless.sum() > 1 else ""
            failures = (
                f" This rests in part on {counted(self.n_failed, 'failed trial')}. If the cause "
                "has been mended, run them again with `pmto retry` or study.retry()."
            )
            warn(
                "There seems to be no feasible solution for "
                f"{self.task.by_name(codes[hopeless][0])}{others}. "
                f"The answer is the nearest that was found.{failures if self.n_failed else ''}"
            )

    def outside(self, codes: Array) -> NDArray[np.bool_]:
        features, (low, high) = self.task_features(codes), self.trained_range
        untrained = ((features < low - 1e-12) | (features > high + 1e-12)).any(axis=1)
        return untrained | (np.clip(codes, *self.task.code_bounds) != codes).any(axis=1)

    def describe_trained_range(self) -> str:
        low, high = self.task.from_features(self.trained_range)
        return ", ".join(
            f"{name} {low[j]:.6g} to {high[j]:.6g}"
            for j, (name, parameter) in enumerate(self.task.items())
            if isinstance(parameter, Real | Integer)
        )

    def _outside_message(self, codes: Array, outside: NDArray[np.bool_]) -> str:
        first = self.task.by_name(codes[outside][0])
        which = (
            f"{outside.sum()} tasks, such as {first}, are" if outside.sum() > 1 else f"{first} is"
        )
        within = f" ({ranges})" if (ranges := self.describe_trained_range()) else ""
        return f"{which} outside the trained range{within}. Do not rely on the answer."


def too_early(definition: Definition, evaluations: Evaluations) -> str | None:
    """Say why these results are too few to judge the regret by. Rough ones count by their cost."""
    needed = max(LEAST_RESULTS, LEAST_RESULTS_A_PARAMETER * definition.n_free)
    worked, true = evaluations.ids[evaluations.ok], evaluations.at_truth()
    if (costs := definition.level_costs) is None:
        if len(worked) < needed:
            return f"that takes {needed} results that worked, and the study has {len(worked)}"
    elif (worth := evaluations.history.cost_of(worked) / costs[-1]) < needed:
        return f"that takes {needed} true results or their cost, and the study has {int(worth)}"
    if not true.ok.any():
        return "no result at the true fidelity has worked"
    if not (definition.goal.violation(true.values[true.ok]) == 0).any():
        return "no result has met the limits"
    return None


def _trained_range(definition: Definition, tasks: Array) -> Array:
    """Return the box, in features, of the distinct ``tasks`` (K, T) that worked.

    Tasks chosen from a range never quite reach its ends, so the box is widened by the gap
    that such a choice would leave.
    """
    if definition.usage:  # The trials were drawn from it.
        tasks = np.vstack([tasks, definition.usage.codes(definition.task)])
    features = definition.task.to_features(tasks).clip(0, 1)
    low, high = features.min(axis=0), features.max(axis=0)
    if not isinstance(definition.tasks, np.ndarray):
        slack = min(WIDEST_GAP, GAPS / len(tasks)) * (high - low > 0.5)
        low, high = np.maximum(low - slack, 0), np.minimum(high + slack, 1)
    for block in definition.task.blocks[len(definition.task) - len(definition.targets) :]:
        low[block], high[block] = 0, 1  # Every result serves every target.
    return np.array([low, high])


def _sides_of_zero(values: Array) -> Array:
    """Return 1 or −1 for an objective that came close to 0 from that side, and never crossed it.

    Such a quantity, an error or an energy, has no results beyond 0. A surrogate's mean can dip
    there, so the expected value stops at 0.
    ``values`` is (n, M), with NaN for failures.
    """
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    from_above, from_below = (
        (low >= 0) & (low < NEAR_ZERO * high),
        (high <= 0) & (high > NEAR_ZERO * low),
    )
    return from_above - from_below.astype(np.float64)
