"""The default method with one objective and no constraints."""

from __future__ import annotations

import numpy as np

from pmto._core import Arrays
from pmto.methods._auto.floor import through_ties
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._output_model import OutputModel
from pmto.methods._training import CLIFF_N_STD, TrainingData
from pmto.problems._spaces import Array
from pmto.surrogates._bo import (
    beyond_step,
    calibrated_policy,
    interpolating_rule,
    propose_solutions,
    warm_starts,
)
from pmto.surrogates._gp import AlignedFit, even_rows
from pmto.surrogates._policies import SinglePolicy
from pmto.surrogates._predict import FeasibleRegion


class SingleObjectiveRule:
    """An ``AcquisitionRule`` for one objective and no constraints."""

    def __init__(self, options: AutoSettings, training: TrainingData) -> None:
        self.options, self.training = options, training
        self.definition, self.rng = training.snapshot.definition, training.snapshot.rng
        self.objective_model = OutputModel(
            training, options.tuning.fit, aligned=options.model is None, device=options.device
        )

    def update(self, least_new_rows: int) -> None:
        self.objective_model.update(least_new_rows)

    def to_arrays(self) -> Arrays:
        return self.objective_model.to_arrays()

    @property
    def fit(self) -> AlignedFit:
        return self.objective_model.fit

    def propose(self, tasks: Array, pending: Array, boundary: FeasibleRegion | None) -> Array:
        # Beside a plateau, the misses already show where the valley's sides are.
        space, probing = self.definition.solution, not self.training.missed.any()
        return propose_solutions(
            self.fit,
            space,
            boundary,
            tasks,
            pending,
            self.rng,
            self.options.tuning.search,
            probing=probing,
        )

    def policy(self, tasks: Array, boundary: FeasibleRegion | None) -> SinglePolicy:
        inputs, space = self.training.inputs, self.definition.solution
        if np.ptp(self.training.costs) == 0:  # Such as known optima: then follow the solutions.
            x, known = np.split(inputs[even_rows(len(inputs))], [space.n_features], axis=1)
            return self._interpolating(known, x, boundary)
        fit, calibration = self.fit, self.options.tuning.calibration
        policy = calibrated_policy(
            warm_starts(fit, space, boundary, tasks, self.rng), fit, space, boundary, calibration
        )
        if (fallen := beyond_step(policy, fit, space)) is not None:
            boundary = self.training.boundary(CLIFF_N_STD, fallen) or boundary
            policy = calibrated_policy(
                warm_starts(fit, space, boundary, tasks, self.rng),
                fit,
                space,
                boundary,
                calibration,
            )
        if ties := through_ties(self.training, fit):
            policy = calibrated_policy(policy.rule, fit, space, policy.boundary, calibration, ties)
        return policy

    def _interpolating(
        self, tasks: Array, x: Array, boundary: FeasibleRegion | None
    ) -> SinglePolicy:
        """Return a policy through the solutions ``x`` (n, S) of ``tasks`` (n, T)."""
        rule = interpolating_rule(tasks, x, self.rng, self.options.device)
        return calibrated_policy(
            rule, self.fit, self.definition.solution, boundary, self.options.tuning.calibration
        )
