"""The choice of an acquisition rule. Importing it loads torch."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pmto.methods._auto.fits import Fits
from pmto.methods._auto.information import InformationRule
from pmto.methods._auto.labels import Labelled
from pmto.methods._auto.rule import AcquisitionRule
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._base import StudySnapshot
from pmto.methods._output_model import OutputModel
from pmto.methods._training import TrainingData
from pmto.surrogates._base import DEFAULT_FIT, Array
from pmto.surrogates._gp import even_rows, one_thread
from pmto.surrogates._policies import Policy


@contextmanager
def fitted_rule(
    options: AutoSettings, snapshot: StudySnapshot, results: Labelled, least_new_rows: int
) -> Iterator[AcquisitionRule]:
    """Yield the rule that proposes trials, up to date, with the libraries on one thread."""
    with one_thread():
        if options.model or options.acquisition:
            from pmto.methods._auto.botorch import BoTorchRule

            yield BoTorchRule(options, snapshot, least_new_rows)
        else:
            fits = Fits(options, snapshot, results, least_new_rows)
            yield InformationRule(options, fits, snapshot.rng)


def fitted_policy(
    options: AutoSettings, snapshot: StudySnapshot, results: Labelled, tasks: Array
) -> Policy:
    """``tasks`` (n, T) are spread over the range."""
    definition = snapshot.definition
    if options.model:
        with fitted_rule(options, snapshot, results, 1) as rule:
            return rule.policy(tasks)
    with one_thread():
        if not results.all_alike or definition.n_objectives > 1 or definition.constrained:
            fits = Fits(options, snapshot, results, 1, options.tuning.answer_lead)
            return InformationRule(options, fits, snapshot.rng).policy(tasks)
        # Results that are all equal may be a table of known optima, so follow their solutions.
        from pmto.methods._auto.interpolation import interpolating_policy  # GPyTorch is slow.

        costs = OutputModel(TrainingData(snapshot), DEFAULT_FIT, device=options.device)
        costs.update(1)
        inputs = costs.training.inputs
        x, known = np.hsplit(inputs[even_rows(len(inputs))], [definition.solution.n_features])
        return interpolating_policy(costs, known, x, options.device)
