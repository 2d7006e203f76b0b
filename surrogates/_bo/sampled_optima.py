"""What is still unknown about the answers, as questions that a trial can help to settle.

For some cases, find the answer, and its *rivals*: the solutions that would be best if a draw of
the surrogates were the truth. Whether a rival beats the answer is a *question*. To first order it
is a linear function ``q`` of the GPs, with mean ``m`` and standard deviation ``s``. The regret
that it stands for is ``E[max(−q, 0)]``, whose derivative by ``s²`` is ``φ(m/s) / 2s``. Limits
enter ``q`` at their multipliers. The margin that an answer keeps inside a limit is regret too, and
makes a question of the GP's value at that answer alone.

J is the number of cases, R that of the rivals of each, K that of the surrogates, and k that of the
nodes of any scenarios.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from pmto.surrogates._base import Array, Domain, Mask, ProposalTuning, Rows, lowest, paired
from pmto.surrogates._optim import Criterion, Found, Search, Sensitive
from pmto.surrogates._predict import Joint, ModelList

EVEN_CHANCE = 2.0  # Standard deviations beyond a limit at which a case still has an even chance.
N_FAR_PINS, NODES_OF_A_PIN, NODES_OF_A_CANDIDATE = 2, 3, 2
OTHER_NODES = 0.5  # The chance of a node that decides nothing, relative to the mean.
FAR_BEHIND = 20.0  # Standard deviations. Further out, a density would round to 0.
BREACH = 0.02  # Of a limit's scale. A rival's short search ends no nearer to it.


@dataclass(frozen=True)
class Questions:
    """Question i sums ``on_answer[i] · f(answer) + on_rival[i] · f(rival)`` over nodes and GPs.

    ``answers`` and ``rivals`` (Q,) are row numbers. The K ``joints`` have k points for each row.
    """

    joints: list[Joint]
    answers: Rows
    rivals: Rows
    on_answer: Array  # (Q, k, K)
    on_rival: Array  # (Q, k, K)

    def covariance(self, number: int, points: Joint) -> Array:
        """Return (Q, N): the questions' covariances, through one GP, with its value at N points."""
        return self._coefficients(number) @ self.joints[number].covariance(points)

    def variance(self) -> Array:
        each = enumerate(self.joints)
        return np.sum([np.vecdot(self.covariance(m, j), self._coefficients(m)) for m, j in each], 0)

    def _coefficients(self, number: int) -> Array:
        """Return (Q, points): what each question takes of one GP at its joint's points."""
        count, k, _ = self.on_answer.shape
        table = np.zeros((count, len(self.joints[number].points) // k, k))
        table[np.arange(count), self.answers] = self.on_answer[..., number]
        table[np.arange(count), self.rivals] += self.on_rival[..., number]
        return table.reshape(count, -1)


@dataclass(frozen=True)
class SampledOptima:
    """The ``answers`` (J, S) to some cases, and their ``rivals`` (J · R, S).

    ``drawn`` is the criterion with no margins, on R draws of each surrogate. The rivals of a
    draw in ``pooled`` (R,) have other shared values than the answers.
    """

    criterion: Criterion
    drawn: Criterion
    cases: Array
    answers: Found
    rivals: Array
    tuning: ProposalTuning
    pooled: Mask

    @property
    def own(self) -> Rows:
        """(J · R,): the case of each rival."""
        return np.arange(len(self.rivals)) // self.tuning.n_draws

    def candidates(self, rng: np.random.Generator, disturb: bool) -> tuple[Array, Rows]:
        """Return inputs (N, D) that are worth a look, and the case (N,) of each.

        Their solutions scatter as in use. If they may ``disturb``, they get other disturbances.
        """
        domain, answers, tuning = self.criterion.domain, self.answers.x[:, None], self.tuning
        size, rivals = domain.n_ordered, self.rivals.reshape(len(answers), tuning.n_draws, -1)
        parts = [answers, rivals, _moved(self.answers.x, domain, tuning.n_probes, tuning, rng)]
        for stretch in tuning.stretches:
            parts.append(rivals.copy())
            parts[-1][..., :size] = (answers + stretch * (rivals - answers))[..., :size].clip(0, 1)
        x = np.hstack(parts)
        cases = np.arange(len(x)).repeat(x.shape[1])
        tasks = self.criterion.inputs_of(self.cases)
        inputs = np.hstack([domain.snap(x.reshape(len(cases), -1)), tasks[cases]])
        if scenarios := self.criterion.scenarios:
            inputs = inputs.repeat(NODES_OF_A_CANDIDATE, axis=0)
            cases = cases.repeat(NODES_OF_A_CANDIDATE)
            moved, size = self._at_nodes(inputs, cases, rng), domain.n_features
            inputs[:, :size] = domain.snap(moved[:, :size].clip(0, 1))
            if disturb:
                inputs[:, scenarios.disturbed] = moved[:, scenarios.disturbed]
        return inputs, cases

    def _at_nodes(self, inputs: Array, cases: Rows, rng: np.random.Generator) -> Array:
        """Move candidates ``inputs`` (N, D) to a node each, mostly one that decides their answer.

        Each case's first candidate gets the node that counts most.
        """
        criterion, rows = self.criterion, np.hstack([self.answers.x, self.cases])
        assert criterion.scenarios
        slopes = np.abs(criterion.sensitive(criterion.belief(rows), rows).by_mean)
        prices = np.column_stack([np.ones(len(rows)), self.answers.multipliers])
        counts = (prices[:, : slopes.shape[1], None] * slopes).sum(axis=1)
        counts = counts.reshape(len(rows), criterion.n_nodes, -1).sum(axis=2)
        counts += OTHER_NODES * counts.mean(axis=1, keepdims=True) + 1e-300
        is_first = np.diff(cases, prepend=-1) > 0
        noise = rng.gumbel(size=(len(cases), criterion.n_nodes)) * ~is_first[:, None]
        return lowest(criterion.scenarios.moved(inputs)[0], -np.log(counts[cases]) - noise)

    def questions(self) -> Questions:
        """Return the questions, scaled so that variance resolved is regret removed."""
        criterion, tuning, count, own = self.criterion, self.tuning, len(self.cases), self.own
        x = np.vstack([self.answers.x, self.rivals])
        rows = np.hstack([x, np.vstack([self.cases, self.cases[own]])])
        belief, rivals = criterion.belief(rows, certain=True), count + np.arange(len(own))
        joints, k = [model.gp.joint(belief.inputs) for model in criterion.models], criterion.n_nodes
        mean, shape = belief.mean.reshape(len(rows), -1), (-1, k, len(joints))
        std = np.sqrt(np.maximum([joint.variance()[: count * k] for joint in joints], 1e-14)).T
        belief = replace(belief[: count * k], std=std)
        at_answers, expected = (
            each.sensitive(belief, rows[:count]) for each in (criterion, self.drawn)
        )
        prices, feasibility = self._shadow_prices(at_answers, expected)

        # Linearised at the draws, not the mean: a squared miss has no slope at its answer.
        gap, slopes = np.zeros(len(own)), []
        for sign, numbers in ((-1, own), (1, rivals)):
            drawn, found = self._under_draws(x[numbers])
            slopes.append(sign * (prices[own, :, None] * found.by_mean).sum(axis=1))
            gap += sign * (prices[own] * found.value).sum(axis=1)
            gap += (slopes[-1] * (mean[numbers] - drawn)).sum(axis=1)
        by_draw = gap.reshape(count, -1)  # Shared values win or lose for all cases at once.
        gap = np.where(self.pooled, by_draw.mean(axis=0), by_draw).ravel()
        variance = Questions(joints, own, rivals, *(s.reshape(shape) for s in slopes)).variance()
        spread = np.sqrt(np.maximum(variance, 1e-200))
        z = np.minimum(np.maximum(gap, 0) / spread, FAR_BEHIND)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        weights = (variance > 1e-200) * feasibility[own] * density / (2 * spread * tuning.n_draws)
        on_answer, on_rival = (slope * np.sqrt(weights[:, None]) for slope in slopes)

        prices[:, 0] = tuning.answer_weight
        by_variance = (prices[:, :, None] * at_answers.by_std).sum(axis=1) / (
            2 * std.reshape(count, -1)
        )
        cases, outputs = np.nonzero(by_variance > 0)
        heights = np.sqrt(by_variance[cases, outputs] * feasibility[cases])
        alone = np.eye(mean.shape[1])[outputs] * heights[:, None]
        return Questions(
            joints,
            np.append(own, cases),
            np.append(rivals, cases),
            np.vstack([on_answer, alone]).reshape(shape),
            np.vstack([on_rival, 0 * alone]).reshape(shape),
        )

    def regrets(self) -> Array:
        """Return (J, R): by how much each rival beats its answer under its draw, if it is feasible.

        The unit is that of the criterion's cost.
        """
        own, other = (
            self._under_draws(x, as_seen=True)[1].value
            for x in (self.answers.x[self.own], self.rivals)
        )
        feasible = (other[:, 1:] <= BREACH).all(axis=1)
        return (np.maximum(own[:, 0] - other[:, 0], 0) * feasible).reshape(len(self.cases), -1)

    def _shadow_prices(self, cautious: Sensitive, expected: Sensitive) -> tuple[Array, Array]:
        """Return the prices (J, Q) of the cost and the limits, and each case's feasibility (J,).

        That is its weight, since a case that surely has no solution has no regret either.
        """
        limits, excess = self.criterion.limits, expected.value[:, 1:]
        margins = np.maximum(cautious.value[:, 1:] - excess, 1e-12)
        beyond = excess / margins * np.array([limit.n_std for limit in limits])
        feasibility = np.minimum(
            ndtr(np.maximum(EVEN_CHANCE - beyond, -6)) / ndtr(EVEN_CHANCE), 1
        ).prod(axis=1)
        multipliers = self.answers.multipliers[:, : len(limits)]
        prices = np.minimum(multipliers, self.tuning.largest_loss / margins)
        return np.column_stack([np.ones(len(prices)), prices]), feasibility

    def _under_draws(self, x: Array, as_seen: bool = False) -> tuple[Array, Sensitive]:
        """Return the draws' values (J · R, k · K) at ``x``, and the criterion under them."""
        rows = np.hstack([x, self.cases[self.own]])
        belief = self.drawn.belief(rows, np.arange(len(x)) % self.tuning.n_draws)
        for k, model in enumerate(self.criterion.models):
            if as_seen and not model.classifies:
                belief.mean[:, k] = np.clip(belief.mean[:, k], *model.ends)
        return belief.mean.reshape(len(x), -1), self.drawn.sensitive(belief, rows)


def sampled_optima(
    criterion: Criterion,
    cases: Array,
    answers: Found,
    starts: Array,
    tuning: ProposalTuning,
    rng: np.random.Generator,
    *,
    shared: Mask | None = None,
    inflated: bool = False,
) -> SampledOptima:
    """Draw from the surrogates, and solve each case under each draw.

    ``starts`` (J, each, S) are solutions from which a rival may be sought. ``inflated`` draws
    stray as far as the surrogates' forecasts were seen to, and leave the ``shared`` (S,) features
    as they are. Otherwise some draws try other values of those.
    """
    x, count, n_draws = answers.x, len(cases), tuning.n_draws
    others = starts[
        np.arange(count)[:, None], rng.integers(starts.shape[1], size=(count, N_FAR_PINS))
    ]
    pins = np.hstack([x[:, None], _moved(x, criterion.domain, tuning.n_pins, tuning, rng), others])
    # Each GP has its own stream, so that one that does not matter changes nothing.
    seed, inputs, models = int(rng.integers(2**63)), criterion.at_nodes(paired(pins, cases))[0], []
    if criterion.scenarios:
        inputs = rng.permutation(inputs)[: NODES_OF_A_PIN * count * pins.shape[1]]
    for k, model in enumerate(criterion.models):
        stream, widening = np.random.default_rng([seed, k]), model.inflation if inflated else 1
        models.append(replace(model, gp=model.gp.draws(inputs, n_draws, stream, widening)))
    drawn = replace(criterion.expected, models=ModelList(models))

    search = Search(drawn, tuning.rival_steps, True, shared)
    own, draw = np.divmod(np.arange(count * n_draws), n_draws)
    drawn_cases, origins = np.column_stack([draw, cases[own]]), x[own]
    if n_far := len(far := np.flatnonzero(draw < tuning.far_share * n_draws)):
        options = [
            others[own[far]],
            starts[own[far, None], rng.integers(starts.shape[1], size=(n_far, 2))],
            x[rng.integers(count, size=(n_far, 2))],
            criterion.domain.draw(tuning.far_starts * n_far, rng).reshape(n_far, -1, x.shape[1]),
        ]
        scores = search.scores(every := np.hstack(options), drawn_cases[far])
        close = np.abs(every - origins[far, None]).max(axis=2) < tuning.far
        origins[far] = lowest(every, np.where(close, np.inf, scores))
    pooled = np.zeros(n_draws, dtype=bool)
    if (held := search.held_features).any():
        pooled[1:] = not inflated
        moved = _moved(x[:1], criterion.domain, n_draws, tuning, rng)[0]
        moved[-1] = criterion.domain.draw(1, rng)  # Only this one changes a choice.
        values = np.where(pooled[:, None], criterion.domain.snap(moved), x[0])
        origins = np.where(held, values[draw], origins)
    rivals = search.descend(origins, drawn_cases).x
    return SampledOptima(criterion, drawn, cases, answers, rivals, tuning, pooled)


def _moved(
    x: Array, domain: Domain, count: int, tuning: ProposalTuning, rng: np.random.Generator
) -> Array:
    """Return (J, count, S): each of ``x`` (J, S) with its ordered features moved at random."""
    size, (shortest, longest) = domain.n_ordered, tuning.radii
    directions = rng.standard_normal((len(x), count, size))
    directions /= np.maximum(np.linalg.norm(directions, axis=2, keepdims=True), 1e-12)
    lengths = shortest * (longest / shortest) ** rng.random((len(x), count, 1))
    points = np.repeat(x[:, None], count, axis=1)
    points[..., :size] = np.clip(points[..., :size] + directions * lengths, 0, 1)
    return points
