"""Fits the surrogates, and picks the rule that chooses trials by them. Importing it loads torch."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from pmto._core import Arrays
from pmto.methods._auto.information import InformationRule
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._auto.surrogates import fit_surrogates
from pmto.methods._fitting import Fits, Fitter, policy_by_rule
from pmto.methods._labels import Labelled
from pmto.surrogates._base import Array, Rows
from pmto.surrogates._bo import Spending, Trials
from pmto.surrogates._gp import COLD, fit_task_model
from pmto.surrogates._policies import Policy
from pmto.surrogates._predict import even_rows


class AcquisitionRule(Protocol):
    """How solutions are chosen in one batch."""

    def n_tasks(self, count: int) -> int:
        """Return from how many tasks it would like to choose ``count`` trials."""

    def propose(
        self, tasks: Array, count: int, pending: Trials, spending: Spending, *, disturb: bool
    ) -> tuple[Trials, Rows]:
        """Return up to ``count`` trials, with each one's row of ``tasks`` (n, T).

        Unless it may ``disturb`` them, the tasks keep their disturbances.
        """


def fitted_rule(
    options: AutoSettings, results: Labelled, least_new_rows: int
) -> tuple[AcquisitionRule, Fits, Arrays]:
    """Return the rule, its fits, and these as the state from which the next batch starts."""
    fitter = Fitter.of(results, options.tuning.output, options.device, least_new_rows)
    if options.model or options.acquisition:
        from pmto.methods._auto.botorch import BoTorchRule, users_model  # BoTorch loads slowly.

        fits = fitter.cost_and_failures()
        rule = BoTorchRule(options, results, fits, users_model(options, results))
        return rule, fits, fitter.state(fits)
    surrogates = fit_surrogates(fitter, options.tuning)
    return InformationRule(options, fitter, surrogates), surrogates.fits, surrogates.state


def fitted_policy(options: AutoSettings, results: Labelled, tasks: Array, judged: Array) -> Policy:
    """``tasks`` (n, T) are spread over the range, and the ``judged`` ones as they occur."""
    definition, tuning = results.snapshot.definition, options.tuning
    fitter = Fitter.of(results, tuning.output, options.device, 1, tuning.output.answer_lead)
    if not options.model and (definition.goal.width > 1 or definition.use or not results.all_alike):
        return InformationRule(options, fitter, fit_surrogates(fitter, tuning)).policy(
            tasks, judged
        )
    fits = fitter.cost_and_failures()
    if options.model:  # A model file holds no code, so the user's model leaves its answers behind.
        from pmto.methods._auto.botorch import BoTorchRule, users_model

        x = BoTorchRule(options, results, fits, users_model(options, results)).answers(tasks)
    else:  # Results that are all equal may be a table of known optima, so follow their solutions.
        inputs = results.inputs[even_rows(len(results.inputs))]
        x, tasks = np.hsplit(inputs, [definition.solution.n_features])
    rule = fit_task_model(tasks, x, None, COLD, results.snapshot.rng, options.device)[0]
    return policy_by_rule(rule, fitter, fits)
