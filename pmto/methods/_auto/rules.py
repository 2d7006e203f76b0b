"""The choice of an acquisition rule. Importing it loads torch."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from pmto.methods._auto.constrained import ConstrainedRule
from pmto.methods._auto.rule import AcquisitionRule
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._auto.single import SingleObjectiveRule
from pmto.methods._training import TrainingData
from pmto.surrogates._gp import one_thread


def _choose(options: AutoSettings, training: TrainingData) -> AcquisitionRule:
    if training.snapshot.definition.has_tradeoffs:
        return ConstrainedRule(options, training)
    if options.model or options.acquisition:
        from pmto.methods._auto.botorch import BoTorchRule

        return BoTorchRule(options, training)
    return SingleObjectiveRule(options, training)


@contextmanager
def fitted_rule(
    options: AutoSettings, training: TrainingData, least_new_rows: int
) -> Iterator[AcquisitionRule]:
    """Yield the rule that suits the problem, up to date, with torch on one thread."""
    with one_thread():
        rule = _choose(options, training)
        rule.update(least_new_rows)
        yield rule
