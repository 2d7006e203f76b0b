"""Robust design as a case of the default: all tasks are disturbances, and the worst one counts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np

from pmto._core import Plan
from pmto.methods._auto import Auto, AutoTuning
from pmto.methods._base import StudySnapshot
from pmto.problems._definition import Use
from pmto.problems._spaces import Array
from pmto.surrogates._base import RegretTuning
from pmto.surrogates._optim import Criterion, Search
from pmto.surrogates._policies import ModelledPolicy

N_STARTS, STEPS = 512, 15  # Of the search for the design's worst disturbance.


@dataclass(frozen=True, kw_only=True)
class _ForOneDesign(Auto):
    """There is one answer, so the time goes into more nodes. A worst case that the first design
    has not seen is never tested, so that is larger, and reaches the ends of the ranges."""

    tuning: ClassVar = AutoTuning(
        regret=RegretTuning(n_cases=1, n_draws=2),
        design_rows_per_parameter=6,
        most_spare_rows=100,
        design_width=1,
        n_anchors=12,
        most_nodes=(16, 64),
        softness=(0.003, 0.0005),
    )


class MinimaxRun:
    def __init__(self, snapshot: StudySnapshot) -> None:
        use = Use(disturbances=snapshot.definition.task.names, reliability=1.0, robust="worst")
        self.definition = replace(snapshot.definition, use=use)
        self.snapshot = replace(snapshot, definition=self.definition)

    def plan(self, count: int) -> Plan:
        return _ForOneDesign().plan(self.snapshot, count, None)

    def verdict(self) -> tuple[Array, float]:
        policy, definition = _ForOneDesign().fit(self.snapshot), self.definition.for_answers
        designs, space, known = definition.solution, definition.task, definition.input_constraints
        task = definition.split(definition.middle[None])[1]
        x = policy.solutions(space.to_features(task), designs, np.ones((1, 1)), known)
        point, allowed = definition.repaired(np.hstack([designs.from_features(x), task]))
        if not allowed.all():
            raise ValueError(
                f"no design was found that meets the known constraints ({self.definition.known}) "
                "under every disturbance"
            )
        design = definition.split(point)[0]
        criterion = cast(ModelledPolicy, policy).criterion(designs, ())
        worst, cost = self._worst(replace(criterion, scenarios=None), designs.to_features(design))
        return np.append(design, space.from_features(worst)), cost

    def _worst(self, one_run: Criterion, x: Array) -> tuple[Array, float]:
        """Return the features (1, T) of the worst disturbance for ``x`` (1, S), and its cost."""
        space, [objective] = self.definition.task, one_run.objectives

        def costs(disturbances: Array) -> Array:
            return one_run.costs(np.hstack([x[[0] * len(disturbances)], disturbances]), 0)[:, 0]

        starts = space.draw(N_STARTS, self.snapshot.rng)
        starts[::4, : space.n_ordered] = starts[::4, : space.n_ordered].round()
        search = Search(Criterion.of(lambda rows: -costs(rows) / objective.scale, space), STEPS)
        worst = search.best(space.snap(starts)[None], np.empty((1, 0)), 2).x
        return worst, float(one_run.models[0].as_seen(costs(worst))[0])
