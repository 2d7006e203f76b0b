import csv
import runpy

import moocore
import numpy as np
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem

import pmto
from tests.support import ROOT, SPACES, Counted, cli, run

METHODS = ["mo-mfea", "mo-mfea-ii", "emea", "nsga-ii", "spea2"]
PEERS = {
    "zdt": get_problem("zdt1", n_var=4),
    "dtlz": get_problem("dtlz2", n_var=5, n_obj=3),
    "limited": get_problem("tnk"),
    "single": get_problem("sphere", n_var=2),
}
TWO = {"direction": ["minimize", "maximize"], "objective": ["mass", "stiffness"]}


def trade_off(x, task):
    """Every x from t/2 to 1 − t/2 is Pareto optimal."""
    mass, stiffness = np.square(x["x"] - task["t"] / 2), -np.square(x["x"] - 1 + task["t"] / 2)
    return {"mass": mass, "stiffness": stiffness, "size": x["x"]}


@pytest.mark.parametrize("method", METHODS)
def test_pymoo_problems_of_any_kind_share_a_run(method):
    study = pmto.optimize(pmto.MultiTask(PEERS), method=method, budget=10_000, seed=0)
    for whole, last in zip(study.pareto(), study.pareto(final_population=True), strict=True):
        for front in (whole, last):
            values, limits = PEERS[front.task].evaluate(front.x, return_values_of=["F", "G"])
            np.testing.assert_allclose(front.values, values)
            assert (limits <= 0).all() and len(front)
        if whole.task != "single":
            assert moocore.is_nondominated(whole.values).all() and len(last) <= 50
    zdt, dtlz, limited, single = (front.values for front in study.pareto())
    assert moocore.igd(zdt, ref=PEERS["zdt"].pareto_front()) < 0.05
    assert np.median(np.linalg.norm(dtlz, axis=1)) < 1.05
    assert np.median(np.linalg.norm(limited, axis=1)) < 1.1 and single[0, 0] < 1e-3


def test_the_pareto_set_is_every_feasible_trial_that_none_beats():
    limits = {"size": (None, 0.6)}
    study = run(trade_off, **TWO, constraints=limits, method="mo-mfea", tasks=3, budget=600)
    for front in study.pareto():
        own = [t.value for t in study.trials if t.task == front.task and t.outputs["size"] <= 0.6]
        best = {a for a in own if not any(b != a and b[0] <= a[0] and b[1] >= a[1] for b in own)}
        assert list(map(tuple, front.values)) == sorted(best)
    assert all(trial.feasible == (trial.x["x"] <= 0.6) for trial in study.trials)


def test_a_task_with_nothing_feasible_has_an_empty_front_and_its_least_violation():
    study = run(
        trade_off, **TWO, constraints={"size": (2, None)}, method="nsga-ii", tasks=1, budget=300
    )
    [front], [elite] = study.pareto(), study.elites()
    assert len(front) == 0 and not elite.feasible
    assert elite.x["x"] == max(trial.x["x"] for trial in study.trials)


def test_a_task_model_follows_weights_and_predicts_a_front():
    study = run(trade_off, **TWO, vectorized=True, method="mo-mfea-ii", tasks=20, budget=8000)
    study.task_model().save("model.npz")
    model, task = pmto.TaskModel.load("model.npz"), {"t": 0.4}
    for weights, expected in (({"mass": 1}, 0.2), ([0, 3], 0.8), (None, 0.5)):
        assert model.predict(task, weights=weights)["x"] == pytest.approx(expected, abs=0.04)
    front = model.front(task)
    real = trade_off(front.x, task)
    assert len(front) > 20
    np.testing.assert_allclose(front.values.T, [real["mass"], real["stiffness"]], atol=0.01)
    assert model.estimate([task] * 3).value.shape == (3, 2)
    assert "expected stiffness" in cli("query", "model.npz", "t=0.4", "--weights", "1,2").stdout
    for weights in ([1], [0, 0], [-1, 2], {"mas": 1}, "ab"):
        with pytest.raises(ValueError, match="weight"):
            model.predict(task, weights=weights)


@pytest.mark.parametrize("method", ["mfea", "monet", "pmto"])
def test_a_single_objective_method_names_the_ones_to_use(method):
    function = Counted(trade_off)
    with pytest.raises(ValueError, match="several objectives. Use .*mo-mfea-ii"):
        run(function, **TWO, method=method)
    assert function.calls == 0


def test_trials_with_several_results_survive_export_and_import():
    goal = TWO | {"constraints": {"size": (0.1, 0.6)}, "method": "mo-mfea"}
    study = run(lambda x, t: trade_off(x, t) if x["x"] < 0.9 else None, **goal, budget=99)
    study.export("all.csv")
    copy = pmto.Study(**SPACES, **goal)
    assert (copy.add_table("all.csv"), copy.add_table("all.csv")) == (99, 0)
    assert copy.trials == study.trials


def test_fronts_are_exported_from_the_command_line():
    assert "--best" in cli("run", "mo-ni-ls", "--budget", 1000, "--seed", 0).stdout
    cli("export", "mo-ni-ls.pmto", "best.csv", "--best")
    with open("best.csv") as file:
        rows = list(csv.DictReader(file))
    for front in pmto.Study.open("mo-ni-ls.pmto").pareto():
        own = [[row[f"value_{j}"] for j in (1, 2, 3)] for row in rows if row["task"] == front.task]
        assert [[float(cell) for cell in row if cell] for row in own] == front.values.tolist()
    assert "mo-mfea-ii" in cli("status", "mo-ni-ls.pmto").stdout
    assert "no task model" in cli("query", "mo-ni-ls.pmto", "task=1", status=2).stderr


def test_a_budget_in_cost_is_never_passed_and_can_be_raised():
    problem = pmto.MultiTask([pmto.Task(PEERS["zdt"], cost=cost) for cost in (10, 0.1)])
    for budget in (3000, 3000, 5000):
        study = pmto.optimize(problem, budget=budget, seed=0, path="s.pmto")
        spent = np.array([10, 0.1])[study.trials.to_arrays()[1]].sum()
        assert budget - 10 < spent <= budget + 1e-9 and len(study.trials) == study.n_evaluations


def test_the_learned_rate_tells_alike_tasks_from_unlike():
    alike, unlike = (
        pmto.optimize(pmto.problems.get(name), budget=10_000, seed=0).transfer().past_rates[:, 0, 1]
        for name in ("mo-ci-hs", "mo-ni-ls")
    )
    assert alike.mean() > 3 * unlike.mean()


def test_mixed_pymoo_variables_and_equalities_keep_their_types():
    class Mixed(ElementwiseProblem):
        def __init__(self):
            kinds = {"b": Binary(), "c": Choice(options=["u", "v"]), "n": Integer(bounds=(0, 5))}
            super().__init__(vars=kinds | {"r": Real(bounds=(0, 1))}, n_obj=1, n_eq_constr=1)

        def _evaluate(self, x, out, *_, **__):
            out["F"], out["H"] = x["r"] + x["b"] + (x["c"] == "u") + x["n"], x["n"] - 2

    [best] = pmto.optimize(Mixed(), budget=1500, seed=0).elites()
    assert best.x == {"b": False, "c": "v", "n": 2, "r": pytest.approx(0, abs=0.02)}
    assert best.outputs["h1"] == 0


def test_a_rough_model_helps_the_fine_one_in_the_example():
    volume = runpy.run_path(str(ROOT / "examples" / "fidelities.py"))["fine_hypervolume"]
    assert sum(volume(["fine", "medium"], seed) - volume(["fine"], seed) for seed in range(3)) > 0
