"""Robust design as the PMTO paper does it, and its baseline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmto._core import Evaluations, Plan, best_of_each_task
from pmto.methods._base import Stream, StudySnapshot
from pmto.methods._designs import Untried, latin_hypercube
from pmto.methods._paper import PMTO, UNSTATED_BUDGET, PaperRun
from pmto.problems._spaces import Array
from pmto.surrogates._gp import COLD, fit_rbf_surrogate
from pmto.surrogates._optim import Criterion, Modelled, Search
from pmto.surrogates._predict import ModelList

MOST_FIRST_DESIGNS, FINAL_ROUNDS = 10, 20


def _worst_rows(snapshot: StudySnapshot, evaluations: Evaluations) -> tuple[Array, Array]:
    """Return each design's worst point and its cost. A failure is worse than any result."""
    worst = np.max(snapshot.evaluations.costs[snapshot.evaluations.ok], initial=0)
    costs = np.where(evaluations.ok, evaluations.costs, np.nextafter(worst, np.inf))
    rows = best_of_each_task(snapshot.definition.split(evaluations.points)[0], -costs)
    return evaluations.points[rows], costs[rows]


def _next_designs(
    snapshot: StudySnapshot, points: Array, costs: Array, count: int, n_std: float
) -> Array:
    """Minimise ``mean − n_std · sd`` of a GP from designs to costs, ``count`` times in turn.

    ``points`` is (n, W), and ``costs`` (n,).
    """
    space, rng, found = snapshot.definition.solution, snapshot.rng, []
    known = space.to_features(snapshot.definition.split(points)[0])
    costs, sizes = np.clip(costs, -1e150, 1e150), (space.n_ordered, space.n_features)
    cost = fit_rbf_surrogate(known, costs, *sizes, None, COLD, rng)[0]
    for _ in range(count):
        criterion = Criterion(
            space, ModelList([cost]), [Modelled(0, cost.warp.scale)], [], [], -n_std
        )
        starts = np.vstack([known, space.draw(128, rng)])[None]
        found.append(Search(criterion, 15).best(starts, np.empty((1, 0)), 2).x)
        cost = cost.believing(found[-1])
    return space.from_features(np.vstack(found))


def _planned(snapshot: StudySnapshot, points: Array, count: int, state: dict[str, Array]) -> Plan:
    """Plan untried points near ``points`` (n, W), or else any that are left."""
    untried = Untried(snapshot)
    points = untried.near(points)
    return Plan(points if len(points) else untried.remaining(count, None), state, lasting=True)


@dataclass
class SaeaRun:
    snapshot: StudySnapshot
    samples: int

    def plan(self, count: int) -> Plan:
        snapshot, definition = self.snapshot, self.snapshot.definition
        if not snapshot.state:
            size = int(
                np.clip(
                    (snapshot.budget or UNSTATED_BUDGET) // (5 * self.samples),
                    2,
                    MOST_FIRST_DESIGNS,
                )
            )
            designs = latin_hypercube(
                definition.solution, size, definition.generator(Stream.DESIGN)
            )
        elif snapshot.evaluations.ok.any():
            designs = _next_designs(snapshot, *_worst_rows(snapshot, snapshot.evaluations), 1, 0)
        else:
            designs = latin_hypercube(definition.solution, 1, snapshot.rng)
        designs = designs.repeat(self.samples, axis=0)
        disturbances = definition.task.from_unit(
            snapshot.rng.random((len(designs), len(definition.task)))
        )
        return _planned(
            snapshot, np.hstack([designs, disturbances]), count, {"designed": np.array(True)}
        )

    def verdict(self) -> tuple[Array, float]:
        """A design that the budget cut short would look better than it is."""
        points, costs = _worst_rows(self.snapshot, self.snapshot.evaluations)
        tried, designs = (
            self.snapshot.definition.split(p)[0] for p in (self.snapshot.evaluations.points, points)
        )
        counts = np.array([(tried == design).all(axis=1).sum() for design in designs])
        best = np.where(counts >= min(self.samples, counts.max()), costs, np.inf).argmin()
        return points[best], float(costs[best])


@dataclass(frozen=True)
class _Mirrored(Evaluations):
    """The history with the disturbance first, as the solution that ``pmto`` is to find."""

    n_design: int = 0

    @cached_property
    def points(self) -> Array:
        return np.roll(self.history.points[self.ids], -self.n_design, axis=1)

    @cached_property
    def pending(self) -> Array:
        return np.roll(
            np.vstack([self.history.points[self.pending_ids], self.queued]), -self.n_design, axis=1
        )


class TwoStageRun:
    def __init__(self, snapshot: StudySnapshot, final_share: float) -> None:
        self.snapshot, self.n_design = snapshot, len(snapshot.definition.solution)
        budget = snapshot.budget or UNSTATED_BUDGET
        self.n_learning = max(round((1 - final_share) * budget), 1)
        self.batch = max((budget - self.n_learning) // FINAL_ROUNDS, 1)

    def _learner(self) -> PaperRun:
        """``pmto`` on the first stage's results, with the roles swapped and the cost maximised."""
        definition, known = (
            self.snapshot.definition,
            self.snapshot.evaluations.part(0, self.n_learning),
        )
        opposite = replace(
            definition.goal, directions=("maximize" if known.sign > 0 else "minimize",)
        )
        mirror = replace(
            definition,
            solution=definition.task,
            task=definition.solution,
            goal=opposite,
            known=None,
        )
        history = _Mirrored(
            known.history,
            known.ids,
            known.pending_ids,
            known.queued,
            -known.sign,
            n_design=self.n_design,
        )
        return PaperRun(
            PMTO(),
            replace(self.snapshot, definition=mirror, evaluations=history, budget=self.n_learning),
        )

    def plan(self, count: int) -> Plan:
        snapshot, learner = self.snapshot, self._learner()
        if (
            left := self.n_learning - len(snapshot.evaluations.tried)
        ) > 0 or not learner.results.can_teach():
            plan = learner.plan(count, None)
            points = np.roll(plan.points[: left if left > 0 else None], self.n_design, axis=1)
            return _planned(snapshot, points, count, dict(plan.state))
        worst = _worst_rows(snapshot, snapshot.evaluations)
        designs = _next_designs(snapshot, *worst, max(count, self.batch), 1)
        return _planned(
            snapshot, np.hstack([designs, learner.predicted(designs)]), count, learner.state
        )

    def verdict(self) -> tuple[Array, float]:
        """The best design of the second stage, or of the first if it has not ended."""
        evaluations = self.snapshot.evaluations
        final = evaluations.part(self.n_learning)
        points, costs = _worst_rows(self.snapshot, final if len(final) else evaluations)
        return points[costs.argmin()], float(costs.min())
