"""What is still unknown about the answers, as questions that a trial can help to settle.

For some cases, find the answer, and its *rivals*: the solutions that would be best if a draw of
the surrogates were the truth. Whether a rival beats the answer is a *question*. To first order it
is a linear function ``q`` of the GPs, with mean ``m`` and standard deviation ``s``. The regret
that it stands for is ``E[max(−q, 0)]``, whose derivative by ``s²`` is ``φ(m/s) / 2s``. Limits
enter ``q`` at their multipliers. The margin that an answer keeps inside a limit is regret too, and
makes a question of the GP's value at that answer alone.

J is the number of cases, R that of the rivals of each, and K that of the surrogates.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from pmto.surrogates._base import Array, ProposalTuning, Rows, lowest, paired
from pmto.surrogates._optim import Belief, Criterion, Found, Search, Sensitive
from pmto.surrogates._predict import Joint

HOPE = 2.0  # Standard deviations beyond a limit at which a case still has an even chance.
N_FAR_PINS = 2
FAR_BEHIND = 20.0  # Standard deviations. Further out, a density would round to 0.
BREACH = 0.02  # Of a limit's scale. A rival's short search ends no nearer to it.


@dataclass(frozen=True)
class Questions:
    """Question i is ``Σ_k on_answer[i, k] f_k(answer) + on_rival[i, k] f_k(rival)``.

    ``answers`` and ``rivals`` (Q,) are row numbers among the points of the K ``joints``.
    """

    joints: list[Joint]
    answers: Rows
    rivals: Rows
    on_answer: Array  # (Q, K)
    on_rival: Array  # (Q, K)

    def covariance(self, k: int, points: Joint) -> Array:
        """Return (Q, N): the questions' covariances, through GP k, with its value at N points."""
        between = self.joints[k].covariance(points)
        own, other = self.on_answer[:, k, None], self.on_rival[:, k, None]
        return own * between[self.answers] + other * between[self.rivals]

    def variance(self) -> Array:
        total, numbers = np.zeros(len(self.answers)), np.arange(len(self.answers))
        for k, joint in enumerate(self.joints):
            covariance = self.covariance(k, joint)
            total += self.on_answer[:, k] * covariance[numbers, self.answers]
            total += self.on_rival[:, k] * covariance[numbers, self.rivals]
        return total


class Contest:
    """The answers (J, S) to some cases, and their rivals (J · R, S)."""

    def __init__(
        self,
        criterion: Criterion,
        cases: Array,
        answers: Found,
        starts: Array,
        tuning: ProposalTuning,
        rng: np.random.Generator,
        *,
        inflated: bool = False,
    ) -> None:
        """``starts`` (J, each, S) are solutions from which a rival may be sought.

        ``inflated`` draws stray as far as the surrogates' forecasts were seen to.
        """
        self.criterion, self.cases, self.answers, self.tuning = criterion, cases, answers, tuning
        count, n_draws = len(cases), tuning.n_draws
        self.draw, self.own = np.tile(np.arange(n_draws), count), np.arange(count).repeat(n_draws)
        picks = rng.integers(starts.shape[1], size=(count, N_FAR_PINS))
        others = starts[np.arange(count)[:, None], picks]
        pins = np.hstack([answers.x[:, None], self._moved(tuning.n_pins, rng), others])
        # Each GP has its own stream, so that one that does not matter changes nothing.
        seed, inputs = int(rng.integers(2**63)), paired(pins, criterion.inputs_of(cases))
        self.draws = [
            model.gp.draws(
                inputs,
                n_draws,
                np.random.default_rng([seed, k]),
                model.inflation if inflated else 1,
            )
            for k, model in enumerate(criterion.models)
        ]
        limits = [replace(limit, n_std=0) for limit in criterion.limits]
        self.certain = replace(criterion, limits=limits, n_std=0)
        self.rivals = self._rivals(others, starts, rng)

    def candidates(self, rng: np.random.Generator) -> tuple[Array, Rows]:
        """Return solutions (N, S) that are worth a look, and the case (N,) of each."""
        domain, answers, tuning = self.criterion.domain, self.answers.x[:, None], self.tuning
        size, rivals = domain.n_ordered, self.rivals.reshape(len(answers), tuning.n_draws, -1)
        parts = [answers, rivals, self._moved(tuning.n_probes, rng)]
        for stretch in tuning.stretches:
            parts.append(rivals.copy())
            parts[-1][..., :size] = (answers + stretch * (rivals - answers))[..., :size].clip(0, 1)
        x = np.hstack(parts)
        cases = np.arange(len(x)).repeat(x.shape[1])
        return domain.snap(x.reshape(len(cases), -1)), cases

    def questions(self) -> Questions:
        """Return the questions, scaled so that variance resolved is regret removed."""
        criterion, tuning, count, own = self.criterion, self.tuning, len(self.cases), self.own
        x = np.vstack([self.answers.x, self.rivals])
        rows = np.hstack([x, np.vstack([self.cases, self.cases[own]])])
        inputs, rivals = criterion.inputs_of(rows), count + np.arange(len(own))
        joints = [model.gp.joint(inputs) for model in criterion.models]
        mean = np.column_stack([model.gp.mean(inputs) for model in criterion.models])
        std = np.sqrt(np.maximum([joint.variance()[:count] for joint in joints], 1e-14)).T
        belief = Belief(criterion.models, inputs[:count], mean[:count], std)
        at_answers = criterion.sensitive(belief, rows[:count])
        prices, hopes = self._stakes(at_answers, self.certain.sensitive(belief, rows[:count]))

        # Linearised at the draws, not the mean: a squared miss has no slope at its answer.
        gap, slopes = np.zeros(len(own)), []
        for sign, numbers in ((-1, own), (1, rivals)):
            drawn, found = self._drawn(x[numbers])
            slopes.append(sign * (prices[own, :, None] * found.by_mean).sum(axis=1))
            gap += sign * (prices[own] * found.value).sum(axis=1)
            gap += (slopes[-1] * (mean[numbers] - drawn)).sum(axis=1)
        variance = Questions(joints, own, rivals, slopes[0], slopes[1]).variance()
        spread = np.sqrt(np.maximum(variance, 1e-200))
        z = np.minimum(np.maximum(gap, 0) / spread, FAR_BEHIND)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        weights = (variance > 1e-200) * hopes[own] * density / (2 * spread * tuning.n_draws)
        on_answer, on_rival = (slope * np.sqrt(weights[:, None]) for slope in slopes)

        prices[:, 0] = tuning.answer_weight
        by_variance = (prices[:, :, None] * at_answers.by_std).sum(axis=1) / (2 * std)
        cases, outputs = np.nonzero(by_variance > 0)
        heights = np.sqrt(by_variance[cases, outputs] * hopes[cases])
        alone = np.eye(len(joints))[outputs] * heights[:, None]
        return Questions(
            joints,
            np.append(own, cases),
            np.append(rivals, cases),
            np.vstack([on_answer, alone]),
            np.vstack([on_rival, 0 * alone]),
        )

    def regrets(self) -> Array:
        """Return (J, R): by how much each rival beats its answer under its draw, if it is feasible.

        The unit is that of the criterion's cost.
        """
        own, other = (
            self._drawn(x, as_seen=True)[1].value for x in (self.answers.x[self.own], self.rivals)
        )
        feasible = (other[:, 1:] <= BREACH).all(axis=1)
        return (np.maximum(own[:, 0] - other[:, 0], 0) * feasible).reshape(len(self.cases), -1)

    def _stakes(self, cautious: Sensitive, expected: Sensitive) -> tuple[Array, Array]:
        """Return the prices (J, Q) of the cost and the limits, and each case's weight (J,).

        A case that surely has no solution has no regret either.
        """
        limits, excess = self.criterion.limits, expected.value[:, 1:]
        margins = np.maximum(cautious.value[:, 1:] - excess, 1e-12)
        beyond = excess / margins * np.array([limit.n_std for limit in limits])
        hopes = np.minimum(ndtr(np.maximum(HOPE - beyond, -6)) / ndtr(HOPE), 1).prod(axis=1)
        multipliers = self.answers.multipliers[:, : len(limits)]
        prices = np.minimum(multipliers, self.tuning.largest_loss / margins)
        return np.column_stack([np.ones(len(prices)), prices]), hopes

    def _rivals(self, pinned: Array, starts: Array, rng: np.random.Generator) -> Array:
        tuning, x = self.tuning, self.answers.x
        search = Search(self.certain, tuning.rival_steps, self.draws)
        cases, origins = np.column_stack([self.draw, self.cases[self.own]]), x[self.own]
        if count := len(far := np.flatnonzero(self.draw < tuning.far_share * tuning.n_draws)):
            own = self.own[far]
            drawn = self.criterion.domain.draw(tuning.far_starts * count, rng)
            options = [
                pinned[own],
                starts[own[:, None], rng.integers(starts.shape[1], size=(count, 2))],
                x[rng.integers(len(x), size=(count, 2))],
                drawn.reshape(count, tuning.far_starts, -1),
            ]
            scores = search.scores(every := np.hstack(options), cases[far])
            close = np.abs(every - origins[far, None]).max(axis=2) < tuning.far
            origins[far] = lowest(every, np.where(close, np.inf, scores))
        return search.descend(origins, cases).x

    def _drawn(self, x: Array, as_seen: bool = False) -> tuple[Array, Sensitive]:
        """Return the draws' values (J · R, K) at ``x``, and the criterion under them."""
        rows, size = np.hstack([x, self.cases[self.own]]), self.criterion.domain.n_ordered
        inputs, numbers = self.criterion.inputs_of(rows), np.arange(len(x))
        each = [draws(inputs[:, size:], self.draw)(x[:, :size], numbers) for draws in self.draws]
        values = np.column_stack([moments.mean for moments in each])
        for k, model in enumerate(self.criterion.models):
            if as_seen and not model.classifies:
                values[:, k] = np.clip(values[:, k], *model.ends)
        belief = Belief(self.criterion.models, inputs, values, 0 * values)
        return values, self.certain.sensitive(belief, rows)

    def _moved(self, count: int, rng: np.random.Generator) -> Array:
        """Return (J, count, S): each answer with its ordered features moved at random."""
        x, size = self.answers.x, self.criterion.domain.n_ordered
        directions = rng.standard_normal((len(x), count, size))
        directions /= np.maximum(np.linalg.norm(directions, axis=2, keepdims=True), 1e-12)
        shortest, longest = self.tuning.radii
        lengths = shortest * (longest / shortest) ** rng.random((len(x), count, 1))
        points = np.repeat(x[:, None], count, axis=1)
        points[..., :size] = np.clip(points[..., :size] + directions * lengths, 0, 1)
        return points
