"""Answers under a usage, limited means, shared parts, disturbances, scatter and a baseline."""

import pickle

import numpy as np
import pytest
from scipy.stats import norm

import pmto
from tests.pmto.use.support import AMBIENT, CYCLE, LOADS, SHARES, SPACES, TASKS, engine, told


@pytest.fixture(scope="module")
def tied():
    return told(usage=CYCLE, shared=["compression"], mean_constraints={"nox": (None, 0.6)})


@pytest.fixture(scope="module")
def disturbed():
    return told(disturbance=AMBIENT, reliability=0.9, constraints={"knock": (None, 0.7)})


def test_a_shared_value_is_the_best_for_the_usage_and_the_same_for_all_tasks(tied):
    x = tied.task_model().predict({"load": LOADS})
    assert np.ptp(x["compression"]) == 0
    assert x["compression"][0] == pytest.approx(8 + 4 * SHARES @ LOADS, abs=0.08)
    np.testing.assert_allclose(x["timing"], LOADS, atol=0.03)


def test_a_limited_mean_is_traded_between_tasks_at_lagranges_price(tied):
    price, model = 0.8 / (SHARES @ (1 / (1 + LOADS))), tied.task_model()
    boost, nox = model.predict({"load": LOADS})["boost"], model.means["nox"]
    np.testing.assert_allclose(boost, 1 - price / (2 + 2 * LOADS), atol=0.02)
    assert 0.59 < SHARES @ boost <= 0.6
    assert nox.low - 1e-4 <= SHARES @ boost <= nox.high + 1e-4 <= 0.601
    assert nox.met and nox.price == pytest.approx(price, rel=0.1)
    assert "The mean of nox is" in str(tied.quality())


def test_the_gain_is_over_one_design_that_keeps_the_mean_too(tied):
    price = 0.8 / (SHARES @ (1 / (1 + LOADS)))
    best = (1 + LOADS) * (price / (2 + 2 * LOADS)) ** 2
    single = (LOADS - SHARES @ LOADS) ** 2 + (1 + LOADS) * 0.4**2
    assert tied.quality().gain == pytest.approx(SHARES @ (single - best), rel=0.15)


def test_a_reliability_that_cannot_be_reached_gets_a_warning():
    study = told(count=32, disturbance=AMBIENT, constraints={"knock": (None, 0.1)})
    with pytest.warns(pmto.PmtoWarning, match="No solution that reaches the reliability"):
        study.task_model().predict({"load": 0})
    assert study.task_model().estimate({"load": 0}).feasible == pytest.approx(0.75, abs=0.02)


def test_a_mean_holds_where_answers_jump_from_end_to_end_at_its_price():
    def linear(x, task):
        return {"fuel": -x["boost"] * (1 + task["load"]), "nox": x["boost"]}

    for level in (0.1, 0.35, 0.6):
        options = {"solution": {"boost": (0, 1)}, "mean_constraints": {"nox": (None, level)}}
        model = told(linear, 16, usage=CYCLE, **options).task_model()
        assert SHARES @ model.predict({"load": LOADS})["boost"] <= level
        assert model.means["nox"].met


def test_a_mean_that_cannot_be_met_is_reported_with_the_best_one():
    study = told(mean_constraints={"knock": (None, -0.5), "nox": (-1, None)}, count=32)
    with pytest.warns(pmto.PmtoWarning, match="mean of knock cannot be met. The best mean"):
        means = study.task_model().means
    assert not means["knock"].met and means["knock"].value == pytest.approx(-0.1, abs=0.01)
    assert means["nox"].met and means["nox"].price == 0


def test_a_shared_part_is_sized_for_the_hardest_task():
    def pump(x, task):
        return engine(x, task) | {
            "fuel": x["compression"],
            "short": 8 + 3 * task["load"] - x["compression"],
        }

    study = told(pump, 32, shared=["compression"], constraints={"short": (None, 0)})
    assert 11 <= study.task_model().predict({"load": 0.2})["compression"] < 11.1


def test_limits_hold_in_the_stated_share_of_disturbances(disturbed):
    model = disturbed.task_model()
    found = model.estimate(TASKS)
    assert list(model.task) == ["load"]
    reliability = (1 + (0.7 + 0.2 * TASKS["load"] - found.x["boost"]) / 0.2) / 2
    assert ((reliability > 0.895) & (reliability < 0.92)).all()
    np.testing.assert_allclose(found.feasible, reliability, atol=0.01)
    assert found.binding == [("knock",)] * 7


def test_several_limits_hold_together_in_that_share():
    limits = {"knock": (None, 0.7), "surge": (None, 0.7)}
    study = told(disturbance=AMBIENT, reliability=0.8, constraints=limits)
    room = 0.7 + 0.2 * TASKS["load"] - study.task_model().predict(TASKS)["boost"]
    np.testing.assert_allclose(room / 0.2, 0.81, atol=0.02)


@pytest.mark.parametrize("size", [0.05, "8%"])
def test_scatter_of_a_setting_and_of_a_measured_task_sets_the_margin(size):
    study = told(scatter={"boost": size, "load": 0.1}, constraints={"knock": (None, 0.7)})
    boost = study.task_model().predict(TASKS)["boost"]
    spread = np.hypot(0.05 if size == 0.05 else 0.08 * boost, 0.02)
    reliability = norm.cdf((0.7 + 0.2 * TASKS["load"] - boost) / spread)
    assert ((reliability > 0.94) & (reliability < 0.97)).all()


@pytest.mark.parametrize(
    ("robust", "timing", "value"), [("mean", 1 / 3, 4 / 45), ("worst", 0.5, 0.25)]
)
def test_the_objective_is_the_mean_or_the_worst_over_the_disturbances(robust, timing, value):
    def skewed(x, task):
        return {"fuel": (x["timing"] - task["ambient"] ** 2) ** 2 + task["load"]}

    study = told(
        skewed, solution={"timing": (0, 1)}, disturbance={"ambient": (0, 1)}, robust=robust
    )
    found = study.task_model().estimate({"load": 0.5})
    assert found.x["timing"] == pytest.approx(timing, abs=0.015)
    assert found.value == pytest.approx(0.5 + value, abs=0.015)


def test_a_known_constraint_holds_under_every_disturbance():
    for rule in ("boost + ambient / 4 <= 1", lambda x, task: x["boost"] + task["ambient"] / 4 - 1):
        model = told(count=32, disturbance=AMBIENT, known_constraints=rule).task_model()
        assert 0.74 < model.predict({"load": 0.5})["boost"] <= 0.75


def test_answers_keep_to_the_baseline_only_where_it_is_as_good():
    today = {"load": [0, 0.5, 1], "timing": [0, 0.5, 0.5], "compression": [8, 10, 10], "boost": 1}
    study = told(baseline=today)
    x = study.task_model().predict({"load": [0.2, 0.9]})
    assert [x[name][0] for name in x] == pytest.approx([0.2, 1, 8.8], abs=1e-12)
    assert x["timing"][1] == pytest.approx(0.9, abs=0.03)
    assert study.quality().gain_over_baseline == pytest.approx(2 * 0.5**3 / 3, rel=0.1)


def test_a_baseline_that_breaks_a_limit_is_left():
    today = {"timing": 0.5, "boost": 1, "compression": 10}
    model = told(baseline=today, constraints={"knock": (None, 0.7)}).task_model()
    assert model.predict({"load": 0.5})["boost"] == pytest.approx(0.8, abs=0.01)


def test_tasks_that_share_a_part_keep_to_the_baseline_all_or_none():
    best = {"load": [0, 1], "timing": [0, 1], "compression": 8 + 4 * SHARES @ LOADS, "boost": 1}
    study = told(usage=CYCLE, shared=["compression"], baseline=best)
    assert study.task_model().predict({"load": 0.3})["timing"] == pytest.approx(0.3, abs=1e-12)
    assert study.quality().gain_over_baseline == 0


def test_holding_a_shared_value_chooses_the_rest_and_the_price_anew(tied):
    model = tied.task_model().at({"compression": 11, "timing": 0.5})
    x = model.predict({"load": LOADS})
    assert set(x["compression"]) == {11} and set(x["timing"]) == {0.5}
    assert 0.585 < SHARES @ x["boost"] <= 0.6
    assert np.isnan(model.estimate({"load": 0.3}).regret)


def test_a_model_is_saved_and_pickled_with_its_use_and_what_it_holds(tied, disturbed, tmp_path):
    for model in (tied.task_model(), disturbed.task_model().at({"compression": 9})):
        model.save(tmp_path / "m.npz")
        before = model.estimate({"load": LOADS})
        for again in (pmto.TaskModel.load(tmp_path / "m.npz"), pickle.loads(pickle.dumps(model))):
            after = again.estimate({"load": LOADS})
            np.testing.assert_equal([after.x, after.feasible], [before.x, before.feasible])
            assert again.means == model.means


def test_an_answer_does_not_depend_on_the_others_in_its_query(disturbed):
    model = disturbed.task_model()
    alone = model.predict({"load": TASKS["load"][3]})
    assert alone == {name: column[3] for name, column in model.predict(TASKS).items()}


def test_a_table_has_the_shared_value_and_keeps_the_mean(tied):
    model = tied.task_model()
    x = model.table({"load": [0.1, 0.3, 0.9]}).predict({"load": LOADS})
    assert set(x["compression"]) == {model.predict({"load": 0.3})["compression"]}
    assert SHARES @ x["boost"] == pytest.approx(0.6, abs=0.01)


def test_a_validation_draws_disturbances_and_the_report_is_written(tmp_path):
    limits = {"constraints": {"knock": (None, 0.7)}, "scatter": {"timing": 0.01}, "usage": CYCLE}
    study = told(count=32, disturbance=AMBIENT, shared=["compression"], **limits)
    trials = [check.trial for check in study.validate(engine, budget=8).checks]
    assert len({trial.task["ambient"] for trial in trials}) == 8
    assert {round(trial.task["load"], 9) for trial in trials} == set(LOADS)
    study.report(tmp_path / "report.html")
    assert "knock" in (tmp_path / "report.html").read_text("utf-8")


def test_trials_follow_the_usage_and_try_the_baseline():
    today = {"timing": 0.3, "boost": 0.4, "compression": 9}
    study = pmto.optimize(
        engine,
        **SPACES,
        budget=26,
        usage=CYCLE,
        baseline=today,
        shared=["compression"],
        disturbance=AMBIENT,
        scatter={"boost": "2%"},
        constraints={"knock": (None, 0.7)},
        mean_constraints={"nox": (None, 0.5)},
    )
    assert {trial.task["load"] for trial in study.trials} == set(LOADS)
    assert any(trial.x == today for trial in study.trials)
    [asked] = study.ask(task={"load": 0.5, "ambient": 0.25})
    assert asked.task == {"load": 0.5, "ambient": 0.25}
    assert study.ask(task={"load": 0.5})[0].task["load"] == 0.5
