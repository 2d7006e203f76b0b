"""The default acquisition rule: the trials that lower the answers' regret most."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmto._core import Arrays
from pmto.methods._auto.fits import Fits
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._auto.surrogates import Surrogates
from pmto.surrogates._base import Array, Rows
from pmto.surrogates._bo import Contest, Spending, Trials, estimated_regrets, most_informative
from pmto.surrogates._optim import Found, Search, lattice
from pmto.surrogates._policies import Anchors, Policy, SearchPolicy, carried

RECENT_ROWS = 2000  # Searches start from these, which bounds a table of distances.


class InformationRule:
    """An ``AcquisitionRule`` for any number of objectives and limits."""

    def __init__(self, options: AutoSettings, fits: Fits, rng: np.random.Generator) -> None:
        self.options, self.tuning, self.rng = options, options.tuning.proposal, rng
        self.fits, results = fits, fits.results
        self.surrogates = Surrogates(self.fits, options.tuning)
        self.criterion = self.surrogates.criterion
        many, least_cases, n_draws = self.tuning.with_many
        goal = [*self.criterion.objectives, *(limit.quantity for limit in self.criterion.limits)]
        if max(len(quantity.model_numbers) for quantity in goal) > many:
            self.tuning = replace(self.tuning, least_cases=least_cases, n_draws=n_draws)
        self.inputs = results.features[results.usable][-RECENT_ROWS:]
        self.costs = results.table[results.usable, 0][-RECENT_ROWS:]

    def n_tasks(self, count: int) -> int:
        usual = max(self.tuning.least_cases, int(self.tuning.cases_per_trial * count))
        return usual * (1 if self.options.task_choice == "sobol" else self.tuning.wider_choice)

    def to_arrays(self) -> Arrays:
        return self.fits.to_arrays()

    def agreement(self) -> Array:
        return self.surrogates.cost_fit(0).agreement

    def propose(
        self, tasks: Array, count: int, pending: Trials, spending: Spending
    ) -> tuple[Array, Rows, Rows]:
        tuning = self.tuning
        cases, answers, starts = self._answered(tasks, tuning.answer_steps)
        contest = Contest(self.criterion, cases, answers, starts, tuning, self.rng)
        x, rows = contest.candidates(self.rng)
        useful = np.flatnonzero(np.isfinite(spending.costs))
        x, rows, levels = (
            np.tile(x, (len(useful), 1)),
            np.tile(rows, len(useful)),
            useful.repeat(len(x)),
        )
        recent = slice(-tuning.most_pending, None)
        chosen = most_informative(
            contest.questions(),
            self.criterion.models,
            self.surrogates.shunned,
            Trials(np.hstack([x, tasks[rows]]), levels),
            rows,
            Trials(pending.inputs[recent], pending.levels[recent]),
            count,
            spending,
            tuning,
        )
        return x[chosen], rows[chosen], levels[chosen]

    def policy(self, tasks: Array) -> Policy:
        criterion, tuning = self.criterion, self.options.tuning
        search = Search(criterion, tuning.anchor_steps)
        weights = lattice(len(criterion.objectives), tuning.n_preferences)
        judged = tasks[-tuning.regret.n_cases :]
        tasks = tasks[: max(2 * len(tasks) // (1 + len(weights)), 1)]
        rows = np.tile(tasks, (len(weights), 1)), weights.repeat(len(tasks), axis=0)
        starts = np.hstack([self._starts(*rows) for _ in range(tuning.anchor_draws)])
        x = search.best(starts, search.with_setting(*rows, self._starts), 2).x
        answered = self._answered(judged, tuning.anchor_steps)
        return SearchPolicy(
            criterion.models,
            criterion.objectives,
            criterion.limits,
            Anchors(tasks, weights, x.reshape(len(weights), len(tasks), -1)),
            criterion.n_std,
            np.array(tuning.interval_n_std),
            estimated_regrets(criterion, *answered, self.tuning, tuning.regret, self.rng),
            *self.surrogates.reported(),
        )

    def _answered(self, tasks: Array, steps: int) -> tuple[Array, Found, Array]:
        """Return a case for each task, its answer, and the starts from which that was sought."""
        search, weights = Search(self.criterion, steps), self._weights(len(tasks))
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
        """Return (n, each, S): the solutions of near tasks, some good ones, and random ones."""
        space, rng, (n_near, n_good, n_random) = self.criterion.domain, self.rng, self.tuning.starts
        x, known = np.hsplit(self.inputs, [space.n_features])
        gaps = np.square(tasks[:, None] - known).sum(axis=2)
        # The jitter varies the choice among the many rows that a fixed task has.
        near = (gaps + 1e-9 * rng.random(gaps.shape)).argsort(axis=1)[:, :n_near]
        good = rng.choice(self.costs.argsort()[: max(len(x) // 4, 1)], (len(tasks), n_good))
        rows = np.hstack([near, good])
        moved = carried(self.criterion.models[0], space.n_ordered, x[rows], known[rows], tasks)
        drawn = space.draw(len(tasks) * n_random, rng).reshape(len(tasks), n_random, -1)
        return np.hstack([np.clip(moved, 0, 1), drawn])
