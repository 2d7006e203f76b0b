"""The numbers that were chosen by benchmark. To ablate one, ``dataclasses.replace`` it.

Numbers that a stored model needs for its answers are not here: they are fixed, beside their code.
"""

from __future__ import annotations

from dataclasses import dataclass

PENALTY_RATIO = 300.0  # Values so many times further from the lowest are off scale, however spread.


@dataclass(frozen=True)
class AlignedTuning:
    """How the aligned GP is fitted."""

    # A large table is fitted from so many rows upward, as a run would have met it.
    first_rows: int = 30
    # Extra rounds for a table that arrives whole, which has had fewer than a run of its length.
    settling_rounds: int = 2
    # The fewest rows that an Adam step sees. Its time grows with their cube.
    subset_rows: int = 300
    # Shares of a Gauss-Newton step, tried in turn. A full step overshoots the linearisation.
    step_lengths: tuple[float, ...] = (0.8, 0.35, 0.1)

    # The two ways out of a poor local optimum.
    # Search for each shift's direction, which gradient steps cannot find from afar.
    ridge_scan: bool = True
    # Fit afresh whenever the rows grow by this factor, since early rows can mislead a fit for good.
    restart_growth: float = 1.45

    # Rows. With more, the fit has settled, and scans and settling rounds only cost time.
    scan_below_rows: int = 1500
    # Rows. With more, a fresh fit cannot catch up in one round.
    restart_below_rows: int = 400


@dataclass(frozen=True)
class AdditivePriors:
    """A pair is the mean and standard deviation of a normal prior. Results have variance 1."""

    # Logs of variances. Most responses are smooth, so that term starts largest.
    rough: tuple[float, float] = (-0.5, 1.5)
    smooth: tuple[float, float] = (0.0, 2.0)
    offset: tuple[float, float] = (-1.5, 2.0)
    single: tuple[float, float] = (-1.5, 2.0)
    pairs: tuple[float, float] = (-2.0, 2.0)
    noise: tuple[float, float] = (-7.0, 3.0)
    # Of a classifier, whose results are known only by their sign.
    label_noise: tuple[float, float] = (-4.5, 2.0)
    # Results that tie exactly have little noise. A few hits on a plateau would pass for it.
    tied_noise: tuple[float, float] = (-7.0, 1.0)
    # A cheaper level: its factor on the truth, and logs of its own variance, relative to the
    # truth's, and of its noise.
    loading: tuple[float, float] = (1.0, 0.5)
    discrepancy: tuple[float, float] = (-3.0, 2.0)
    level_noise: tuple[float, float] = (-5.0, 3.0)
    # Logs of inverse lengthscales. The first two are lowered by half the log of the number of
    # features, so that two random points are as alike in any dimension.
    rough_inverse_lengthscales: tuple[float, float] = (0.5, 1.0)
    smooth_inverse_lengthscales: tuple[float, float] = (-0.5, 1.0)
    offset_inverse_lengthscales: tuple[float, float] = (0.0, 1.0)
    additive_inverse_lengthscales: tuple[float, float] = (0.0, 0.7)
    n_ridges: int = 2  # Oblique directions: valleys seldom follow the axes.
    ridge_length: float = 0.9  # The expected inverse lengthscale along one.
    bend: float = 0.4  # Lets one end of a range be finer, as a log scale would.
    exponent: tuple[float, float] = (0.5, 0.5)  # Of the Box-Cox warp: between log and none.
    warp_offset: tuple[float, float] = (-2.0, 1.5)  # Its log, in units of the median rise.
    # The prior mean of a cost: users put their ranges around what they think is good.
    bowl_depth: float = 0.03
    # A limited output's further terms: their variances, and the inverse lengthscale of the first
    # over the root of the number of features.
    isotropic: float = 0.3
    curvature: float = 0.3
    isotropic_inverse_lengthscale: float = 5.0
    # A law is used if it leaves less than this share of the variance unexplained. The other terms
    # and the noise then start from so many times that share, since the law was picked to fit.
    law_below: float = 0.15
    law_room: float = 10.0
    # The factor on the inverse lengthscales of the features that a law leaves out.
    unused_relevance: float = 0.4
    # The summed variance of all features' further slopes, in units of those terms' variance.
    further_slopes: float = 6.0


@dataclass(frozen=True)
class OutputTuning:
    """How one output's surrogate is fitted, and which kind it is."""

    priors: AdditivePriors = AdditivePriors()
    # Evaluations of the likelihood in a fit from nothing, and in one that goes on from the last.
    first_calls: int = 40
    calls: int = 16
    censored_turns: int = 3  # Of half as many calls each, if some results are only bounds.
    # So many equal results at an end of the range, and such a share, are no chance.
    least_ties: int = 4
    tied_share: float = 0.05
    # A cost is off scale if it lies so many times further from the lowest than the next below.
    step_ratio: float = 3.0
    # If the median lies so far up the range, the long tail is the lower one, and the warp turns.
    mirrored_above: float = 0.7
    # Whether forecasts that came out badly widen the standard deviations.
    inflate: bool = True
    # The share of the rows whose errors count: of any output, and of a limited one. The errors of
    # a batch are alike, and near a limit a quiet batch often comes just before a bad one.
    remembered: tuple[float, float] = (0.25, 0.55)
    # Errors toward a limit count by so much more, and the others less. A search that goes where
    # the errors flatter it meets only those.
    lean: float = 0.8
    # A limited output's roughness is multiplied by the mean square of each batch's errors over this
    # number. The first pair bounds that factor, and the second the roughness.
    expected_square: float = 1.5
    roughness_factors: tuple[float, float] = (0.15, 2.7)
    roughness: tuple[float, float] = (1e-6, 1.6)

    # A list's parts: as many as it has values, or else its principal components, down to this
    # share of the first. A positive list whose values vary by this factor is split in logs.
    most_parts: int = 10
    least_component: float = 2e-3
    logged_above: float = 5.0
    # A part of a list is refitted so many times less often, since a list has many.
    list_patience: int = 4
    # Nats a row by which a formula's own surrogate must beat the formula of the outputs' ones.
    direct_handicap: float = 0.3

    # The aligned GP, which a cost gets too.
    aligned: AlignedTuning = AlignedTuning()
    # Rows for each hyperparameter of the shifts, beyond 20, before it is first fitted.
    aligned_from: float = 0.4
    # Nats for each such hyperparameter. Leave-one-out errors flatter it, since they are taken after
    # fitting so many.
    handicap: float = 1.0
    # Without that handicap, it rests if it leads by less than the first number of nats a row: until
    # the log of the rows has grown by 1 for each second number of nats, or by the third number.
    aligned_rest: tuple[float, float, float] = (0.25, 45.0, 0.62)
    # Nats a row. An aligned GP that leads by less may choose trials, which put it to the test, but
    # gives no answers: its shifts may only have fitted noise.
    answer_lead: float = 0.3

    # Failures are avoided once a classifier explains this share of their entropy, but within these
    # nats. A chance pattern that is avoided is never refuted, while a real one that is ignored
    # soon gets more failures.
    pattern_share: float = 0.5
    pattern_nats: tuple[float, float] = (3.0, 10.0)
    # Standard deviations kept from the edge of a failing region: by answers, and by the trials of
    # the methods that have no other way to find that edge.
    failure_n_std: float = 1.8
    trial_failure_n_std: float = 0.5
    # The expected cost and the ends of its 90 % interval, in standard deviations. They lean upward,
    # because an answer that is chosen where the surrogate is lowest tends to disappoint.
    interval_n_std: tuple[float, float, float] = (0.15, -1.35, 2.05)


@dataclass(frozen=True)
class ProposalTuning:
    """How the default method chooses trials. ``_bo.sampled_optima`` explains the terms."""

    # The cases that a batch is chosen from. With too few, it would serve only those.
    least_cases: int = 20
    cases_per_trial: float = 1.5
    wider_choice: int = 3  # Times as many with task_choice="uncertainty".
    # The share of a batch that is expected to fail, beyond what cannot be helped. The edge of a
    # failing region is never settled, and would take every trial once the rest is.
    failing_share: float = 0.15
    most_at_once: int = 32  # Trials chosen together. The time grows with their cube.
    most_pending: int = 64  # The latest trials under way that are allowed for.
    end_share: float = 0.2  # Of the weights. Drawn ones seldom reach the ends of a front.
    # Starts for each case: solutions of near tasks, good solutions, and random ones.
    starts: tuple[int, int, int] = (12, 6, 10)
    answer_steps: int = 14
    rival_steps: int = 10  # A rival only shows a direction, so it need not converge.
    n_draws: int = 5  # Rivals for each case.
    # The rivals that start at least so far away, lest every task inherit the first basin found.
    far_share: float = 0.4
    far: float = 0.3
    far_starts: int = 4  # Random solutions among which such a start is sought.
    radii: tuple[float, float] = (0.03, 0.5)  # Of random moves from an answer, in the unit cube.
    n_pins: int = 3  # Such moves at which the draws are pinned.
    n_probes: int = 4  # Such moves that are candidates for a trial.
    # Candidates on the line from answer to rival. Only a valley's sides show where it lies.
    stretches: tuple[float, ...] = (2.0, -1.0)
    # A result is taken to miss this share of its variance, as hyperparameters are uncertain too.
    unexplained: float = 0.05
    # The weight of the cost's own uncertainty at an answer, which puts some trials there.
    answer_weight: float = 0.1
    # Trials are planned with this share of the answers' margins: where the answers will be once
    # the margins have shrunk. Trials at the answers themselves would only confirm them.
    margin_share: float = 0.27
    # With limits, this share of a batch runs such bolder answers as they are. Only there do the
    # errors show that the search has picked because they flatter it.
    checked_share: float = 0.35
    # If the goal needs more surrogates than the first number, these are least_cases and n_draws.
    # Each surrogate costs as much time as the first, and each draw then tells of them all.
    with_many: tuple[int, int, int] = (4, 12, 3)
    # The least share of the cost that goes to the true level, from which the others are judged.
    true_share: float = 0.4
    # The most that a margin can cost, in units of the cost's scale.
    largest_loss: float = 1.0


@dataclass(frozen=True)
class RegretTuning:
    """How the regret that is left is estimated. The factors were fitted on the tuning families."""

    n_cases: int = 24
    n_draws: int = 8
    # The true regret over what the draws show. They cannot show what the GPs do not imagine.
    factor: float = 2.0
    # The 90 % bounds, over the expected regret: of one task, and of the mean over tasks.
    task_bound: float = 3.3
    mean_bound: float = 2.3
