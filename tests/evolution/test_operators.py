import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import SBX as PeerSBX
from pymoo.operators.mutation.gauss import GM
from pymoo.operators.mutation.pm import PM
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding as PeerRankAndCrowding
from scipy.stats import ks_2samp, kstest

from pmto.evolution import (
    SBX,
    UCB1,
    GaussianMutation,
    IsoLine,
    LatinHypercube,
    LocalRegression,
    PolynomialMutation,
    RankAndCrowding,
    Tournament,
)
from pmto.evolution._operators.selection import nearest_entrant, tournament_shape
from pmto.evolution._task_evolution import diversity, evolve

COUNT = 4000
CUBE = Problem(n_var=3, xl=0.0, xu=1.0)
FIRST, SECOND = np.tile([0.02, 0.5, 0.9], (COUNT, 1)), np.tile([0.4, 0.3, 0.99], (COUNT, 1))


def assert_alike(ours, theirs):
    for column in range(3):
        assert ks_2samp(ours[:, column], theirs[:, column]).pvalue > 1e-3


def test_crossover_has_pymoos_distribution():
    rng = np.random.default_rng(0)
    pairs = np.column_stack([np.arange(COUNT), COUNT + np.arange(COUNT)])
    parents = Population.new(X=np.vstack([FIRST, SECOND]))
    theirs = PeerSBX(eta=2, prob=0.9, prob_var=0.5, prob_bin=0.5).do(
        CUBE, parents, pairs, random_state=rng
    )
    assert_alike(np.vstack(SBX(eta=2)(FIRST, SECOND, rng)), theirs.get("X"))


def test_mutation_has_pymoos_distribution():
    rng = np.random.default_rng(0)
    theirs = PM(eta=3, prob=0.9, prob_var=0.8).do(
        CUBE, Population.new(X=FIRST.copy()), random_state=rng
    )
    assert_alike(PolynomialMutation(eta=3, prob_var=0.8)(FIRST, rng), theirs.get("X"))


@pytest.mark.parametrize("operator", [SBX(10, 1, 1), SBX(2, 0.7, 0.5, 0.2), SBX.half(2)])
def test_a_single_child_is_distributed_as_the_first_of_two(operator):
    rng = np.random.default_rng(0)
    assert_alike(operator.child(FIRST, SECOND, rng), operator(FIRST, SECOND, rng)[0])


def test_plain_crossover_spreads_by_debs_law_and_keeps_each_child_near_its_parent():
    first, second = np.full((COUNT, 1), 0.501), np.full((COUNT, 1), 0.499)
    one, other = SBX.plain(2)(first, second, np.random.default_rng(0))
    spread = (one - other)[:, 0] / 0.002
    np.testing.assert_allclose(one + other, 1)
    assert kstest(spread, lambda b: np.where(b <= 1, b**3 / 2, 1 - b**-3 / 2)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("form", "copied", "swapped"), [(SBX.plain, 0, 0), (SBX.swap, 0, 0.5), (SBX.half, 0.5, 0.25)]
)
def test_the_forms_of_crossover_copy_and_swap_their_shares(form, copied, swapped):
    child = form(10)(FIRST, SECOND, np.random.default_rng(0))[0][:, 1]
    assert np.mean(child == 0.5) == pytest.approx(copied, abs=0.03)
    assert np.mean(child < 0.4) == pytest.approx(swapped, abs=0.03)


def test_unbounded_mutation_has_the_textbook_step():
    rng, chance = np.random.default_rng(0), np.random.default_rng(1).random(FIRST.shape)
    step = np.where(chance < 0.5, (2 * chance) ** (1 / 6) - 1, 1 - (2 - 2 * chance) ** (1 / 6))
    ours = PolynomialMutation(5, 1, 1, bounded=False)(FIRST, rng)
    assert_alike(ours, np.clip(FIRST + step, 0, 1))


def test_gaussian_mutation_has_pymoos_distribution_away_from_the_bounds():
    rng, middle = np.random.default_rng(0), np.full((COUNT, 3), 0.5)
    theirs = GM(sigma=0.05, prob=1.0, prob_var=0.4).do(
        CUBE, Population.new(X=middle.copy()), random_state=rng
    )
    assert_alike(GaussianMutation(0.05, 0.4)(middle, rng), theirs.get("X"))


def test_iso_line_adds_one_step_along_the_line_to_round_noise():
    first, second = np.full((20_000, 2), 0.5), np.tile([0.7, 0.4], (20_000, 1))
    children = IsoLine(0.01, 0.2).child(first, second, np.random.default_rng(0))
    expected = 0.01**2 * np.eye(2) + 0.2**2 * np.outer([0.2, -0.1], [0.2, -0.1])
    np.testing.assert_allclose(np.cov(children.T), expected, rtol=0.05)


@pytest.mark.parametrize("members", [1, 2, 7])
def test_regression_is_least_squares_of_the_smallest_norm(members):
    rng = np.random.default_rng(members)
    tasks, x, at = rng.random((1, 9, 3)), rng.uniform(0.45, 0.55, (1, 9, 2)), rng.random((1, 3))
    present = np.arange(9)[None] < members
    t, y = tasks[present], x[present]
    slopes = np.linalg.lstsq(t - t.mean(0), y - y.mean(0), rcond=1e-9)[0]
    expected = y.mean(0) + (at - t.mean(0)) @ slopes
    np.testing.assert_allclose(LocalRegression(0)(tasks, x, present, at, rng), expected)
    noisy = LocalRegression(1)(tasks, x, present, at, rng)
    assert (noisy - expected)[0, 0] * y.std(0)[1] == pytest.approx(
        (noisy - expected)[0, 1] * y.std(0)[0]
    )


def test_the_better_of_two_wins_three_tournaments_in_four():
    winners = Tournament()(np.array([1.0, 0.0]), COUNT, np.random.default_rng(0))
    assert winners.mean() == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize("size", [1, 10, 100])
def test_shared_entrants_give_the_odds_of_separate_tournaments(size):
    rng = np.random.default_rng(0)
    targets, entrants = (
        rng.random((COUNT + 1, 2)),
        rng.random((*tournament_shape(COUNT + 1, size), 2)),
    )
    ours = entrants.reshape(-1, 2)[nearest_entrant(targets, entrants)] - targets
    separate = np.linalg.norm(rng.random((COUNT + 1, size, 2)) - targets[:, None], axis=2).min(1)
    assert ks_2samp(np.linalg.norm(ours, axis=1), separate).pvalue > 1e-3


def test_the_bandit_tries_every_arm_and_then_weighs_reward_against_doubt():
    rng = np.random.default_rng(0)
    assert {UCB1()(np.array([9.0, 0]), np.array([9.0, 0]), rng) for _ in range(20)} == {0, 1}
    assert UCB1()(np.array([100.0, 1]), np.array([90.0, 0]), rng) == 1
    assert UCB1()(np.array([100.0, 100]), np.array([90.0, 80]), rng) == 0


def test_a_latin_hypercube_has_one_row_in_each_interval():
    rows = LatinHypercube()(7, 3, np.random.default_rng(0))
    assert (np.arange(7) == np.sort(np.floor(7 * rows), axis=0).T).all()


@pytest.mark.parametrize("n_objectives", [2, 3])
def test_rank_and_crowding_keeps_whom_pymoo_keeps(n_objectives):
    rng, problem = np.random.default_rng(0), Problem(n_var=1, n_obj=n_objectives, n_ieq_constr=1)
    costs, violations = (
        rng.random((4, 60, n_objectives)),
        np.maximum(rng.normal(-1, 1, (4, 60, 1)), 0),
    )
    orders = RankAndCrowding()(np.concatenate([costs, 0 * violations, violations], axis=2))
    for order, f, g in zip(orders, costs, violations, strict=True):
        for count in (22, 35, 57):
            people = Population.new(F=f, G=g, row=np.arange(60))
            kept = PeerRankAndCrowding().do(problem, people, n_survive=count, random_state=rng)
            # Ends of the last front tie, with infinite crowding.
            differing = np.isin(kept.get("row"), order[:count], invert=True)
            assert np.isinf(kept[differing].get("crowding").astype(float)).all()


@pytest.mark.parametrize(
    "make",
    [lambda: SBX(-1), lambda: SBX(prob=2), lambda: IsoLine("a"), lambda: GaussianMutation(np.nan)],
)
def test_bad_settings_are_refused(make):
    with pytest.raises(ValueError, match="must be"):
        make()


def test_diversity_is_the_sum_of_determinants():
    rng = np.random.default_rng(0)
    pool, rates, task = rng.random((5, 2)), rng.uniform(2, 5, (3, 2)), rng.random((1, 2))
    gaps = np.vstack([pool, task])[:, None] - np.vstack([pool, task])
    total = sum(np.linalg.det(np.exp(-0.5 * np.square(gaps * rate).sum(2))) for rate in rates)
    assert diversity(pool, rates)(task)[0] == pytest.approx(np.log(total), abs=1e-4)


def test_evolution_finds_the_gap_in_a_pool_whose_determinant_underflows():
    pool = np.concatenate([np.linspace(0, 0.4, 150), np.linspace(0.8, 1, 150)])[:, None]
    best = evolve(diversity(pool, np.array([[15.0]])), 1, np.random.default_rng(0))[0, 0]
    assert best == pytest.approx(0.6, abs=0.02)
