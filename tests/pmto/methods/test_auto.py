import gc
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from botorch.acquisition import UpperConfidenceBound
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood

import pmto
from pmto.methods import Auto
from pmto.surrogates._gp.aligned import AlignedFit
from tests.support import TASKS, Counted, answers, bowl, new_study, points, run


@pytest.mark.parametrize(
    "function",
    [
        lambda x, task: 1e10 if x["x"] < 0.05 else bowl(x, task),
        lambda x, task: np.exp(30 * bowl(x, task)),
        lambda x, task: 1e-9 * bowl(x, task),
        lambda x, task: 1e100 * bowl(x, task),
        lambda x, task: bowl(x, task) + 1e9,
    ],
    ids=["penalty", "exponential", "tiny", "huge", "offset"],
)
def test_awkward_output_ranges_leave_the_answers_alone(function):
    study = run(function, budget=60)
    np.testing.assert_allclose(answers(study), TASKS, atol=0.02)
    assert all(trial.value == function(trial.x, trial.task) for trial in study.trials)


@pytest.mark.parametrize("failure", [np.nan, np.inf, None, ZeroDivisionError("boom")], ids=str)
def test_every_fifth_call_may_fail(failure):
    def flaky(x, task):
        if function.calls % 5 == 0 and isinstance(failure, Exception):
            raise failure
        return bowl(x, task) if function.calls % 5 else failure

    function = Counted(flaky)
    study = run(function, budget=40)
    failed = [trial for trial in study.trials if trial.status == "failed"]
    assert (function.calls, len(failed)) == (40, 8)
    assert all(trial.value is None and str(failure) in trial.reason for trial in failed)
    assert len(study.elites()) == 32
    np.testing.assert_allclose(answers(study), TASKS, atol=0.01)


def test_a_flat_penalty_marks_a_region_to_keep_out_of():
    found = answers(run(lambda x, task: 1e300 if x["x"] < 0.3 else bowl(x, task), budget=60))
    assert (found >= 0.3).all() and found[0] < 0.4
    np.testing.assert_allclose(found[3:], TASKS[3:], atol=0.01)


def test_tasks_that_always_fail_get_few_trials():
    study = run(lambda x, task: None if task["t"] > 0.6 else bowl(x, task), budget=80)
    assert sum(trial.status == "failed" for trial in study.trials[40:]) <= 8
    assert study.task_model().estimate({"t": [0.3, 0.9]}).outside.tolist() == [False, True]


@pytest.fixture(scope="module")
def needle():
    with warnings.catch_warnings(action="ignore", category=pmto.PmtoWarning):
        return run(lambda x, task: abs(x["x"] - task["t"]) >= 0.02, budget=60)


def test_a_flat_function_is_searched_with_no_point_tried_twice(needle):
    assert len(set(points(needle))) == 60 and any(trial.value == 0 for trial in needle.trials)


def test_a_few_hits_on_a_needle_draw_their_tasks_answers():
    study, hit = new_study(), np.array([0.2, 0.45, 0.6, 0.9])
    for x, t in [*np.random.default_rng(0).random((56, 2)), *zip(hit, hit, strict=True)]:
        study.add({"x": x}, {"t": t}, abs(x - t) >= 0.02)
    assert np.abs(answers(study, hit) - hit).mean() < np.abs(hit - 0.5).mean() / 3


@pytest.mark.xfail(reason="too few trials hit it for the other tasks to be learned")
def test_a_needle_is_followed_across_the_tasks(needle):
    np.testing.assert_allclose(answers(needle), TASKS, atol=0.02)


def test_replicates_are_kept_and_the_fit_survives_them():
    study = new_study()
    for value in (1.0, 1.2, 0.8):
        study.add({"x": 0.5}, {"t": 0.5}, value)
    assert study.n_evaluations == 3
    assert study.task_model().estimate({"t": 0.5}).value == pytest.approx(1, abs=0.2)


def test_known_optima_alone_are_no_obstacle():
    study = new_study()
    for t in np.linspace(0, 1, 20):
        study.add({"x": t}, {"t": t}, 0.0)
    np.testing.assert_allclose(answers(study), TASKS, atol=0.06)
    with pytest.warns(pmto.PmtoWarning, match="nothing to learn"):
        assert len(study.ask(3)) == 3


def test_a_log_range_is_reached_but_never_passed():
    study = run(lambda x, task: -x["x"], solution={"x": pmto.Real(1e-4, 0.2, log=True)})
    assert max(points(study))[0] == 0.2
    assert answers(study).tolist() == [0.2] * 9


def test_noise_is_averaged_out_and_covered_by_the_interval():
    rng = np.random.default_rng(0)
    study = run(lambda x, task: bowl(x, task) + 0.02 * rng.standard_normal(), budget=150)
    tasks = rng.uniform(0.1, 0.9, 1000)
    estimate = study.task_model().estimate({"t": tasks})
    assert np.abs(estimate.x["x"] - tasks).mean() < 0.04
    seen = bowl(estimate.x, {"t": tasks}) + 0.02 * rng.standard_normal(1000)
    assert 0.8 < np.mean((estimate.low < seen) & (seen < estimate.high)) < 0.99


def test_where_the_best_solution_jumps_no_answer_lands_between_the_basins():
    def two_wells(x, task):
        return 50 * ((x["x"] - 0.2) * (x["x"] - 0.8)) ** 2 + 0.2 * (x["x"] - 0.5) * (
            task["t"] - 0.5
        )

    tasks = np.linspace(0.02, 0.98, 97)
    found = answers(run(two_wells, budget=70), tasks)
    np.testing.assert_allclose(np.abs(found - 0.5), 0.3, atol=0.02)
    assert (found[tasks < 0.4] > 0.5).all() and (found[tasks > 0.6] < 0.5).all()


def test_answers_keep_to_the_good_side_of_a_cliff():
    def cliff(x, task):
        return (x["x"] - 1) ** 2 + 5 * (x["x"] > 0.4 + 0.3 * task["t"])

    room = 0.4 + 0.3 * TASKS - answers(run(cliff, budget=120))
    assert (room >= 0).all() and np.median(room) < 0.1


def test_the_best_choice_and_integer_follow_the_task():
    def function(x, task):
        offset = {"low": task["t"], "high": 1 - task["t"], "never": 2}[x["gear"]]
        return offset + (x["n"] / 10 - task["t"]) ** 2 + (x["x"] - 0.3) ** 2

    solution = {
        "gear": pmto.Choice(["low", "high", "never"]),
        "n": pmto.Integer(0, 10),
        "x": (0, 1),
    }
    found = run(function, solution=solution, budget=90).task_model().predict({"t": [0.2, 0.8]})
    assert (found["gear"].tolist(), found["n"].tolist()) == (["low", "high"], [2, 8])
    np.testing.assert_allclose(found["x"], 0.3, atol=0.03)


def test_choices_alone_can_be_the_solution():
    study = run(
        lambda x, task: (x["x"] - task["t"]) ** 2, solution={"x": pmto.Choice([0.0, 0.5, 1.0])}
    )
    assert answers(study, [0.1, 0.5, 0.9]).tolist() == [0, 0.5, 1]


def test_a_fast_moving_optimum_is_learned_in_five_task_dimensions():
    problem, tasks = (
        pmto.problems.get("sphere-1"),
        np.random.default_rng(0).uniform(0.05, 0.95, (200, 5)),
    )
    study = pmto.Study(solution=problem.solution, task=problem.task, seed=0)
    unit, known = np.hsplit(np.random.default_rng(1).random((250, 9)), [4])
    x = problem.solution.from_unit(unit)
    for row in zip(x, known, problem.evaluate(x, known), strict=True):
        study.add(*row)
    model = study.task_model()
    assert np.median(problem.evaluate(model.predict(tasks), tasks)) < 0.245 / 10


def test_one_at_a_time_equals_optimize(solved):
    study = new_study()
    for _ in range(40):
        [trial] = study.ask()
        study.tell(trial, bowl(trial.x, trial.task))
    assert study.trials == solved.trials


def test_tuning_reaches_the_fit_and_is_no_option(monkeypatch):
    output = replace(Auto.tuning.output, aligned_from=np.inf)
    monkeypatch.setattr(Auto, "tuning", replace(Auto.tuning, output=output))
    monkeypatch.delattr(AlignedFit, "gauss_newton_step")
    np.testing.assert_allclose(answers(run()), TASKS, atol=0.05)
    with pytest.raises(TypeError, match="tuning"):
        Auto(tuning=Auto.tuning)


def test_tasks_can_be_chosen_by_uncertainty():
    np.testing.assert_allclose(
        answers(run(method=Auto(task_choice="uncertainty"))), TASKS, atol=0.01
    )


def stock_gp(train_X, train_Y):
    gp = SingleTaskGP(train_X, train_Y)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(gp.likelihood, gp))
    return gp


@pytest.mark.parametrize(
    "options",
    [{"model": stock_gp}, {"acquisition": partial(UpperConfidenceBound, beta=2.0)}],
    ids=["model", "acquisition"],
)
def test_a_users_botorch_code_drives_the_search(options):
    [(name, function)] = options.items()
    calls, before = [], torch.get_rng_state()
    study = run(
        method=Auto(**{name: lambda *given: calls.append(1) or function(*given)}), path="s.pmto"
    )
    assert len(calls) > 3
    assert np.median([trial.value for trial in study.trials[-10:]]) < 0.01
    np.testing.assert_allclose(answers(study), TASKS, atol=0.05)
    assert torch.equal(torch.get_rng_state(), before)
    with pytest.warns(pmto.PmtoWarning, match=f"your own {name}"):
        pmto.Study.open("s.pmto")


def test_a_mistake_in_a_users_model_costs_no_evaluation():
    function = Counted()
    with pytest.raises(ValueError, match="must return a BoTorch Model"):
        run(function, method=Auto(model=lambda train_X, train_Y: None))
    assert function.calls == 0


@pytest.mark.parametrize(
    "options",
    [{"device": "cuda:99"}, {"task_choice": "sobel"}, {"refit_share": -1}, {"model": 3}],
    ids=str,
)
def test_an_option_that_cannot_be_honoured_is_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Auto(**options)


def test_memory_levels_off_while_asking_and_querying():
    study = run(budget=12)

    def memory_after(rounds):
        for _ in range(rounds):
            study.ask()
            study.task_model().predict({"t": 0.5})
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    memory_after(10)
    tracemalloc.start()
    try:
        early = memory_after(20)
        assert memory_after(170) - early < 300_000
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:All results so far are equal")
def test_a_few_hits_on_a_plateau_are_followed_across_the_tasks():
    def rings(x, task):
        distance = np.hypot(x["x"] - 0.2 - 0.6 * task["t"], x["y"] - 0.5)
        return max(10 - np.floor(distance / 0.015), 0)

    study = run(
        rings, solution={"x": (0, 1), "y": (0, 1)}, direction="maximize", budget=130, seed=1
    )
    x = study.task_model().predict({"t": TASKS})
    assert (
        np.mean(
            [rings({"x": a, "y": b}, {"t": t}) for a, b, t in zip(*x.values(), TASKS, strict=True)]
        )
        > 9
    )


def distances(study, centre):
    x = study.task_model().predict({"t": TASKS})
    return np.hypot(x["x"] - centre(TASKS), x["y"] - 0.5)


SQUARE = {"x": (0, 1), "y": (0, 1)}


def test_on_a_flat_floor_the_answers_keep_away_from_the_rim():
    def dish(x, task):
        return max(np.hypot(x["x"] - 0.3 - 0.4 * task["t"], x["y"] - 0.5), 0.2) ** 0.5

    study = run(dish, solution=SQUARE, budget=100)
    assert distances(study, lambda t: 0.3 + 0.4 * t).max() < 0.1
    study.task_model().save("m.npz")
    stored = pmto.TaskModel.load("m.npz").predict({"t": TASKS[3]})
    assert stored["x"] == study.task_model().predict({"t": TASKS})["x"][3]


def test_the_middle_of_a_ring_of_ties_is_no_answer():
    def ring(x, task):
        return max(abs(np.hypot(x["x"] - 0.45 - 0.1 * task["t"], x["y"] - 0.5) - 0.3), 0.05)

    radii = distances(run(ring, solution=SQUARE, budget=100), lambda t: 0.45 + 0.1 * t)
    np.testing.assert_allclose(radii, 0.3, atol=0.07)


def test_ties_at_the_easy_tasks_do_not_answer_the_hard_ones():
    def partly_solvable(x, task):
        return max((x["x"] - 0.5 - 0.3 * np.sin(6 * task["t"])) ** 2 + 0.1 * (task["t"] - 0.4), 0)

    hard = TASKS > 0.5
    found = answers(run(partly_solvable, budget=80))[hard]
    np.testing.assert_allclose(found, 0.5 + 0.3 * np.sin(6 * TASKS[hard]), atol=0.04)


@pytest.mark.filterwarnings("ignore:All results so far are equal")
def test_a_pass_or_fail_result_is_learned():
    def fails(x, task):
        return float(np.hypot(x["x"] - 0.3 - 0.4 * task["t"], x["y"] - 0.5) > 0.2)

    assert distances(run(fails, solution=SQUARE, budget=100), lambda t: 0.3 + 0.4 * t).max() < 0.2


def test_a_large_budget_is_met_with_advice_before_any_evaluation():
    function = Counted()
    with pytest.raises(pmto.PmtoWarning, match="mt-me or pt-me"):
        run(function, budget=20_000)
    assert function.calls == 0
