import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist
from scipy.stats import norm

import pmto
from pmto.evolution._multifactorial.emato_mkt import (
    approximate_mean_kernels,
    k_medians,
    mean_kernels,
)
from pmto.evolution._multifactorial.emea import as_blends
from pmto.evolution._multifactorial.matga import divergences
from pmto.evolution._multifactorial.mating import NOWHERE, Couples
from pmto.evolution._multifactorial.mixture import likeliest_rates
from pmto.evolution._operators.selection import other_than
from pmto.methods import EMEBI, MFEA, EMaTOMKT
from tests.support import SOLVERS, Counted

POPULATIONS = [name for name in SOLVERS if name not in ("monet", "mt-me", "pt-me")]
SINGLE = POPULATIONS[: POPULATIONS.index("mo-mfea")]


def sphere(centre, size=8, half=1.0):
    def function(x):
        return np.square(x / half - centre).sum(axis=1)

    return pmto.Task(function, [(-half, half)] * size, vectorized=True)


TWINS_AND_STRANGER = pmto.MultiTask([sphere(0.6), sphere(0.6, 6, 50), sphere(-0.6)])


def bests(study):
    return study.elites().to_arrays()[2]


@pytest.mark.parametrize("method", POPULATIONS)
def test_unlike_tasks_are_solved_within_their_own_bounds(method):
    study = pmto.optimize(TWINS_AND_STRANGER, method=method, budget=9001, seed=0)
    assert study.n_evaluations == 9001
    assert [(elite.task, len(elite.x)) for elite in study.elites()] == [(0, 8), (1, 6), (2, 8)]
    assert bests(study).max() < 0.15  # Random search reaches about 0.4.
    for elite in study.elites():
        assert elite.value == pytest.approx(TWINS_AND_STRANGER.evaluate(elite.x, elite.task)[0])
    transfer, curves = study.transfer(), study.convergence(9)
    assert (transfer.successes <= transfer.made).all() and not transfer.made.diagonal().any()
    assert transfer.made.any() == (method not in ("ga", "nsga-ii", "spea2"))
    assert (np.diff(curves.values, axis=0) <= 0).all() and curves.evaluations[-1] == 9001
    np.testing.assert_array_equal(curves.values[-1], bests(study))


@pytest.mark.parametrize("method", POPULATIONS)
def test_one_task_an_odd_population_and_a_task_that_always_fails_do_no_harm(method):
    odd = type(pmto.methods._registry.kind_of(method)())(population=7)
    alone = pmto.optimize(pmto.MultiTask([sphere(0.3, 1)]), method=odd, budget=300, seed=0)
    assert bests(alone)[0] < 1e-2 and not alone.transfer().made.any()
    broken = pmto.Task(lambda x: 1 / 0, [(0, 1)], vectorized=True)
    study = pmto.optimize(pmto.MultiTask([sphere(0.3, 1), broken]), method=odd, budget=600, seed=0)
    assert [elite.task for elite in study.elites()] == [0] and bests(study)[0] < 1e-2
    assert np.isnan(study.convergence().values[:, 1]).all()


@pytest.mark.parametrize("method", ["mfea", "mfea-ii", "eme-bi", "matga", "sbga", "ebsga"])
def test_twins_help_each_other_more_than_a_stranger_does(method):
    helped = sum(
        pmto.optimize(TWINS_AND_STRANGER, method=method, budget=9000, seed=s).transfer().successes
        for s in range(3)
    )
    assert helped[0, 1] + helped[1, 0] > 1.5 * (helped[0, 2] + helped[2, 0])


def test_the_last_generation_is_cut_evenly_over_tasks():
    study = pmto.optimize(TWINS_AND_STRANGER, method=pmto.methods.GA(population=20), budget=210)
    assert np.bincount(study.trials.to_arrays()[1]).tolist() == [70, 70, 70]


def test_a_population_is_scaled_down_or_refused_with_the_reason():
    assert pmto.optimize(TWINS_AND_STRANGER, method="mfea", budget=100).n_evaluations == 100
    function = Counted(sum)
    for method, budget in ((MFEA(population=50), 100), ("eme-bi", 10)):
        with pytest.raises(ValueError, match="first population takes"):
            pair = pmto.MultiTask([(function, [(0, 1)])] * 2)
            pmto.optimize(pair, method=method, budget=budget, path="s.pmto")
    assert function.calls == 0


@pytest.mark.parametrize("n_tasks", [1, 2, 30])
def test_quota_mating_fills_every_task_exactly_from_its_own_parents(n_tasks):
    rng = np.random.default_rng(0)
    couples = Couples.by_quota(n_tasks, 4, 9, lambda s, t: (0.5, 0.8), rng)
    born = couples.tasks != NOWHERE
    assert (np.bincount(couples.tasks[born]) == 9).all()
    assert (couples.parents[:, 0] != couples.parents[:, 1]).all()
    assert (couples.tasks[..., None] == couples.homes[:, None]).any(axis=2)[born].all()
    assert (couples.tasks == couples.homes)[born & ~couples.crossed[:, None]].all()


def test_inheritance_follows_the_bias():
    couples = Couples.of(
        np.tile([0, 1], (4000, 1)), 1, lambda s, t: (0.4, 0.8), np.random.default_rng(0)
    )
    assert couples.crossed.mean() == pytest.approx(0.4, abs=0.03)
    assert (couples.tasks[couples.crossed] == 0).mean() == pytest.approx(0.8, abs=0.03)


def test_distinct_members_are_drawn_uniformly():
    drawn = other_than([np.full(4000, 3), np.full(4000, 1)], 5, np.random.default_rng(0))
    np.testing.assert_allclose(np.bincount(drawn) / 4000, np.array([1, 0, 1, 0, 1]) / 3, atol=0.03)


@pytest.mark.parametrize("count", [2, 35])
def test_learned_rates_maximise_the_likelihood(count):
    rng = np.random.default_rng(1)
    means, deviations = rng.uniform(0.4, 0.6, (count, 4)), rng.uniform(0.05, 0.1, (count, 4))
    populations = rng.normal(0.5 + 0.7 * (means[:, None] - 0.5), 0.08, (count, 30, 4))
    sizes = rng.integers(2, 5, count)
    rates = likeliest_rates(populations, means, deviations**2, sizes)
    for k, j in [(0, other) for other in range(1, count)]:
        size = min(sizes[k], sizes[j])

        def density(task, model, size=size):
            return norm.pdf(populations[task], means[model], deviations[model])[:, :size].prod(1)

        def loss(rate, k=k, j=j):
            weight = 0.5 * rate * (count - 1) / count
            mixed = [
                (1 - weight) * density(a, a) + weight * density(a, b) for a, b in ((k, j), (j, k))
            ]
            return -np.log(mixed).sum()

        expected = minimize_scalar(loss, bounds=(0, 1), method="bounded").x
        assert rates[k, j] == pytest.approx(expected, abs=1e-3)


def test_eme_bis_rates_rise_by_the_weighted_mean_and_otherwise_fade():
    search = pmto.evolution.Search(np.ones(3, int), np.ones(3, int), False, None, 0, 99, 0, None)
    search.state.rates = np.full((3, 3), 0.3)
    brood = pmto.evolution.Brood(
        None, np.array([0, 0, 1]), sources=np.array([1, 1, 2]), rates=np.array([0.2, 0.6, 0.5])
    )
    EMEBI()._adapt(search, brood, np.array([1.0, 3.0, 0.0]))
    expected = np.full((3, 3), 0.3 * 0.94)
    expected[0, 1] = 0.3 + 0.06 * (0.2**2 + 3 * 0.6**2) / (0.2 + 3 * 0.6)
    np.testing.assert_allclose(search.state.rates, expected)


@pytest.mark.parametrize(("shrink", "last"), [(True, 20), (False, 100)])
def test_eme_bis_population_shrinks_to_a_fifth(shrink, last):
    batches = []

    def function(x):
        batches.append(len(x))
        return np.square(x).sum(axis=1)

    task = pmto.Task(function, [(-1, 1)] * 3, vectorized=True)
    method = EMEBI(preset="paper", shrink=shrink)
    pmto.optimize(pmto.MultiTask([task]), method=method, budget=20_000, seed=0)
    assert (batches[0], batches[-2]) == (100, last) and (np.diff(batches) <= 0).all()


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "authors"},
        {"adapt_rmp": False},
        {"biased_inheritance": False},
        *({"learning": name} for name in ("de", "gaussian", "none")),
    ],
)
def test_each_variant_of_eme_bi_takes_its_own_path_and_converges(options):
    usual, varied = (
        pmto.optimize(TWINS_AND_STRANGER, method=method, budget=15_000, seed=0)
        for method in (EMEBI(), EMEBI(**options))
    )
    assert bests(varied).max() < 0.01 and (bests(varied) != bests(usual)).all()
    assert (varied.transfer().rates[0, 1:] == 0.3).all() == ("adapt_rmp" in options)


def test_the_divergence_is_the_symmetrised_one_of_two_normals():
    archives = np.random.default_rng(0).random((3, 40, 4)) ** np.array([1, 2, 3])[:, None, None]
    counts, sizes = np.array([40, 25, 30]), np.array([4, 2, 4])

    def kl(a, b, size):
        one, other = archives[a, : counts[a], :size], archives[b, : counts[b], :size]
        inverse, gap = np.linalg.inv(np.cov(other.T)), one.mean(0) - other.mean(0)
        ratio = inverse @ np.cov(one.T)
        return (np.trace(ratio) + gap @ inverse @ gap - size - np.log(np.linalg.det(ratio))) / 2

    expected = [(kl(2, j, sizes[j]) + kl(j, 2, sizes[j])) / 2 for j in range(3)]
    ours = divergences(archives, counts, sizes, np.array([2]))
    np.testing.assert_allclose(ours[0], expected, atol=1e-9)


def test_mean_kernels_match_all_pairs_and_their_approximation_is_close():
    rng = np.random.default_rng(0)
    groups = rng.random((3, 10, 5)) * np.array([1, 0.5, 0.2])[:, None, None]
    expected = [[np.exp(-cdist(a, b, "sqeuclidean") / 2).mean() for a in groups] for b in groups]
    np.testing.assert_allclose(mean_kernels(groups), expected)
    waves = rng.normal(size=(5, 5000))
    np.testing.assert_allclose(approximate_mean_kernels(groups, waves), expected, atol=0.02)
    study = pmto.optimize(
        TWINS_AND_STRANGER, method=EMaTOMKT(exact=False, sources=1), budget=6000, seed=0
    )
    assert study.transfer().made[0, 1] > 5 * study.transfer().made[0, 2]


def test_each_point_ends_nearest_to_the_median_of_its_own_cluster():
    points = np.random.default_rng(0).random((61, 3))
    labels = k_medians(points, 4, np.random.default_rng(0))
    medians = [np.median(points[labels == label], axis=0) for label in range(4)]
    np.testing.assert_array_equal(cdist(points, medians, "cityblock").argmin(axis=1), labels)


@pytest.mark.parametrize("intercept", [False, True])
def test_blends_of_founders_equal_the_autoencoders_map(intercept):
    founders, u = np.random.default_rng(0).random((2, 20, 4)), np.full(4, 0.3)
    x, y = (np.vstack([rows.T, np.ones(20)]) for rows in founders)
    mapping = y @ x.T @ np.linalg.inv(x @ x.T + np.diag([1e-5] * 4 + [0]))
    blend = as_blends(founders, np.tile(u, (2, 1, 1)), intercept)[0, 0]
    np.testing.assert_allclose(blend @ founders[1], (mapping @ np.append(u, intercept))[:4])


def test_rates_over_time_are_thinned_evenly():
    study = pmto.optimize(
        TWINS_AND_STRANGER, method=MFEA(population=4, rmp=0.7), budget=12 * 451, seed=0
    )
    transfer = study.transfer()
    assert set(np.diff(transfer.evaluations)) == {48} and 100 <= len(transfer.past_rates) < 200
    assert (transfer.past_rates[:, 0, 1] == 0.7).all()
