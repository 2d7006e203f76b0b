"""Trying a task model on fresh tasks."""

import json
from pathlib import Path

import numpy as np
import pytest

import pmto
from tests.support import SPACES, Counted, bowl, cli, new_study, run


def quick(function=bowl, **options):
    return run(function, **({"method": "monet", "budget": 3000} | options))


def test_it_spends_its_budget_on_the_models_answers_and_the_results_join_the_study():
    study, function = run(budget=25, path="s.pmto"), Counted()
    model, known = study.task_model(), {trial.task["t"] for trial in study.trials}
    found = study.validate(function, budget=14, probes=4)
    assert function.calls == 14 and pmto.Study.open("s.pmto").n_evaluations == 39
    assert (len(found.checks), found.n_evaluations) == (10, 25)
    for check in found.checks:
        estimate, trial = model.estimate(check.trial.task), check.trial
        assert trial.task["t"] not in known and trial.x == estimate.x
        assert (check.expected, check.low, check.high) == (
            estimate.value,
            estimate.low,
            estimate.high,
        )
        assert trial.value == bowl(trial.x, trial.task)
        assert check.covered == (check.low <= trial.value <= check.high)
    assert found.coverage == np.mean([check.covered for check in found.checks])
    probes = [(check, probe) for check in found.checks for probe in check.probes]
    assert len(probes) == 4 and not any(check.better for check in found.checks)
    assert all(
        p.task == c.trial.task and 0 < abs(p.x["x"] - c.trial.x["x"]) < 0.021 for c, p in probes
    )
    assert str(pmto.Study.open("s.pmto").validation) == str(found)


@pytest.mark.parametrize("sign, direction", [(1, "minimize"), (-1, "maximize")])
def test_a_model_that_is_wrong_is_found_out(sign, direction):
    study = quick(lambda x, task: sign * bowl(x, task), direction=direction)
    found = study.validate(lambda x, task: sign * (x["x"] - task["t"] / 2) ** 2, budget=40)
    tasks = [check.trial.task["t"] for check in found.checks]
    assert found.coverage < 0.3 and tasks[0] == max(tasks)
    probed = [check for check in found.checks if check.probes and check.trial.task["t"] > 0.1]
    assert probed and all(check.better.x["x"] < check.trial.x["x"] for check in probed)
    assert "Probes found a better solution" in str(found)


def test_failed_answers_come_first_with_their_reason():
    found = quick().validate(lambda x, task: bowl(x, task) if task["t"] < 0.7 else 1 / 0)
    statuses = [check.trial.status for check in found.checks]
    assert statuses == ["failed"] * 6 + ["ok"] * 14
    assert "6 of its answers failed" in str(found) and "ZeroDivisionError" in str(found)


def test_a_broken_function_leaves_the_study_as_it_was():
    study, function = quick(), Counted(lambda x, task: x["misspelled"])
    with pytest.raises(pmto.SimulatorError, match="unchanged.*misspelled"):
        study.validate(function)
    assert (function.calls, study.n_evaluations, study.validation) == (8, 3000, None)


def test_ctrl_c_keeps_what_has_arrived():
    def interrupted(x, task):
        if function.calls > 5:
            raise KeyboardInterrupt
        return bowl(x, task)

    study, function = quick(), Counted(interrupted)
    with pytest.raises(KeyboardInterrupt):
        study.validate(function)
    assert study.n_evaluations == 3005 and len(study.validation.checks) == 5


@pytest.mark.parametrize("method, budget", [("pmto", 20), ("pt-me", 300), ("eme-bi", 300)])
def test_a_run_goes_on_after_a_validation(method, budget):
    problem = pmto.Problem(bowl, **SPACES, vectorized=True)
    options = {"method": method, "seed": 0, "path": "s.pmto"}
    pmto.optimize(problem, budget=budget, **options).validate(problem, budget=6)
    study = pmto.optimize(problem, budget=budget + 15, **options)
    assert study.n_evaluations == budget + 15 and study.validation.n_evaluations == budget


def test_probes_step_through_integers_and_choices_within_known_constraints():
    def cost(x, task):
        return abs(x["n"] - 3) + (x["kind"] == "a")

    solution = {"n": pmto.Integer(0, 9), "kind": pmto.Choice(["a", "b"])}
    study = quick(cost, solution=solution, known_constraints="n >= 3", budget=600)
    found = study.validate(cost, budget=12, probes=8)
    tried = {tuple(probe.x.values()) for check in found.checks for probe in check.probes}
    assert tried == {(4, "b"), (3, "a")}


def test_with_fixed_tasks_it_stays_within_their_range():
    found = quick(tasks=[0.2, 0.3, 0.4]).validate(bowl, workers=2, budget=6)
    assert all(0.2 < check.trial.task["t"] < 0.4 for check in found.checks)


def test_with_several_objectives_better_means_better_in_all():
    def both(x, task):
        return [x["x"], 1 - x["x"]]

    found = quick(both, direction=["minimize"] * 2, method="nsga-ii", tasks=4, budget=400).validate(
        both
    )
    assert found.checks[0].expected.shape == (2,) and not any(c.better for c in found.checks)
    assert np.ptp([check.trial.x["x"] for check in found.checks]) > 0.5


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"budget": 0}, "budget"),
        ({"budget": 10**7}, "at most"),
        ({"budget": 5, "probes": 5}, "part of the budget"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_options_cost_nothing(options, cause):
    function = Counted()
    with pytest.raises(ValueError, match=cause):
        quick(budget=100).validate(function, **options)
    assert function.calls == 0


def test_another_problem_and_an_empty_study_are_refused():
    with pytest.raises(ValueError, match="solution space"):
        quick(budget=100).validate(pmto.problems.get("branin"))
    with pytest.raises(ValueError, match="at least one successful"):
        new_study().validate(bowl)


def test_the_command_finds_the_simulator_of_a_study_file():
    cli("init", "job")
    cli("run", "job", "--method", "monet", "--budget", 6)
    found = json.loads(cli("validate", "job/study.pmto", "--budget", 3, "--json").stdout)
    assert len(found["checks"]) == 3 and pmto.Study.open("job/study.pmto").n_evaluations == 9
    cli("run", "archery", "--method", "mt-me", "--budget", 500, "--out", "a.pmto")
    assert "The worst tasks" in cli("validate", "a.pmto").stdout
    Path("job/study.toml").unlink()
    assert "not a simulator" in cli("validate", "job/study.pmto", status=2).stderr
