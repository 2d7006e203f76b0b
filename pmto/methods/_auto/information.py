"""The default acquisition rule: the trials that lower the answers' regret most."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmto._core import Definition
from pmto._deploy import BaselineRule
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._auto.starts import starting_points
from pmto.methods._auto.surrogates import Surrogates, fit_reported
from pmto.methods._auto.use import sampled_scenarios, usage_of
from pmto.methods._fitting import Fitter
from pmto.surrogates._base import Array, ProposalTuning, Rows
from pmto.surrogates._bo import (
    SampledOptima,
    Spending,
    Trials,
    estimated_regrets,
    idle_features,
    most_informative,
    sampled_optima,
    thinned,
)
from pmto.surrogates._optim import Criterion, Found, Search, Starts, lattice
from pmto.surrogates._policies import Anchors, Policy, SearchPolicy, Usage, settled, with_statement
from pmto.surrogates._predict import even_rows

HOPELESS = 0.05  # An answer that breaks a limit by this share of its scale has no solution near it.
PLANNING, ANSWERING = range(2)
MORE_NODES, RECENT_ROWS = 24, 20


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

    @property
    def definition(self) -> Definition:
        return self.fitter.results.snapshot.definition

    @cached_property
    def tuning(self) -> ProposalTuning:
        tuning = self.options.tuning.proposal
        _, least_cases, n_draws = tuning.with_many
        return (
            replace(tuning, least_cases=least_cases, n_draws=n_draws) if self._is_large else tuning
        )

    @property
    def _is_large(self) -> bool:
        many = self.options.tuning.proposal.with_many[0]
        return len(self.criterion.models) > many or self.definition.use.is_uncertain

    @cached_property
    def _baseline(self) -> BaselineRule | None:
        return BaselineRule.of(self.definition)

    def n_tasks(self, count: int) -> int:
        usual = max(self.tuning.least_cases, int(self.tuning.cases_per_trial * count))
        return usual * (1 if self.options.task_choice == "sobol" else self.tuning.wider_choice)

    def propose(
        self, tasks: Array, count: int, pending: Trials, spending: Spending, *, disturb: bool
    ) -> tuple[Trials, Rows]:
        tuning, bolder = self.tuning, self.criterion.with_margins(self.tuning.margin_share)
        search, starting, _ = self._settled(Search(bolder, tuning.answer_steps), PLANNING)
        answered = self._answered(search, starting, tasks)
        optima = sampled_optima(search.criterion, *answered, tuning, self.rng, shared=search.held)
        inputs, rows = optima.candidates(self.rng, disturb)
        # Each case's first candidate is its answer.
        checked = self._checked(optima, count) * len(rows) // len(tasks)
        useful = np.flatnonzero(np.isfinite(spending.costs))
        inputs, levels = np.tile(inputs, (len(useful), 1)), useful.repeat(len(rows))
        rows = np.tile(rows, len(useful))
        recent = slice(-tuning.most_pending, None)
        chosen = most_informative(
            optima.questions(),
            self.criterion.models,
            self.surrogates.failure_models,
            Trials(inputs, levels),
            rows,
            Trials(pending.inputs[recent], pending.levels[recent]),
            count,
            spending,
            tuning,
            checked.tolist(),
        )
        return Trials(inputs[chosen], levels[chosen]), rows[chosen]

    def policy(self, tasks: Array, judged: Array) -> Policy:
        """``tasks`` (n, T) get stored answers, and the regret is estimated at the ``judged``."""
        tuning = self.options.tuning
        search = Search(self.criterion, tuning.anchor_steps)
        search, starting, usage = self._settled(search, ANSWERING)
        criterion = search.criterion
        weights = lattice(len(criterion.objectives), tuning.n_preferences)
        tasks = tasks[: max(2 * len(tasks) // (len(weights) + 1 + 2 * self._is_large), 1)]
        rows = np.tile(tasks, (len(weights), 1)), weights.repeat(len(tasks), axis=0)
        starts = np.hstack([starting(*rows) for _ in range(tuning.anchor_draws)])
        cases = search.with_setting(*rows, starting)
        x, some = search.best(starts, cases, 2).x, even_rows(len(cases), len(judged))
        held, idle = search.held_features, idle_features(criterion, x[some], cases[some])
        if len(columns := np.flatnonzero(idle & ~held[: len(idle)])):
            x[:, columns], held[columns] = 0.5, True
            x = replace(search, held=held).descend(x, cases).x
        answered = self._answered(search, starting, judged)
        policy = SearchPolicy(
            list(criterion.models),
            criterion.objectives,
            criterion.limits,
            criterion.n_std,
            np.array(tuning.output.interval_n_std),
            estimated_regrets(
                criterion, *answered, self.tuning, tuning.regret, self.rng, search.held
            ),
            *fit_reported(self.fitter, self.surrogates),
            Anchors(tasks, weights, x.reshape(len(weights), len(tasks), -1)),
            held,
            list(criterion.means),
            usage,
            baseline=self._baseline,
            scenarios=criterion.scenarios,
        )
        return with_statement(
            policy, criterion.domain, self.definition.for_answers.input_constraints
        )

    def _checked(self, optima: SampledOptima, count: int) -> Rows:
        """Return the cases whose answers are run as they are, since an output's limit binds."""
        criterion, answers = optima.criterion, optima.answers
        unsure = [each.on_output and bool(each.quantity.model_numbers) for each in criterion.limits]
        at_limit = (answers.multipliers[:, np.flatnonzero(unsure)] > 0).any(axis=1)
        excess = criterion.values(np.hstack([answers.x, optima.cases]))[:, 1:]
        wanted = (at_limit | criterion.prices.any()) & (excess < HOPELESS).all(axis=1)
        return np.flatnonzero(wanted)[: int(self.tuning.checked_share * count)]

    def _settled(self, search: Search, stage: int) -> tuple[Search, Starts, Usage | None]:
        """Give a search the scenarios, prices and shared values. Its starts have those values."""
        definition, tuning, use = self.definition, self.options.tuning, self.definition.use
        if use.is_uncertain:
            samples = sampled_scenarios(definition, tuning.softness[stage], self.rng)
            count = len(samples.disturbed) + len(samples.scattered)
            most = max(tuning.most_nodes[stage], min((2 + stage) * count + 2, count + MORE_NODES))
            recent = self.fitter.results.inputs[-RECENT_ROWS:]
            scenarios = thinned(samples, self.criterion.models, np.median(recent, axis=0), most)
            search = replace(search, criterion=replace(search.criterion, scenarios=scenarios))
        if not (use.ties_tasks or (definition.baseline and stage == ANSWERING)):
            return search, self._starts, None
        usage = usage_of(definition, tuning.usage_tasks[stage], self.rng)
        if not use.ties_tasks:
            return search, self._starts, usage
        starts = self._starts(usage.tasks, np.ones((len(usage.tasks), 1)))
        search, x = settled(search, usage, starts, tuning.settling_rounds[stage], self.rng)
        return search, lambda *rows: np.where(usage.shared, x[0], self._starts(*rows)), usage

    def _answered(
        self, search: Search, starting: Starts, tasks: Array
    ) -> tuple[Array, Found, Array]:
        """Return a case for each task, its answer, and the starts from which that was sought."""
        weights = self._weights(len(tasks))
        cases, starts = search.with_setting(tasks, weights, starting), starting(tasks, weights)
        return cases, search.best(starts, cases, 2), starts

    def _weights(self, count: int) -> Array:
        weights = self.rng.dirichlet([0.7] * len(self.criterion.objectives), count)
        at_end = self.rng.random((count, 1)) < self.tuning.end_share
        return np.where(at_end, weights == weights.max(axis=1, keepdims=True), weights)

    def _starts(self, tasks: Array, weights: Array) -> Array:
        results, model = self.fitter.results, self.criterion.models[0]
        starts = starting_points(results, model, tasks, self.tuning.starts, self.rng)
        return np.hstack([starts, self._baseline(tasks)[:, None]]) if self._baseline else starts
