"""The default acquisition rule: the trials that lower the answers' regret most."""

from __future__ import annotations

import numpy as np

from pmto._core import Arrays
from pmto.methods._auto.labels import Labelled
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._auto.surrogates import Surrogates
from pmto.methods._base import StudySnapshot
from pmto.surrogates._base import Array, Rows
from pmto.surrogates._bo import Contest, most_informative
from pmto.surrogates._optim import Search, lattice
from pmto.surrogates._policies import Anchors, Policy, SearchPolicy, carried

RECENT_ROWS = 2000  # Searches start from these, which bounds a table of distances.


class InformationRule:
    """An ``AcquisitionRule`` for any number of objectives and limits."""

    def __init__(
        self, options: AutoSettings, snapshot: StudySnapshot, results: Labelled, least_new_rows: int
    ) -> None:
        self.options, self.tuning, self.rng = options, options.tuning.proposal, snapshot.rng
        self.surrogates = Surrogates(options, snapshot, results, least_new_rows)
        self.criterion = self.surrogates.criterion
        self.inputs = results.features[results.usable][-RECENT_ROWS:]
        self.costs = results.table[results.usable, 0][-RECENT_ROWS:]

    def n_tasks(self, count: int) -> int:
        usual = max(self.tuning.least_cases, int(self.tuning.cases_per_trial * count))
        return usual * (1 if self.options.task_choice == "sobol" else self.tuning.wider_choice)

    def to_arrays(self) -> Arrays:
        return self.surrogates.to_arrays()

    def propose(self, tasks: Array, count: int, pending: Array) -> tuple[Array, Rows]:
        criterion, tuning, rng = self.criterion, self.tuning, self.rng
        search, weights = Search(criterion, tuning.answer_steps), self._weights(len(tasks))
        cases, starts = (
            search.with_setting(tasks, weights, self._starts),
            self._starts(tasks, weights),
        )
        contest = Contest(criterion, cases, search.best(starts, cases, 2), starts, tuning, rng)
        x, rows = contest.candidates(rng)
        chosen = most_informative(
            contest.questions(),
            criterion.models,
            np.hstack([x, tasks[rows]]),
            rows,
            pending[-tuning.most_pending :],
            count,
            tuning,
            self.surrogates.shunned,
        )
        return x[chosen], rows[chosen]

    def policy(self, tasks: Array) -> Policy:
        criterion, tuning = self.criterion, self.options.tuning
        search = Search(criterion, tuning.anchor_steps)
        weights = lattice(len(criterion.objectives), tuning.n_preferences)
        tasks = tasks[: max(2 * len(tasks) // (1 + len(weights)), 1)]
        rows = np.tile(tasks, (len(weights), 1)), weights.repeat(len(tasks), axis=0)
        starts = np.hstack([self._starts(*rows) for _ in range(tuning.anchor_draws)])
        x = search.best(starts, search.with_setting(*rows, self._starts), 2).x
        return SearchPolicy(
            criterion.models,
            criterion.objectives,
            criterion.limits,
            Anchors(tasks, weights, x.reshape(len(weights), len(tasks), -1)),
            criterion.n_std,
            np.array(tuning.interval_n_std),
        )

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
