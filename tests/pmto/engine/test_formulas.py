"""Formulas, lists and targets in a study. The method's use of them is tested with the method."""

import io
import pickle
import sqlite3
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmto
from pmto._storage.sqlite import Session
from pmto._tables import tell_table
from tests.support import Counted

STATED = {
    "solution": {"x": (0, 1)},
    "task": {"t": (1, 2)},
    "targets": {"aim": (0, 1)},
    "formulas": {"miss": "lift - aim", "cost": "miss ** 2 + 0.1 * max(curve)"},
    "objective": "cost",
}
QUICK = {"method": "pt-me", "seed": 0}


def wing(x, task):
    return {"lift": x["x"] * task["t"], "curve": np.multiply.outer(x["x"], np.linspace(0, 1, 20))}


def cost_of(trial):
    return (trial.x["x"] * trial.task["t"] - trial.task["aim"]) ** 2 + 0.1 * trial.x["x"]


def optimize(function=wing, **options):
    return pmto.optimize(function, **({"budget": 12} | STATED | QUICK | options))


def study_of(**options):
    return pmto.Study(**(STATED | QUICK | options))


@pytest.mark.parametrize("vectorized", [False, True])
def test_trials_have_the_formulas_values_and_the_simulator_gets_no_target(vectorized):
    seen = set()
    study = optimize(lambda x, task: seen.update(task) or wing(x, task), vectorized=vectorized)
    assert seen == {"t"}
    for trial in study.trials:
        assert trial.value == pytest.approx(cost_of(trial)) == trial.outputs["cost"]
        assert trial.outputs["miss"] == trial.outputs["lift"] - trial.task["aim"]


def test_a_batch_of_plain_columns_agrees_with_single_calls_and_task_may_be_left_out():
    stated = {"solution": {"x": (0, 1)}, "targets": {"aim": (0, 1)}, "objective": "cost"}
    stated |= {"formulas": {"cost": "log(lift - aim) + 3 * x"}}
    for aims, expected in (([0.5, 0.1], np.log(0.7) + 1.2), ([0.5, 0.9], np.nan)):
        for vectorized in (False, True):
            problem = pmto.Problem(
                lambda x, task: {"lift": 2 * x["x"], **task}, **stated, vectorized=vectorized
            )
            found = problem.evaluate({"x": [1, 0.4]}, {"aim": aims})
            np.testing.assert_allclose(found, [np.log(1.5) + 3, expected])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulas": {"cost": "lift +* aim"}}, "at character 7"),
        ({"formulas": {"cost": "sqr(lift - aim)"}}, "Did you mean 'sqrt'"),
        ({"formulas": {"cost": "__import__('os')"}}, "is not a function"),
        ({"formulas": {"x": "aim", "cost": "lift"}}, "both a formula and a parameter"),
        ({"targets": {"t": (0, 1)}}, "both a target and a parameter"),
        ({"formulas": {"cost": "lift"}}, "no formula uses the target 'aim'"),
        ({"formulas": {"cost": "[x, aim]"}}, "list of 2 values"),
        ({"formulas": "lift - aim"}, "must map names to text"),
        ({"objective": None}, "objective='cost'"),
        ({"task": [(1, 2)]}, "must be dicts"),
        ({"method": "minimax"}, "takes no targets"),
    ],
)
def test_a_faulty_statement_is_refused_before_anything_is_spent(options, message):
    function = Counted(wing)
    with pytest.raises(ValueError, match=message):
        optimize(function, path="s.pmto", **options)
    assert not function.calls and not Path("s.pmto").exists()


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"cost": "lfit - aim"}, "needs 'lfit', but the simulator returned lift, curve. Did you"),
        ({"cost": "lift - aim", "note": "drag"}, "'note' needs 'drag'"),
        ({"cots": "lift - aim"}, "needs 'cost', .* Did you mean 'cots'"),
        ({"cost": "curve - aim"}, "list of 20 values"),
        ({"cost": "curve[20] - aim"}, r"curve\[20\]"),
        ({"curve": "lift", "cost": "lift - aim"}, "both a formula and an output"),
    ],
)
def test_a_misfit_stops_the_run_at_its_first_result_which_an_amendment_uses(formulas, message):
    function, options = Counted(wing), {"path": "s.pmto", "method": "auto"}
    with pytest.raises(pmto.SimulatorError, match=message):
        optimize(function, formulas=formulas, **options)
    assert function.calls == 1
    [trial] = study_of(amend=True, **options).trials
    assert trial.value == pytest.approx(cost_of(trial))


def test_tell_refuses_what_the_formulas_cannot_use_and_the_trial_waits():
    study = study_of()
    [trial] = study.ask()
    for value, message in ((0.3, "need a dict"), ({"lift": 1}, "needs 'curve'")):
        with pytest.raises(ValueError, match=message):
            study.tell(trial, value)
    study.tell(trial, wing(trial.x, trial.task))
    [told] = study.trials
    study.add(told.x, told.task, told.outputs)
    assert study.trials[1].value == told.value


def test_changed_lengths_and_undefined_formulas_fail_their_trials_only():
    study = study_of(formulas={"cost": "log(lift) + sum(curve) * aim"}, path="s.pmto")
    results = [(1, [1, 2]), (1, [1, 2, 3]), (-1, [1, 2]), (1, [1, np.nan]), (1, [2, 2])]
    for lift, curve in results:
        study.add({"x": 0.5}, {"t": 1, "aim": 1}, {"lift": lift, "curve": curve})
    trials = pmto.Study.open("s.pmto").trials
    assert [trial.value for trial in trials] == [3, None, None, None, 4]
    assert "it has 3 values, and earlier results have 2" in trials[1].reason
    assert "log(lift) is not a finite" in trials[2].reason and trials[2].outputs["cost"] is None
    assert trials[3].reason == "returned nan in 'curve'"
    mended = study_of(formulas={"cost": "lift * aim"}, path="s.pmto", amend=True)
    assert [trial.value for trial in mended.trials] == [1, 1, -1, 1, 1]


def test_an_odd_name_serves_as_the_objective_and_in_backticks():
    study = study_of(
        formulas={"spare": "`p (bar)` - aim"},
        objective="p (bar)",
        constraints={"spare": (0, None)},
        method="auto",
    )
    study.add({"x": 0.5}, {"t": 1, "aim": 0.75}, {"p (bar)": 0.5})
    [trial] = study.trials
    assert (trial.value, trial.feasible, trial.outputs["spare"]) == (0.5, False, -0.25)


def test_a_correction_changes_raw_outputs_and_the_formulas_follow():
    study = optimize()
    study.correct(0, {"lift": 5})
    trial = study.trials[0]
    assert trial.value == pytest.approx((5 - trial.task["aim"]) ** 2 + 0.1 * trial.x["x"])
    for value, message in (({"cost": 1}, "made of: curve, lift"), (1.0, "need a dict")):
        with pytest.raises(ValueError, match=message):
            study.correct(0, value)


def test_targets_come_change_and_go_without_losing_a_result():
    plain = {"targets": None, "formulas": None, "objective": "lift", "path": "s.pmto"}
    lifts = [trial.value for trial in optimize(**plain, budget=20).trials]
    with pytest.raises(ValueError, match="another .*formula 'cost'"):
        study_of(path="s.pmto")
    for low, high in ((0, 1), (0.5, 3)):
        study_of(path="s.pmto", targets={"aim": (low, high)}, amend=True)
        study = pmto.Study.open("s.pmto")
        aims = np.sort([trial.task["aim"] for trial in study.trials])
        assert low <= aims[0] and aims[-1] <= high and np.diff(aims).max() < 0.3 * (high - low)
        assert [t.value for t in study.trials] == pytest.approx(list(map(cost_of, study.trials)))
        assert len(study._engine.snapshot().evaluations.inside()) == 20
    assert [trial.value for trial in study_of(**plain, amend=True).trials] == lifts


def test_methods_see_raw_outputs_as_arrays_and_long_lists_are_stored_compactly():
    study, rng = study_of(path="s.pmto"), np.random.default_rng(0)
    curves = rng.random((3, 1000))
    for row, curve in enumerate(curves):
        outputs = {"lift": row, "curve": curve, "log": "fine", "steps": [1] * (row + 1)}
        study.add({"x": 0.5}, {"t": 1}, outputs | ({"extra": 7.0} if row else {}))
    study.add({"x": 0.1}, {"t": 1}, None)
    study = pmto.Study.open("s.pmto")
    outputs = study._engine.snapshot().evaluations.outputs
    assert set(outputs) == {"lift", "curve", "extra"}
    np.testing.assert_array_equal(outputs["curve"], [*curves, [np.nan] * 1000])
    np.testing.assert_array_equal(outputs["extra"], [np.nan, 7, 7, np.nan])
    assert study.trials[1].outputs["curve"] == curves[1].tolist()
    with closing(sqlite3.connect("s.pmto")) as file:
        assert file.execute("SELECT max(length(notes)) FROM events").fetchone()[0] < 11_000


def test_imported_rows_need_no_target_and_are_imported_once():
    rows = [{"x": x, "t": 1.5} | wing({"x": x}, {"t": 1.5}) for x in np.linspace(0, 1, 20)]
    study = study_of()
    assert study.add_table(pd.DataFrame(rows)) == 20
    assert study.add_table(rows[::-1]) == 0
    assert np.histogram([t.task["aim"] for t in study.trials], 4, (0, 1))[0].min() >= 4
    assert [t.value for t in study.trials] == pytest.approx(list(map(cost_of, study.trials)))


@pytest.mark.parametrize("cell", ['"[1, 2.5]"', "[1.  2.5]", '"[1; 2,5]"', '"[1e0,25D-1,]"'])
def test_a_cell_holds_a_list_in_square_brackets(cell):
    study = study_of()
    study.add_table(f"x,t,aim,lift,curve,cost\n0.5,1,0.25,1.25,{cell},99\n".encode())
    assert study.trials[0].value == 1.25


def test_a_table_that_the_formulas_cannot_use_changes_nothing():
    study = study_of()
    for text, message in (
        ("x,t,cost\n0.5,1,1\n", "no column 'curve'"),
        ("x,t,lift,curve\n0.5,1,1,[1 2]\n0.5,1,1,[1 ... 2]\n", "row 3, column 'curve'"),
        ("x,t,lift,curve\n0.5,1,1,7\n", "row 2: .*list"),
    ):
        with pytest.raises(ValueError, match=message):
            study.add_table(text.encode())
    assert not study.trials


def test_an_export_restores_every_trial_and_a_frame_shows_the_formulas():
    study = optimize(lambda x, task: None if x["x"] < 0.3 else wing(x, task))
    study.export("all.csv")
    copy = study_of()
    assert copy.add_table("all.csv") == 12 and study.add_table("all.csv") == 0
    assert copy.trials == study.trials
    assert [t.outputs for t in copy.trials] == [t.outputs for t in study.trials]
    frame = study.to_dataframe().dropna(subset="cost")
    assert 0 < len(frame) < 12 and (frame["miss"] == frame["lift"] - frame["aim"]).all()


def test_raw_outputs_that_the_file_could_not_take_are_rescued(monkeypatch, tmp_path):
    def then_the_disk_is_full(x, task):
        def refuse(self, event):
            raise pmto.StorageError("the disk is full")

        patch.setattr(Session, "append", refuse)
        return wing(x, task)

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with monkeypatch.context() as patch, pytest.raises(pmto.StorageError, match="--file") as caught:
        optimize(then_the_disk_is_full, method="auto", path="s.pmto")
    study = pmto.Study.open("s.pmto")
    tell_table(study._engine, str(caught.value).rpartition("--file ")[2])
    assert study.trials[0].value == pytest.approx(cost_of(study.trials[0]))


def test_points_that_differ_only_in_targets_are_paid_for_once():
    stated = STATED | {"solution": {"x": pmto.Integer(0, 2)}, "task": {"t": pmto.Integer(1, 2)}}
    with pytest.warns(pmto.PmtoWarning, match="Every point"):
        study = pmto.optimize(wing, **stated, budget=9, seed=0)
    assert sorted((t.x["x"], t.task["t"]) for t in study.trials) == [
        (x, t) for x in range(3) for t in (1, 2)
    ]


def test_minimax_and_compare_evaluate_formulas():
    found = pmto.minimax(
        lambda design, wind: {"off": design["aim"] - wind["push"]},
        design={"aim": (0, 4)},
        disturbance={"push": (1, 3)},
        formulas={"cost": "off ** 2"},
        objective="cost",
        budget=6,
        method=pmto.methods.MinimaxSAEA(samples=3),
        seed=0,
    )
    assert found.value == pytest.approx((found.design["aim"] - found.disturbance["push"]) ** 2)
    problem, studies = pmto.Problem(wing, **STATED), []
    result = pmto.compare(
        problem,
        ["pt-me"],
        budget=30,
        seeds=1,
        checkpoints=[],
        test_tasks=[[1.5, 0.5]],
        measure=lambda study: studies.append(study) or {},
    )
    x = studies[0].task_model().predict([1.5, 0.5])
    assert result.records[0]["mean"] == pytest.approx(problem.evaluate(x, [1.5, 0.5])[0])


@pytest.fixture(scope="module")
def learned():
    return optimize(method="auto", budget=20, constraints={"miss": (0, None)})


def test_a_saved_model_expects_each_output_of_any_solution(learned):
    learned.task_model().save("m.npz")
    model, task = pmto.TaskModel.load("m.npz"), {"t": 1.5, "aim": 0.6}
    estimate = model.estimate(task)
    assert set(estimate.outputs) == {"lift", "curve", "miss", "cost"}
    lift, curve = estimate.outputs["lift"], estimate.outputs["curve"]
    assert lift.low <= lift.value <= lift.high and curve.value.shape == (20,)
    assert lift.value == pytest.approx(1.5 * estimate.x["x"], abs=0.05)
    assert model.outputs(estimate.x, task)["lift"] == lift
    many = model.outputs({"x": [0.3, 0.7]}, task)
    np.testing.assert_allclose(many["miss"].value, [-0.15, 0.45], atol=0.05)
    assert many["curve"].high.shape == (2, 20)
    assert "outputs" not in asdict(estimate)
    assert pickle.load(io.BytesIO(pickle.dumps(estimate))).outputs["lift"] == lift
    with pytest.raises(ValueError, match="2 solutions for 3 tasks"):
        model.outputs({"x": [0.3, 0.7]}, [task] * 3)


def test_a_model_without_outputs_gives_the_objective_or_says_why_not(solved):
    estimate = solved.task_model().estimate({"t": 0.5})
    found = solved.task_model().outputs(estimate.x, {"t": 0.5})
    assert found == estimate.outputs == {"value": (estimate.value, estimate.low, estimate.high)}
    model, task = optimize(budget=40).task_model(), {"t": 1.5, "aim": 0.5}
    assert model.estimate(task).outputs["cost"].value == model.estimate(task).value
    with pytest.raises(ValueError, match="knows only its own answers"):
        model.outputs({"x": 0.5}, task)


def test_validation_applies_the_formulas_and_refuses_other_ones():
    study = optimize(budget=40)
    checks = study.validate(wing, budget=3, probes=0).checks
    assert [c.trial.value for c in checks] == pytest.approx([cost_of(c.trial) for c in checks])
    with pytest.raises(ValueError, match="formula"):
        study.validate(pmto.Problem(wing, **STATED | {"formulas": {"cost": "lift - aim"}}))
