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
        definition, policy = (
            self.definition,
            cast(ModelledPolicy, _ForOneDesign().fit(self.snapshot)),
        )
        designs, space, rng = definition.solution, definition.task, self.snapshot.rng
        x = policy.solutions(
            space.draw(1, rng), designs, np.ones((1, 1)), definition.for_answers.input_constraints
        )
        point = np.hstack([designs.from_features(x), definition.split(definition.middle[None])[1]])
        point, allowed = definition.for_answers.repaired(point)
        if not allowed.all():
            raise ValueError(
                f"no design was found that meets the known constraints ({definition.known}) under "
                "every disturbance"
            )
        x, one_run = definition.features(point)[:, : x.shape[1]], policy.criterion(designs, ())
        one_run = replace(one_run, scenarios=None)

        def gains(disturbances: Array) -> Array:
            return -one_run.costs(
                np.hstack([x.repeat(len(disturbances), axis=0), disturbances]), 0
            )[:, 0]

        starts = space.draw(N_STARTS, rng)
        starts[::4, : space.n_ordered] = starts[::4, : space.n_ordered].round()
        scale = one_run.objectives[0].scale
        search = Search(Criterion.of(lambda rows: gains(rows) / scale, space), STEPS)
        worst = search.best(space.snap(starts)[None], np.empty((1, 0)), 2).x
        point[:, len(designs) :] = space.from_features(worst)
        return point[0], float(one_run.models[0].as_seen(-gains(worst))[0])
