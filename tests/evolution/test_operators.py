import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import SBX as PeerSBX
from pymoo.operators.mutation.pm import PM
from scipy.stats import ks_2samp

from pmto.evolution._operators import SBX, PolynomialMutation, tournament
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


def test_the_fitter_of_two_wins_three_tournaments_in_four():
    assert tournament(np.arange(2.0), COUNT, np.random.default_rng(0)).mean() == pytest.approx(
        0.75, abs=0.03
    )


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
