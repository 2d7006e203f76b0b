"""What every method promises."""

import random

import numpy as np
import pytest
import torch

import pmto
from pmto import Choice, Integer, Real
from tests.support import GP_METHODS, TASKS, Counted, answers, bowl, new_study, points, run

pytestmark = pytest.mark.parametrize("method", pmto.methods.names())


def enough(method):
    """A budget that ends within a batch or a generation."""
    return 51 if method in GP_METHODS else 1003


def test_the_budget_is_exact_and_a_saved_model_answers_well(method):
    function = Counted()
    study = run(function, method=method, budget=enough(method))
    assert function.calls == study.n_evaluations == len(study.trials) == enough(method)
    study.task_model().save("model.npz")
    loaded = pmto.TaskModel.load("model.npz")
    assert np.median(np.abs(answers(study) - TASKS)) < 0.05
    assert [loaded.predict({"t": t})["x"] for t in TASKS] == answers(study).tolist()
    best = {}
    for trial in study.trials:
        best[trial.task["t"]] = min(trial.value, best.get(trial.task["t"], np.inf))
    assert {elite.task["t"]: elite.value for elite in study.elites()} == best


def test_a_stopped_run_resumes_as_if_it_had_never_stopped(method):
    budget = 30 if method in GP_METHODS else 400
    stops = (budget // 2, budget - 3)

    def interrupted(x, task):
        if function.calls in stops:
            raise KeyboardInterrupt
        return bowl(x, task)

    function = Counted(interrupted)
    for lost, stop in enumerate(stops, start=1):
        with pytest.warns(pmto.PmtoWarning, match=f"stopped after {stop - lost} "):
            run(function, method=method, path="s.pmto", budget=budget)
    resumed = run(function, method=method, path="s.pmto", budget=budget)
    assert function.calls == budget + len(stops)
    assert resumed.trials == run(method=method, budget=budget).trials


def test_failures_count_and_are_never_best(method):
    def function(x, task):
        if (turn := counted.calls % 10) == 3:
            raise RuntimeError("diverged")
        return {5: np.nan, 7: -np.inf}.get(turn, bowl(x, task))

    counted = Counted(function)
    study = run(counted, method=method, budget=40 if method in GP_METHODS else 1000)
    assert sum(trial.status == "failed" for trial in study.trials) == 0.3 * counted.calls
    assert {elite.status for elite in study.elites()} == {"ok"}
    assert np.isfinite(answers(study)).all()


def test_listed_tasks_are_the_only_ones(method):
    study = run(method=method, tasks=[{"t": 0.2}, {"t": 0.7}], budget=40)
    assert {trial.task["t"] for trial in study.trials} == {0.2, 0.7}


def test_maximising_mirrors_minimising(method):
    up = run(lambda x, task: -bowl(x, task), method=method, direction="maximize", budget=20)
    down = run(method=method, budget=20)
    assert points(up) == points(down)
    assert [trial.id for trial in up.elites()] == [trial.id for trial in down.elites()]
    high, low = (study.task_model().estimate({"t": 0.5}) for study in (up, down))
    assert (high.value, high.low, high.high) == (-low.value, -low.high, -low.low)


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
    assert points(run(method=method, budget=18, seed=1))[:3] != points(plain)[:3]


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
