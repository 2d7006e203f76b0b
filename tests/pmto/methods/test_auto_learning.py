"""What the default method gains from formulas, fidelities and known noise."""

import numpy as np
import pytest

import pmto
from tests.support import TASKS, answers, bowl, run

PLANE = {"a": (0, 1), "b": (0, 1)}
LEVELS = {"coarse": 0.1, "fine": 1}


def test_one_run_serves_every_target():
    def arm(x, task):
        return {"across": x["a"] + 0.3 * np.sin(3 * x["b"]), "up": x["b"] + 0.2 * x["a"] ** 2}

    model = pmto.optimize(
        arm,
        solution=PLANE,
        targets={"u": (0.4, 0.9), "v": (0.3, 0.8)},
        formulas={"miss": "hypot(across - u, up - v)"},
        objective="miss",
        budget=20,
        seed=0,
    ).task_model()
    wanted = dict(zip("uv", np.random.default_rng(0).uniform(0.4, 0.8, (2, 20)), strict=True))
    reached = arm(model.predict(wanted), None)
    assert np.hypot(reached["across"] - wanted["u"], reached["up"] - wanted["v"]).max() < 0.005


def test_a_cost_that_is_simpler_than_its_outputs_is_modelled_directly():
    def tangled(x, task):
        ripple = np.sin(60 * x["x"] * (1 + task["t"]))
        return {"first": bowl(x, task) + ripple, "second": ripple}

    study = run(tangled, formulas={"cost": "first - second"}, objective="cost")
    np.testing.assert_allclose(answers(study), TASKS, atol=0.02)


def test_a_formula_without_outputs_is_computed_and_not_learned():
    study = run(
        lambda x, task: {"cost": bowl(x, task)},
        formulas={"price": "10 * x.x + floor(40 * t) % 2"},
        objective="cost",
        constraints={"price": (None, 6)},
        budget=20,
    )
    tasks = np.array([0.81, 0.84, 0.86, 0.89])
    np.testing.assert_allclose(answers(study, tasks), [0.6, 0.5, 0.6, 0.5], atol=0.002)


def wavy(x, task):
    return (x["a"] - 0.5 - 0.3 * np.sin(6 * task["t"])) ** 2 + (x["b"] - task["t"]) ** 2


def with_level(coarse):
    def function(x, task, fidelity):
        return wavy(x, task) if fidelity == "fine" else coarse(x, task)

    return run(function, solution=PLANE, fidelities=LEVELS, budget=18)


def regret(study):
    return wavy(study.task_model().predict({"t": TASKS}), {"t": TASKS}).mean()


def test_a_cheap_level_with_another_scale_does_most_of_the_work():
    study = with_level(lambda x, task: 0.8 * wavy(x, task) + 0.1 + 0.02 * x["a"])
    assert regret(study) < regret(run(wavy, solution=PLANE, budget=18)) / 3
    estimate = study.task_model().estimate({"t": TASKS})
    np.testing.assert_allclose(estimate.value, wavy(estimate.x, {"t": TASKS}), atol=0.03)


def test_a_level_of_pure_noise_is_given_up():
    rng = np.random.default_rng(0)
    study = with_level(lambda x, task: rng.standard_normal())
    assert {trial.fidelity for trial in study.trials[-8:]} == {"fine"}


def test_rough_results_with_their_errors_leave_exact_ones_their_say():
    study, rng = run(), np.random.default_rng(0)
    for x, t in rng.random((20, 2)):
        study.add({"x": x}, {"t": t}, (x - t) ** 2 + 0.2 * rng.standard_normal(), noise=0.2)
    np.testing.assert_allclose(answers(study), TASKS, atol=0.01)


def test_the_stated_regret_falls_with_the_true_one():
    early, late = (run(wavy, solution=PLANE, budget=budget) for budget in (16, 60))
    stated = [study.task_model()._predictor.policy.regrets.average[0, 0] for study in (early, late)]
    truth = np.maximum([regret(early), regret(late)], 1e-8)  # No GP here is surer than that.
    assert np.log10(stated) == pytest.approx(np.log10(truth), abs=1)
