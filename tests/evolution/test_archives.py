from types import SimpleNamespace

import numpy as np
import pytest
from pymoo.operators.crossover.pcx import PCX
from pymoo.operators.crossover.sbx import SBX as PeerSBX
from pymoo.operators.mutation.pm import PM
from scipy.spatial.distance import cdist

import pmto
from paper_repro._optima import arm_optima
from pmto.evolution import multi_resolution_score
from pmto.evolution._archives import neighbourhoods
from pmto.evolution._archives.archive import insert
from pmto.evolution._archives.monet import PRESETS
from pmto.evolution._archives.pt_me import Cells
from pmto.evolution._archives.score import resolutions
from pmto.methods import MONET, MTME, PTME
from pmto.surrogates._policies.network import Network, gradient
from tests.support import Counted, run

ARM = pmto.problems.get("arm-10")
FEATURES = np.random.default_rng(0).random((40, 2))


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_batch_is_inserted_as_if_one_at_a_time(ties, seed):
    rng, levels = np.random.default_rng(seed), [0.0, 1.0, 2.0, 3.0, np.inf]
    state = SimpleNamespace(genes=np.full((8, 1), -1.0), costs=rng.choice(levels, 8))
    cells, costs = rng.integers(8, size=50), rng.choice(levels, 50)
    best, holder, expected = state.costs.copy(), np.full(8, -1), []
    for row, (cell, cost) in enumerate(zip(cells, costs, strict=True)):
        if cost < best[cell] or (ties and cost == best[cell] < np.inf):
            best[cell], holder[cell] = cost, row
            expected.append(row)
    inserted, _ = insert(state, cells, np.arange(50.0)[:, None], costs, ties=ties)
    assert sorted(inserted) == expected
    assert (state.costs == best).all() and (state.genes[:, 0] == holder).all()


def test_the_closest_neighbours_come_nearest_first_and_stop_at_the_threshold():
    distances = cdist(FEATURES, FEATURES)
    nearest, gaps = distances.argsort(axis=1)[:, 1:7], np.sort(distances, axis=1)[:, 1:7]
    table = neighbourhoods.table(FEATURES, "closest", 6, 1 / 1.2, None)
    np.testing.assert_array_equal(table, np.where(gaps <= 0.2, nearest, 40))


def test_drawn_neighbours_are_distinct_and_follow_similarity():
    rng, line = np.random.default_rng(0), np.array([[0.0], [0.1], [3.0]])
    everyone = neighbourhoods.table(FEATURES, "distance_proportional", 39, 0, rng)
    fresh = neighbourhoods.fresh(FEATURES, np.arange(40), 39, rng)
    np.testing.assert_array_equal(fresh, cdist(FEATURES, FEATURES).argsort(axis=1)[:, 1:])
    np.testing.assert_array_equal(np.sort(everyone), np.sort(fresh))
    first = neighbourhoods._drawn(line, np.zeros(4000, dtype=int), 1, rng, 0.0)
    assert np.mean(first == 1) == pytest.approx(4 / 5.1, abs=0.03)
    assert neighbourhoods._drawn(line, np.array([0]), 2, rng, 0.5).tolist() == [[1, 3]]


@pytest.mark.parametrize(
    ("rule", "odds"),
    [
        ("best_fitness", [0, 0, 1, 0, 0]),
        ("random", [1, 1, 1, 1, 1]),
        ("fitness_proportional", [1, 0, 3, 3, 2]),
        ("most_similar", [1, 1, 1, 0, 0]),
        ("least_similar", [0, 0, 1, 1, 1]),
    ],
)
def test_each_rule_picks_neighbours_at_its_odds(rule, odds):
    costs = np.array([-1, np.inf, -3, -3, -2, np.inf])
    rows = np.tile(np.arange(6), (4000, 1))
    picked = neighbourhoods.select(rule, rows, costs, np.random.default_rng(0))
    shares = np.bincount(picked, minlength=5) / 4000
    np.testing.assert_allclose(shares, np.divide(odds, sum(odds)), atol=0.03)


def share_of_optimum(method, budget=20_000):
    study = pmto.optimize(ARM, method=method, tasks=100, budget=budget, seed=0)
    _, tasks, values = study.elites().to_arrays()
    return values.sum() / 100 / arm_optima(tasks, 30).mean()


@pytest.mark.parametrize(
    "method",
    [
        *(MONET(preset=name) for name in PRESETS if PRESETS[name][2]),
        *(
            MONET(selection=rule, neighbourhood="distance_proportional")
            for rule in neighbourhoods.SELECTIONS
        ),
        MONET(threshold=0.95, copy_to_empty=False, initial_share=0),
        MONET(crossover=["sbx", "iso-line", "regression"], mutation=["gaussian", "polynomial"]),
        MTME(),
        MTME(crossover=pmto.evolution.SBX(10, 1, 1), batch=100),
    ],
)
def test_every_configuration_beats_random_search_on_the_arm(method):
    assert share_of_optimum(method) > 0.93  # Random search reaches 0.89.


@pytest.mark.parametrize("method", [MONET(preset="archery"), MONET(preset="hexapod", threshold=0)])
def test_social_learning_alone_spends_the_budget_even_with_no_filled_neighbour(method):
    assert run(method=method, tasks=500, budget=700).n_evaluations == 700
    assert run(method=MONET(p_individual=0, threshold=1), tasks=3, budget=20).n_evaluations == 20


@pytest.mark.parametrize(
    "method",
    [
        MONET(crossover=PeerSBX(eta=10), mutation=PM(eta=5)),
        MTME(crossover=PCX()),
        PTME(crossover=PeerSBX()),
        pmto.methods.MFEAII(crossover=PeerSBX(), mutation=PM()),
        pmto.methods.EMEBI(crossover=PeerSBX(), transfer_crossover=PeerSBX()),
        pmto.methods.EMEA(crossover=PeerSBX(), mutation=lambda x, rng: x + 0.01),
        pmto.methods.MOMFEA(crossover=PeerSBX(), mutation=PM()),
    ],
)
def test_pymoos_operators_work_in_place_of_ours_and_repeatably(method):
    study = run(method=method, budget=400, path="s.pmto")
    assert study.trials == run(method=method, budget=400).trials
    assert study.trials != run(method=method.name, budget=400).trials
    assert np.median(study.elites().to_arrays()[2]) < 0.02
    with pytest.warns(pmto.PmtoWarning, match="your own .*crossover"):
        assert pmto.Study.open("s.pmto").n_evaluations == 400


@pytest.mark.parametrize("size", [1, 2, 6])
def test_pt_me_learns_a_linear_map_in_any_number_of_task_parameters(size):
    def function(x, task):
        return np.square(x[:, 0] - task.mean(axis=1))

    spaces = {"solution": [(0, 1)], "task": [(0, 1)] * size}
    study = run(function, **spaces, vectorized=True, method="pt-me", budget=6000)
    tasks = np.random.default_rng(0).uniform(0.1, 0.9, (50, size))
    assert np.abs(study.task_model().predict(tasks)[:, 0] - tasks.mean(axis=1)).mean() < 0.02


def test_the_networks_gradient_matches_differences():
    rng = np.random.default_rng(0)
    inputs, targets, start = (
        rng.normal(size=(5, 2)),
        rng.normal(size=(5, 3)),
        rng.normal(0, 0.1, 4547),
    )

    def loss(parameters):
        network = Network(np.zeros(2), np.ones(2), np.zeros(3), np.ones(3), parameters)
        return np.square(network(inputs) - targets).mean()

    step = 1e-7 * rng.normal(size=len(start))
    change = (loss(start + step) - loss(start - step)) / 2
    assert gradient(start, inputs, targets) @ step == pytest.approx(change, rel=1e-5)


def test_the_multi_resolution_score_follows_its_definition():
    assert len(resolutions(2)) == 39 and resolutions(2)[10:14] == [11, 13, 14, 16]
    assert resolutions(2)[-3:] == [250, 281, 316]
    corners = multi_resolution_score([[0, 0], [1, 1], [1, 1], [0, 1]], [0.5, 1, 0.2, np.nan])
    assert corners == pytest.approx(np.mean([1] + [1.5 / r**2 for r in resolutions(2)[1:]]))
    with pytest.raises(ValueError, match="unit cube"):
        multi_resolution_score([[2.0]], [1.0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MONET(selection="best"), "selection cannot be 'best'"),
        (lambda: MONET(neighbourhood="random", threshold=0.5), "threshold does not apply"),
        (lambda: MONET(crossover=PM()), "must be a crossover"),
        (lambda: MONET(mutation=[]), "at least one"),
        (lambda: MTME(crossover={"name": "sbx", "etta": 2}), "Did you mean 'eta'"),
        (lambda: MTME(crossover=pmto.evolution.SBX), "must be a crossover"),
        (lambda: PTME(sizes=[0]), "sizes must be a whole number"),
        (lambda: MONET(fraction=1), "at most .* neighbours"),
    ],
)
def test_bad_options_are_refused_before_anything_is_spent(make, message):
    function = Counted()
    with pytest.raises(ValueError, match=message):
        run(function, method=make(), tasks=20_000)
    assert function.calls == 0


@pytest.mark.parametrize("size", [1, 2, 3, 6])
def test_tasks_are_put_in_the_nearest_cell_or_roughly_so(size):
    rng = np.random.default_rng(size)
    cells, tasks = Cells.of(50, size, rng), rng.random((6000, size))
    distances = cdist(tasks, cells.tree.data)
    for count in (100, 6000):  # By one product, and by the tree.
        assert (cells.holding(tasks[:count]) == distances[:count].argmin(axis=1)).all()
    excess = distances[np.arange(6000), cells.roughly_holding(tasks)] - distances.min(axis=1)
    assert np.mean(excess == 0) > 0.85 and excess.max() < 0.07
