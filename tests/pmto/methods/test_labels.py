import numpy as np
import pytest

from pmto.methods._labels import levelled, off_scale

RNG = np.random.default_rng(0)
TASKS, SMOOTH, BEYOND = RNG.random((60, 2)), RNG.random(60), RNG.random(60) < 0.3


@pytest.mark.parametrize(
    "upper",
    [1e10, 1e300, 10.0, SMOOTH + 8, 1e6 * (1 + 9 * SMOOTH)],
    ids=lambda v: f"{np.max(v):.0e}",
)
def test_penalties_and_cliffs_are_off_scale(upper):
    assert np.array_equal(off_scale(np.where(BEYOND, upper, SMOOTH), TASKS, 3), BEYOND)


@pytest.mark.parametrize(
    "costs",
    [
        SMOOTH,
        np.exp(12 * SMOOTH),
        1.0 * BEYOND,
        SMOOTH.round(1),
        SMOOTH + 1e4 * (TASKS[:, 0] > 0.6),
        0.6 + np.where(BEYOND, SMOOTH, 1e-7 * SMOOTH),
    ],
    ids=["even", "long tail", "pass or fail", "steps", "dearer tasks", "round-off on a floor"],
)
def test_other_spreads_are_not(costs):
    assert not off_scale(costs, TASKS, 3).any()


def test_one_cost_for_all_hopeless_tasks_is_off_scale():
    hopeless = TASKS[:, 0] > 0.6
    assert np.array_equal(off_scale(np.where(hopeless, 1e9, SMOOTH), TASKS, 3), hopeless)


def test_only_round_off_is_levelled():
    assert levelled(np.array([0.6, 0.6 + 1e-7, 0.7, 1 - 1e-9, 1])).tolist() == [0.6, 0.6, 0.7, 1, 1]
    for values in (1e9 + SMOOTH, np.exp(-30 * SMOOTH)):
        assert np.array_equal(levelled(values), values)
