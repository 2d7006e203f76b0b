from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from pmto.surrogates._base.tuning import FitTuning
from pmto.surrogates._gp.aligned import AlignedFit
from pmto.surrogates._gp.selection import ModelSelector, loo_nlpd
from tests.surrogates.support import fitted, sliding_bowl

SWITCHES = {
    "ridge_scan": "with_ridges",
    "restart": "start",
    "reset_diverged_shifts": "reset_diverged_shifts",
    "downweight_outliers": "downweight_outliers",
}


@pytest.fixture(scope="module")
def selector():
    return ModelSelector.fitted(*sliding_bowl(60), 2, np.random.default_rng(0))


def test_the_score_is_students_t_density_of_each_cost_given_the_others():
    fit = replace(fitted("rbf", 25), extra_noise=np.zeros(25))
    covariance = fit.posterior.kernel.covariance(fit.points, fit.points) + fit.noise * np.eye(25)
    means, stds, targets = np.empty(25), np.empty(25), fit.warp(fit.costs)
    for row, rest in enumerate(~np.eye(25, dtype=bool)):
        weights = np.linalg.solve(covariance[rest][:, rest], covariance[rest, row])
        means[row] = weights @ targets[rest]
        stds[row] = np.sqrt(covariance[row, row] - weights @ covariance[rest, row])
    means, stds = fit.costs.mean() + fit.costs.std() * means, fit.costs.std() * stds
    best = max(
        stats.t.logpdf(fit.costs, 4, means, scale * stds).mean()
        for scale in np.geomspace(0.2, 10, 12)
    )
    expected = stats.t.logpdf(0, 4) - best + FitTuning().unaligned_handicap
    assert loo_nlpd(fit) == pytest.approx(expected, abs=1e-6)


def test_on_a_sliding_bowl_the_choice_is_aligned_and_predicts_unseen_rows_better(selector):
    inputs, costs = sliding_bowl(200, seed=1)

    def error(fit):
        return np.abs(fit.warp.invert(fit.posterior.mean.linearise(inputs)[0]) - costs).mean()

    assert selector.best.space.spec.aligned
    assert error(selector.best) < 0.5 * error(selector.candidates["rbf"].fit)


def test_fits_are_saved_under_the_released_keys_and_read_back(selector):
    arrays, names = selector.to_arrays(), ["sliding", "bending", "plain"]
    fields = ["vector", "shifts", "slopes", "extra_noise", "surprise"]
    assert arrays["names"].tolist() == names
    assert set(arrays) == {
        "names",
        "rows",
        "n_rounds",
        *(f"{n}.{f}" for n in names for f in fields),
    }
    read = ModelSelector.from_arrays(arrays, *sliding_bowl(60), "cpu", FitTuning())
    assert loo_nlpd(read.best) == loo_nlpd(selector.best)
    assert ModelSelector.from_arrays(arrays, *sliding_bowl(60, seed=1), "cpu", FitTuning()) is None


@pytest.mark.parametrize("off", SWITCHES)
def test_each_way_out_of_a_local_optimum_can_be_switched_off_alone(off, monkeypatch):
    rng, data = np.random.default_rng(0), sliding_bowl(12)
    tuning = FitTuning(specs=("aligned",), **{off: False})
    selector, used = ModelSelector.fitted(*data, 2, rng, tuning=tuning), set()

    def recorded(switch, function):
        return lambda *given: used.add(switch) or function(*given)

    for switch, name in SWITCHES.items():
        monkeypatch.setattr(AlignedFit, name, recorded(switch, getattr(AlignedFit, name)))
    for _ in range(tuning.restart_period):
        selector = selector.updated(*data, rng)
    assert used == set(SWITCHES) - {off}
