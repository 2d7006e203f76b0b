"""The default acquisition rule: the trials that lower the answers' regret most."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmto.methods._auto.settings import AutoSettings
from pmto.methods._auto.starts import starting_points
from pmto.methods._auto.surrogates import Surrogates, fit_reported
from pmto.methods._fitting import Fitter
from pmto.surrogates._base import Array, ProposalTuning, Rows
from pmto.surrogates._bo import (
    Spending,
    Trials,
    estimated_regrets,
    idle_features,
    most_informative,
    sampled_optima,
)
from pmto.surrogates._optim import Criterion, Found, Search, lattice
from pmto.surrogates._policies import Anchors, Policy, SearchPolicy
from pmto.surrogates._predict import even_rows

HOPELESS = 0.05  # An answer that breaks a limit by this share of its scale has no solution near it.


@dataclass(frozen=True)
class InformationRule:
    """An ``AcquisitionRule`` for any number of objectives and limits."""

    options: AutoSettings
    fitter: Fitter
    surrogates: Surrogates

    @property
    def criterion(self) -> Criterion:
        return self.surrogates.criterion

    @property
    def rng(self) -> np.random.Generator:
        return self.fitter.results.snapshot.rng

    @cached_property
    def tuning(self) -> ProposalTuning:
        tuning = self.options.tuning.proposal
        many, least_cases, n_draws = tuning.with_many
        if len(self.criterion.models) > many:
            return replace(tuning, least_cases=least_cases, n_draws=n_draws)
        return tuning

    def n_tasks(self, count: int) -> int:
        usual = max(self.tuning.least_cases, int(self.tuning.cases_per_trial * count))
        return usual * (1 if self.options.task_choice == "sobol" else self.tuning.wider_choice)

    def propose(
        self, tasks: Array, count: int, pending: Trials, spending: Spending
    ) -> tuple[Array, Rows, Rows]:
        tuning, criterion = self.tuning, self.criterion.with_margins(self.tuning.margin_share)
        cases, answers, starts = self._answered(criterion, tasks, tuning.answer_steps)
        optima = sampled_optima(criterion, cases, answers, starts, tuning, self.rng)
        x, rows = optima.candidates(self.rng)
        useful = np.flatnonzero(np.isfinite(spending.costs))
        x, rows, levels = (
            np.tile(x, (len(useful), 1)),
            np.tile(rows, len(useful)),
            useful.repeat(len(x)),
        )
        # Each case's first candidate is its answer, which is checked if an output's limit binds.
        unsure = [
            each.on_output and bool(each.quantity.model_numbers) for each in self.criterion.limits
        ]
        at_limit = (answers.multipliers[:, np.flatnonzero(unsure)] > 0).any(axis=1)
        hopeful = (criterion.values(np.hstack([answers.x, cases]))[:, 1:] < HOPELESS).all(axis=1)
        checked = np.flatnonzero(hopeful & at_limit)[: int(tuning.checked_share * count)]
        recent = slice(-tuning.most_pending, None)
        chosen = most_informative(
            optima.questions(),
            self.criterion.models,
            self.surrogates.failure_models,
            Trials(np.hstack([x, tasks[rows]]), levels),
            rows,
            Trials(pending.inputs[recent], pending.levels[recent]),
            count,
            spending,
            tuning,
            (checked * len(x) // len(useful) // len(cases)).tolist(),
        )
        return x[chosen], rows[chosen], levels[chosen]

    def policy(self, tasks: Array) -> Policy:
        criterion, tuning = self.criterion, self.options.tuning
        search = Search(criterion, tuning.anchor_steps)
        weights = lattice(len(criterion.objectives), tuning.n_preferences)
        judged = tasks[-tuning.regret.n_cases :]
        effort = len(weights) + 1 + 2 * (len(criterion.models) > tuning.proposal.with_many[0])
        tasks = tasks[: max(2 * len(tasks) // effort, 1)]
        rows = np.tile(tasks, (len(weights), 1)), weights.repeat(len(tasks), axis=0)
        starts = np.hstack([self._starts(*rows) for _ in range(tuning.anchor_draws)])
        cases = search.with_setting(*rows, self._starts)
        x, some = search.best(starts, cases, 2).x, even_rows(len(cases), len(judged))
        if (idle := idle_features(criterion, x[some], cases[some])).any():
            x[:, np.flatnonzero(idle)] = 0.5
            x = replace(search, held=idle).descend(x, cases).x
        answered = self._answered(criterion, judged, tuning.anchor_steps)
        return SearchPolicy(
            list(criterion.models),
            criterion.objectives,
            criterion.limits,
            criterion.n_std,
            np.array(tuning.output.interval_n_std),
            estimated_regrets(criterion, *answered, self.tuning, tuning.regret, self.rng),
            *fit_reported(self.fitter, self.surrogates),
            Anchors(tasks, weights, x.reshape(len(weights), len(tasks), -1)),
            idle,
        )

    def _answered(
        self, criterion: Criterion, tasks: Array, steps: int
    ) -> tuple[Array, Found, Array]:
        """Return a case for each task, its answer, and the starts from which that was sought."""
        search, weights = Search(criterion, steps), self._weights(len(tasks))
        cases, starts = (
            search.with_setting(tasks, weights, self._starts),
            self._starts(tasks, weights),
        )
        return cases, search.best(starts, cases, 2), starts

    def _weights(self, count: int) -> Array:
        weights = self.rng.dirichlet([0.7] * len(self.criterion.objectives), count)
        at_end = self.rng.random((count, 1)) < self.tuning.end_share
        return np.where(at_end, weights == weights.max(axis=1, keepdims=True), weights)

    def _starts(self, tasks: Array, weights: Array) -> Array:
        results, model = self.fitter.results, self.criterion.models[0]
        return starting_points(results, model, tasks, self.tuning.starts, self.rng)
