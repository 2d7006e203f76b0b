"""An old policy's cost and limits as a ``Criterion``, by which its exports are judged."""

from __future__ import annotations

from collections.abc import Sequence

from pmto.surrogates._base import Domain, Score
from pmto.surrogates._legacy.acquisition import Acquisition, Mean
from pmto.surrogates._legacy.feasibility import FeasibleRegion
from pmto.surrogates._legacy.lagrangian import as_constraints
from pmto.surrogates._legacy.predictive import PredictiveModel
from pmto.surrogates._optim import Computed, Criterion, Limit
from pmto.surrogates._predict import ModelList


def _cost(model: PredictiveModel) -> Computed:
    return Computed(lambda rows: model.warp.invert(Mean(model.mean).values(rows)), model.warp.scale)


def criterion_of(
    objectives: Sequence[PredictiveModel],
    constraints: Sequence[Acquisition],
    boundary: FeasibleRegion | None,
    domain: Domain,
    known: Sequence[Score],
) -> Criterion:
    limits = [
        Limit(Computed(each.values), 1, 0, 0, on_output)
        for group, on_output in ((constraints, True), (as_constraints(boundary), False))
        for each in group
    ]
    return Criterion(domain, ModelList(), list(map(_cost, objectives)), limits, known, 0)
