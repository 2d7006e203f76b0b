"""Limits on outputs, and known constraints."""

import csv
import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pmto
from tests.support import SPACES, TASKS, Counted, answers, cli, new_study, points, run

LIMITED = {"objective": "cost", "constraints": {"load": (None, 1)}}
PLANE = {"solution": {"a": (0, 1), "b": (0, 1)}, "task": {"t": (0.5, 1.5)}}


def lighter_is_weaker(x, task):
    """The lightest that holds is x = 0.2 + t, so none holds beyond t = 0.8."""
    return {"cost": x["x"], "load": (0.3 + task["t"]) / (0.1 + x["x"]), "note": "kept"}


def from_corner(x, task):
    return (x["a"] - 1) ** 2 + (x["b"] - 1) ** 2


@pytest.fixture(scope="module")
def limited():
    return run(lighter_is_weaker, budget=50, **LIMITED)


def test_answers_lie_just_inside_the_limit(limited):
    tasks = np.linspace(0.05, 0.7, 30)
    found = limited.task_model().estimate({"t": tasks})
    margins = found.x["x"] - (0.2 + tasks)
    assert (margins > 0).mean() >= 0.9 and np.abs(margins).max() < 0.02
    assert found.feasible.min() > 0.9 and not found.no_solution.any()


def test_workers_keep_both_kinds_of_constraint():
    study = run(lighter_is_weaker, budget=50, workers=3, known_constraints="x >= 0.4", **LIMITED)
    assert [trial.status for trial in study.trials] == ["ok"] * 50
    assert all(trial.x["x"] >= 0.4 for trial in study.trials)
    assert all(trial.outputs == lighter_is_weaker(trial.x, trial.task) for trial in study.trials)
    tasks = TASKS[:7]
    np.testing.assert_allclose(answers(study, tasks), np.maximum(0.2 + tasks, 0.4), atol=0.02)


def test_a_task_with_no_feasible_solution_is_called_so(limited):
    model = limited.task_model()
    found = model.estimate({"t": 0.95})
    assert found.no_solution and found.feasible < 0.05
    with pytest.warns(pmto.PmtoWarning, match="no feasible solution"):
        assert model.predict({"t": 0.95})["x"] > 0.95


def test_trials_keep_every_output_and_know_if_they_are_feasible(limited):
    for trial in limited.trials:
        assert trial.outputs == lighter_is_weaker(trial.x, trial.task)
        assert trial.feasible == (trial.outputs["load"] <= 1)


def test_the_saved_model_gives_the_same_probabilities(limited):
    limited.task_model().save("m.npz")
    ours, loaded = (
        model.estimate({"t": TASKS})
        for model in (limited.task_model(), pmto.TaskModel.load("m.npz"))
    )
    assert np.array_equal(ours.x["x"], loaded.x["x"])
    assert np.array_equal(ours.feasible, loaded.feasible)


def test_a_resumed_constrained_run_equals_an_unbroken_one(limited):
    run(lighter_is_weaker, budget=11, path="s.pmto", **LIMITED)
    resumed = run(lighter_is_weaker, budget=20, path="s.pmto", **LIMITED)
    assert points(resumed) == points(limited)[:20]


@pytest.mark.parametrize(
    "output, bounds",
    [
        (lambda gap: gap, (0, None)),
        (lambda gap: gap, (0, 0.3)),
        (lambda gap: max(-gap, 0), (None, 0)),
    ],
    ids=["from below", "from both sides", "an excess that stops at 0"],
)
def test_other_forms_of_a_limit_are_met(output, bounds):
    def simulate(x, task):
        return {"cost": x["x"], "gap": output(x["x"] - 0.2 - 0.4 * task["t"])}

    study = run(simulate, budget=36, objective="cost", constraints={"gap": bounds})
    study.task_model().save("m.npz")
    assert pmto.TaskModel.load("m.npz").estimate({"t": TASKS}).feasible.mean() > 0.8
    gaps = answers(study) - 0.2 - 0.4 * TASKS
    assert (gaps >= 0).sum() >= 8 and np.abs(gaps).max() < 0.12


def test_the_beams_optimum_is_where_the_formulas_put_it():
    beam, task = pmto.problems.get("beam"), {"load": 10.0, "span": 2.0}
    by_stress = (6 * 10_000 * 2000 / (25 * 250)) ** (1 / 3)
    width = max(by_stress, (4 * 10_000 * 2000**3 / (125 * 210_000 * 15)) ** (1 / 4))
    study = pmto.optimize(beam, method="nsga-ii", tasks=[task], budget=8000, seed=0)
    assert study.elites()[0].value == pytest.approx(7850e-9 * 5 * width**2 * 2000, rel=5e-3)


def test_auto_projects_onto_a_known_constraint():
    study = run(from_corner, **PLANE, known_constraints="a + b <= t", budget=40)
    tasks = np.linspace(0.6, 1.4, 9)
    x = study.task_model().predict({"t": tasks})
    assert (x["a"] + x["b"] <= tasks).all()
    assert np.allclose([x["a"], x["b"]], tasks / 2, atol=0.03)


@pytest.mark.parametrize(
    "method", ["auto", "pmto", "gp-ucb", "monet", "pt-me", "eme-bi", "nsga-ii"]
)
def test_no_trial_and_no_answer_breaks_a_known_constraint(method):
    rules = ["a + b <= t", lambda x, task: x["a"] > 0.1]
    budget = 20 if method in ("auto", "pmto", "gp-ucb") else 300
    study = run(from_corner, **PLANE, known_constraints=rules, method=method, budget=budget)
    tasks = np.linspace(0.5, 1.5, 50)
    x = study.task_model().estimate({"t": tasks}).x
    a, b, t = np.vstack([points(study), np.column_stack([x["a"], x["b"], tasks])]).T
    assert study.n_evaluations == budget and (a + b <= t).all() and (a > 0.1).all()


@pytest.mark.parametrize(
    "rule, holds",
    [
        ("0.2 < a <= t / 2", lambda a, n, kind, t: 0.2 < a <= t / 2),
        ("n % 2 == 0 and a**2 < 0.5", lambda a, n, kind, t: n % 2 == 0 and a**2 < 0.5),
        ("kind != 'wood' or n >= 7", lambda a, n, kind, t: kind != "wood" or n >= 7),
        ("not abs(a - 0.5) < 0.3", lambda a, n, kind, t: abs(a - 0.5) >= 0.3),
        ("sqrt(a) * n <= max(t, 0.8)", lambda a, n, kind, t: a**0.5 * n <= max(t, 0.8)),
    ],
)
def test_text_means_what_it_would_in_python(rule, holds):
    solution = {"a": (0, 1), "n": pmto.Integer(1, 9), "kind": pmto.Choice(["wood", "steel"])}
    study = pmto.Study(solution=solution, task=PLANE["task"], known_constraints=rule, method="ga")
    trials = study.ask(200)
    assert len(trials) == 200 and all(holds(**trial.x, **trial.task) for trial in trials)
    assert len({trial.x["kind"] for trial in trials}) == 2


@pytest.mark.parametrize(
    "rule, cause",
    [
        ("xx <= 1", "'x'"),
        ("x +", "x \\+"),
        ("x + t", "compar|condition"),
        ("open('written', 'w') == 1", "open"),
        ("x.real <= 1", "x.real"),
        ("x > 2", "no solution"),
        ("x <= 1" + " + 0" * 400, "1,?000"),
        (3, "text such as"),
        (lambda x, task: "yes", "True or False"),
        (lambda x, task: x["y"], "KeyError"),
    ],
)
def test_a_bad_known_constraint_is_refused_before_any_evaluation(rule, cause):
    function = Counted()
    with pytest.raises(ValueError, match=cause):
        run(function, known_constraints=rule, path="s.pmto")
    assert function.calls == 0 and not list(Path().iterdir())


def test_a_task_that_the_known_constraints_rule_out_gets_no_answer():
    model = run(known_constraints="x >= 2 * t", method="monet", budget=400).task_model()
    assert model.predict({"t": 0.3})["x"] >= 0.6
    with pytest.raises(ValueError, match="no solution that meets"):
        model.estimate({"t": 0.9})


def test_text_is_saved_with_the_model_and_a_function_is_asked_for():
    def rule(x, task):
        return 0.6 - x["x"]

    for name, given in (("text", "x >= 0.6"), ("code", rule)):
        study = run(known_constraints=given, method="monet", budget=300, path=f"{name}.pmto")
        study.task_model().save(f"{name}.npz")
    assert pmto.TaskModel.load("text.npz").predict({"t": 0.3})["x"] >= 0.6
    assert all(trial.x["x"] >= 0.6 for trial in pmto.Study.open("text.pmto").ask(20))
    with pytest.raises(ValueError, match="Pass known_constraints="):
        pmto.TaskModel.load("code.npz")
    with pytest.raises(ValueError, match="Pass known_constraints="):
        pmto.Study.open("code.pmto").ask(20)
    assert pmto.TaskModel.load("code.npz", known_constraints=rule).predict({"t": 0.3})["x"] >= 0.6
    with pytest.raises(ValueError, match="known constraints"):
        new_study(path="text.pmto", method="monet")


def test_methods_that_cannot_keep_a_limit_say_which_can():
    with pytest.raises(ValueError, match="constraints. Use auto"):
        pmto.Study(**SPACES, **LIMITED, method="pmto")


def test_both_kinds_work_from_a_study_toml():
    Path("sim.py").write_text(
        "def f(x, task):\n    return {'cost': x['x'], 'load': task['t'] - x['x']}\n"
    )
    Path("study.toml").write_text(
        'budget = 25\nseed = 0\nobjective = "cost"\nknown_constraints = ["x >= 0.6"]\n'
        "[solution]\nx = [0, 1]\n[task]\nt = [0, 1]\n[constraints]\nload = { high = 0 }\n"
        '[simulator]\nfunction = "sim.py:f"\n'
    )
    assert json.loads(cli("run", "--check", "--json").stdout)["x"]["x"] >= 0.6
    cli("run", "--workers", 2)
    light, heavy = (
        json.loads(cli("query", "study.pmto", f"t={t}", "--json").stdout) for t in (0.2, 0.8)
    )
    assert 0.6 <= light["x"]["x"] < 0.61 and 0.8 <= heavy["x"]["x"] < 0.85
    assert heavy["feasible"] > 0.9


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("least", [0.6, 0])
def test_costs_that_all_but_tie_on_a_known_edge_do_not_hide_a_limit(least, seed):
    study = run(
        lambda x, task: {"cost": x["x"] - 0.6 + least, "load": task["t"] - x["x"]},
        objective="cost",
        known_constraints="x >= 0.6",
        constraints={"load": (None, 0)},
        budget=25,
        seed=seed,
    )
    assert study.task_model().predict({"t": [0.2, 0.8]})["x"] == pytest.approx([0.6, 0.8], abs=0.01)


COUNTS = {"solution": dict.fromkeys("abc", pmto.Integer(0, 100)), "task": {"n": (5, 100)}}


@pytest.mark.parametrize("method", ["auto", "monet"])
@pytest.mark.parametrize("rule", ["a + b + c <= n", lambda x, task: sum(x.values()) <= task["n"]])
def test_a_tight_rule_on_integers_is_met_for_every_task(method, rule):
    options = {"method": method, "known_constraints": rule, "budget": 20, **COUNTS}
    study, limits = run(lambda x, task: -x["a"], **options), np.array([5.0, 6, 20, 100])
    assert all(sum(trial.x.values()) <= trial.task["n"] for trial in study.trials)
    found = study.task_model()._predictor.answer(limits[:, None], np.ones((4, 1)))
    assert (found.sum(axis=1) <= limits).all()


def test_a_solvers_model_and_export_say_which_tasks_had_no_feasible_trial():
    study = run(lighter_is_weaker, method="nsga-ii", tasks=[[0.1], [0.95]], budget=400, **LIMITED)
    study.task_model().save("m.npz")
    model = pmto.TaskModel.load("m.npz")
    assert model.estimate({"t": [0.1, 0.95]}).no_solution.tolist() == [False, True]
    with pytest.warns(pmto.PmtoWarning, match="no feasible solution"):
        model.predict({"t": 0.95})
    study.export("best.csv", best=True)
    rows = csv.DictReader(Path("best.csv").read_text("utf-8-sig").splitlines())
    assert {(row["t"], row["feasible"]) for row in rows} == {("0.1", "True"), ("0.95", "False")}


def test_the_probability_of_a_limit_is_students_t(limited):
    policy, x = limited.task_model()._predictor.policy, TASKS[:, None] + 0.2
    [limit] = policy.limits
    model = policy.models[limit.quantity.index]
    mean, std, _, _ = model.gp.moments(np.c_[x, TASKS])
    spread = model.inflation * np.sqrt(std**2 + model.gp.noise)
    expected = stats.t.cdf(
        model.sign * (model.warp(np.array([model.sign])) - mean) / spread, 4, scale=0.5**0.5
    )
    np.testing.assert_allclose(policy.feasibility(x, TASKS[:, None]), expected, atol=0.01)


@pytest.mark.parametrize(
    "options",
    [{"known_constraints": "x <= 2"}, {"constraints": {"load": (None, 100)}}],
    ids=["known", "on an output"],
)
def test_a_constraint_that_never_binds_leaves_the_trials_as_they_are(options):
    def cliff(x, task):
        return {"cost": (x["x"] - 1) ** 2 + 5 * (x["x"] > 0.4 + 0.3 * task["t"]), "load": x["x"]}

    # Over many batches, round-off may part two runs. So both plan one from the same results.
    free, bound = (new_study(objective="cost", **given) for given in ({}, options))
    for study, (x, t) in product((free, bound), np.random.default_rng(0).random((25, 2))):
        study.add({"x": x}, {"t": t}, cliff({"x": x}, {"t": t}))
    asked = [[(t.x["x"], t.task["t"]) for t in study.ask(4)] for study in (free, bound)]
    np.testing.assert_allclose(*asked, atol=1e-3)


def test_an_output_that_rests_at_zero_keeps_its_slope_near_the_limit():
    def overshooting(x, task):
        rise = max(x["a"] + 0.5 * x["b"] - 0.6 * task["t"], 0)
        return {"cost": from_corner(x, task), "load": np.expm1(12 * rise)}

    model, tasks = run(overshooting, budget=70, **PLANE, **LIMITED).task_model(), TASKS + 0.5
    x = model.predict({"t": tasks})
    np.testing.assert_allclose(
        x["a"] + 0.5 * x["b"] - 0.6 * tasks, 0.03, atol=np.log(2) / 12 - 0.03
    )


def test_an_export_serves_a_study_with_another_goal():
    run(lighter_is_weaker, objective="cost", budget=8).export("old.csv")
    study = new_study(**LIMITED)
    assert study.add_table("old.csv") == 8
    for trial in study.trials:
        assert trial.feasible == (lighter_is_weaker(trial.x, trial.task)["load"] <= 1)
    with pytest.raises(ValueError, match="no column 'lode'"):
        new_study(objective="lode").add_table("old.csv")


def test_unlike_tasks_refuse_known_constraints_with_the_way_out():
    with pytest.raises(ValueError, match=r"Task\(constraints="):
        pmto.optimize(pmto.problems.get("ten-task"), known_constraints="x0 < 1", budget=900)
