"""What every method promises."""

import random

import numpy as np
import pytest
import torch

import pmto
from pmto import Choice, Integer, Real
from tests.support import TASKS, Counted, answers, bowl, new_study, points, run

pytestmark = pytest.mark.parametrize("method", pmto.methods.names())


def test_the_budget_is_met_exactly_and_the_answers_are_good(method):
    function = Counted()
    study = run(function, method=method, budget=51)
    assert function.calls == study.n_evaluations == len(study.trials) == 51
    assert np.median(np.abs(answers(study) - TASKS)) < 0.05


def test_maximising_mirrors_minimising(method):
    up = run(lambda x, task: -bowl(x, task), method=method, direction="maximize", budget=20)
    down = run(method=method, budget=20)
    assert points(up) == points(down)
    assert [trial.id for trial in up.elites()] == [trial.id for trial in down.elites()]
    high, low = (study.task_model().estimate({"t": 0.5}) for study in (up, down))
    assert (high.value, high.low, high.high) == (-low.value, -low.high, -low.low)


def test_a_stopped_and_extended_run_equals_one_that_never_stopped(method):
    def interrupted(x, task):
        if function.calls == 15:
            raise KeyboardInterrupt
        return bowl(x, task)

    function = Counted(interrupted)
    with pytest.warns(pmto.PmtoWarning, match="stopped after 14"):
        stopped = run(function, method=method, path="s.pmto", budget=17)
    assert [trial.status for trial in stopped.trials] == ["ok"] * 14 + ["pending"]
    run(function, method=method, path="s.pmto", budget=17).task_model()
    resumed, straight = run(function, method=method, path="s.pmto"), run(method=method)
    assert function.calls == 31
    assert resumed.trials == straight.trials
    np.testing.assert_array_equal(answers(resumed), answers(straight))


def test_global_state_is_neither_changed_nor_used(method):
    def state():
        legacy = np.random.get_state()  # noqa: NPY002
        return (
            random.getstate(),
            str(legacy),
            torch.get_rng_state().tolist(),
            torch.get_default_dtype(),
            torch.get_num_threads(),
        )

    def reseeding(x, task):
        np.random.seed(0)  # noqa: NPY002
        torch.manual_seed(0)
        return bowl(x, task)

    before, plain = state(), run(method=method, budget=18)
    plain.task_model()
    assert state() == before
    with torch.no_grad():
        assert run(reseeding, method=method, budget=18).trials == plain.trials
    assert points(run(method=method, budget=3, seed=1)) != points(plain)[:3]


def test_fixed_tasks_are_kept_and_no_point_is_paid_twice(method):
    study = run(lambda x, task: x["x"], method=method, tasks=[{"t": 0.2}, {"t": 0.7}], budget=80)
    assert len(set(points(study))) == 80
    assert {trial.task["t"]: trial.x["x"] for trial in study.elites()} == {0.2: 0, 0.7: 0}


def test_mixed_spaces_get_legal_values(method):
    def function(x, task):
        assert type(x["n"]) is int and 1e-4 <= x["rate"] <= 0.2
        return (x["n"] - task["size"]) ** 2 - x["rate"] + 5 * (x["kind"] != task["kind"])

    solution = {"kind": Choice(["a", "b"]), "n": Integer(0, 5), "rate": Real(1e-4, 0.2, log=True)}
    study = run(
        function,
        method=method,
        solution=solution,
        task={"size": Integer(1, 4), "kind": Choice(["a", "b"])},
    )
    assert {trial.status for trial in study.trials} == {"ok"}
    x = study.task_model().predict(study.trials[0].task)
    assert (
        type(x["n"]) is int and 0 <= x["n"] <= 5 and x["kind"] in "ab" and 1e-4 <= x["rate"] <= 0.2
    )


def test_a_batch_at_one_task_differs_after_rounding_and_from_pending_trials(method):
    study = new_study(method=method, solution={"x": Integer(0, 20)})
    for trial in study.ask(20):
        study.tell(trial, (trial.x["x"] - 20 * trial.task["t"]) ** 2)
    batch = study.ask(8, task={"t": 0.5}) + study.ask(2, task={"t": 0.5})
    assert len({trial.x["x"] for trial in batch}) == 10
    assert {trial.task["t"] for trial in batch} == {0.5}


def test_a_finite_space_ends_the_run_early(method):
    with pytest.warns(pmto.PmtoWarning, match="has been tried"):
        study = run(method=method, solution={"x": Integer(0, 4)}, task={"t": Integer(0, 2)})
    assert len(set(points(study))) == study.n_evaluations == 15


def test_a_constant_function_fills_the_space_and_says_so_once(method):
    with pytest.warns(pmto.PmtoWarning, match="nothing to learn") as caught:
        study = run(lambda x, task: 3, method=method)
    assert len(caught) == 1
    assert np.histogram(np.array(points(study))[:, 0], 3, (0, 1))[0].min() >= 4
    assert study.task_model().estimate({"t": 0.5}).value == pytest.approx(3)


def test_a_failing_region_is_avoided(method):
    def function(x, task):
        if x["x"] > 0.7:
            raise RuntimeError("diverged")
        return bowl(x, task)

    study = run(function, method=method, budget=80)
    assert sum(trial.status == "failed" for trial in study.trials[40:]) <= 10
    assert 0.55 < study.task_model().estimate({"t": 0.9}).x["x"] <= 0.7


def test_a_model_from_one_result_can_be_saved(method):
    study = run(method=method, budget=1)
    study.task_model().save("one.npz")
    assert 0 <= pmto.TaskModel.load("one.npz").predict(study.trials[0].task)["x"] <= 1


def test_too_large_a_study_is_refused_before_anything_is_spent(method):
    function = Counted()
    with pytest.raises(ValueError, match="at most .* evaluations"):
        run(function, method=method, budget=10**6)
    with pytest.raises(ValueError, match="at most 50 solution"):
        run(function, method=method, solution=[(0, 1)] * 51)
    assert function.calls == 0
