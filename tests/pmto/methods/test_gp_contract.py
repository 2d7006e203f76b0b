"""What the Gaussian-process methods promise beyond the contract of every method."""

import numpy as np
import pytest

import pmto
from pmto import Integer
from tests.support import GP_METHODS, TASKS, Counted, answers, bowl, points, run

pytestmark = pytest.mark.parametrize("method", GP_METHODS)


def test_the_budget_is_met_exactly_and_the_answers_are_good(method):
    function = Counted()
    study = run(function, method=method, budget=51)
    assert function.calls == study.n_evaluations == len(study.trials) == 51
    assert np.median(np.abs(answers(study) - TASKS)) < 0.05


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


def test_fixed_tasks_are_kept_and_no_point_is_paid_twice(method):
    study = run(lambda x, task: x["x"], method=method, tasks=[{"t": 0.2}, {"t": 0.7}], budget=80)
    assert len(set(points(study))) == 80
    assert {trial.task["t"]: trial.x["x"] for trial in study.elites()} == {0.2: 0, 0.7: 0}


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
    with pytest.raises(ValueError, match="at most 100 solution"):
        run(function, method=method, solution=[(0, 1)] * 101)
    assert function.calls == 0
