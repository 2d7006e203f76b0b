"""What was told is kept, and the rest follows from it and from today's declaration."""

import json
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmto
from pmto._storage.sqlite import Session
from pmto._tables import tell_table
from tests.support import TASKS, answers, cli, new_study, run

AT = {"x": 0.5}, {"t": 0.5}
BOTH = ["minimize", "maximize"]
LIMITED = {"objective": "loss", "constraints": {"heat": (None, 1)}}


def amended(amend=True, **declaration):
    """Return the study as another process would find it."""
    study = new_study(path="s.pmto", amend=amend, **declaration)
    assert (reopened := pmto.Study.open("s.pmto")).trials == study.trials
    return reopened


def refusal(amend=True, **declaration):
    before = Path("s.pmto").read_bytes()
    with pytest.raises(ValueError) as caught:
        amended(amend, **declaration)
    assert Path("s.pmto").read_bytes() == before
    return str(caught.value)


def whole(study):
    return [vars(trial) for trial in study.trials]


# Plain numbers


def test_two_plain_numbers_are_not_taken_for_one_objective_unasked():
    amended(direction=BOTH).add(*AT, [30.0, 4.0])
    message = refusal(objective="flow")
    assert "objective=flow,other_1" in message and "objective=other_1,flow" in message
    assert "two ways" in refusal(objective=["flow", "power"], direction=BOTH[::-1])
    assert "have 2 number(s)" in refusal({"objective": "flow"}, objective="flow")
    assert amended({"objective": "power,flow"}, objective="flow").trials[0].value == 4
    assert amended(objective=["flow", "power"], direction=BOTH[::-1]).trials[0].value == (4, 30)
    assert amended(direction=BOTH).trials[0].value == (30, 4)


@pytest.mark.parametrize(
    ("detour", "value"),
    [
        (LIMITED, 2),
        (
            {"objective": "cost", "formulas": {"cost": "loss + x"}, "amend": {"objective": "loss"}},
            2.5,
        ),
        ({"objective": "mass", "amend": {"objective": "loss"}}, None),
    ],
)
def test_a_study_of_plain_numbers_comes_back_from_any_detour(detour, value):
    (study := amended()).add(*AT, 2.0, noise=0.1)
    study.add(*AT, RuntimeError("no mesh"))
    before = whole(study)
    with pytest.warns(pmto.PmtoWarning, match="standard errors") if value != 2 else nullcontext():
        assert amended(**detour).trials[0].value == value
    assert whole(amended()) == before


def test_a_plain_number_is_the_formula_or_its_output_only_on_the_users_word():
    amended().add(*AT, 2.0)
    assert "--was objective=loss" in refusal(objective="cost", formulas={"cost": "loss + x"})
    assert "is a formula" in refusal({"objective": "c"}, objective="c", formulas={"c": "loss"})


def test_a_mistyped_name_is_mended_but_another_output_is_not_guessed():
    amended().add(*AT, 2.0)
    amended(objective="pwoer")
    with pytest.warns(pmto.PmtoWarning, match="known as pwoer, now count as power"):
        assert amended(objective="power").trials[0].value == 2
    message = refusal(objective="flow")
    assert "objective=power" in message and "objective=flow" in message
    study = amended({"objective": "power"}, objective="flow")
    study.add(*AT, 7.0)
    # The script still says so, and that must not rename the result that has come since.
    study = amended({"objective": "power"}, objective="flow", solution={"x": (0, 2)})
    assert [trial.value for trial in study.trials] == [None, 7]


def test_named_results_serve_a_goal_that_is_unnamed_again():
    amended().add(*AT, 1.0)
    amended(objective="loss").add(*AT, {"loss": 2.0, "mass": 5.0})
    amended(objective="mass")
    study = amended()
    assert [trial.value for trial in study.trials] == [1, 2]
    study.correct(1, 3.0)
    assert "Name the objectives" in refusal(direction=BOTH)
    assert amended(objective="mass").trials[1].outputs == {"loss": 3, "mass": 5}


# Standard errors


def test_a_stated_error_outlasts_corrections_and_belongs_to_its_objective():
    stated = {"objective": "y", "noise": "sem"}
    (study := amended(**stated)).add(*AT, {"y": 2, "mass": 3, "sem": 0.1}, noise=0.9)
    study.add(*AT, {"y": 2, "mass": 3, "sem": 0.1})
    for number in (0, 1):
        study.correct(number, {"sem": 0.2})
    assert [trial.noise for trial in study.trials] == [0.9, 0.2]
    with pytest.warns(pmto.PmtoWarning, match="stated for 1 trial"):
        study = amended(objective="mass")
    study.correct(0, {"mass": 4}, noise=0.5)
    assert [trial.noise for trial in amended(**stated).trials] == [0.9, 0.2]
    assert [trial.noise for trial in amended(objective="mass").trials] == [0.5, None]


def test_an_error_is_not_kept_for_a_formula_of_another_size():
    def declared(text):
        return amended(objective="cost", formulas={"part": text, "cost": "part + 1"})

    declared("y").add(*AT, {"y": 2}, noise=0.1)
    with pytest.warns(pmto.PmtoWarning, match="standard errors"):
        assert declared("1000 * y").trials[0].noise is None
    assert declared("y").trials[0].noise == 0.1


# Units


def in_unit(high, unit, amend=True, low=0, **more):
    return {"solution": {"x": pmto.Real(low, high, unit=unit)}, "amend": amend, **more}


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ((1, "m"), (1000, "mm"), 70),
        ((1, "m"), (70, "mm"), 70),
        ((1, "in"), (3, "cm"), 0.1778),
        ((1, "kΩ"), (900, "ohm"), 70),
        ((1, "m/s"), (4, "km/h"), 0.252),
        ((1, "m^2"), (1e4, "cm²"), 700),
        ((1, "rad"), (60, "deg"), np.degrees(0.07)),
        ((1, "bar"), (0.1, "MPa"), 0.007),
        ((1, "Ohm"), (1, "Ω"), 0.07),
        ((1, ""), (2, "m"), 0.07),
        ((1, "m"), (1, ""), 0.07),
    ],
)
def test_a_new_unit_converts_the_trials_and_the_old_one_brings_back_every_digit(
    before, after, expected
):
    (study := amended(**in_unit(*before))).add({"x": 0.07}, AT[1], 1.0)
    study.ask(3)
    earlier, study = whole(study), amended(**in_unit(*after))
    assert study.trials[0].x["x"] == pytest.approx(expected, rel=1e-15) and study.elites()
    assert whole(amended(**in_unit(*before))) == earlier


@pytest.mark.parametrize(
    ("before", "after", "word", "expected"),
    [
        ((1, "m"), (1, "mm"), "m", 500),
        ((1, "m"), (2, "mm"), "m", 500),
        ((1, "furlong"), (200, "m"), "201.168 m", 100.584),
        ((1, ""), (1000, "mm"), "m", 500),
        ((100, "°C"), (400, "K"), "°C", 273.65),
    ],
)
def test_a_doubtful_change_of_unit_is_refused_with_both_readings(before, after, word, expected):
    amended(**in_unit(*before)).add(*AT, 1.0)
    message = refusal(**in_unit(*after))
    assert f"keep their numbers, use amend={{'x': {after[1]!r}}}" in message
    assert "must be converted, use" in message
    assert "cannot convert" in refusal(**in_unit(*after, {"x": "kg"}))
    assert amended(**in_unit(*after, {"x": after[1]})).trials[0].x["x"] == 0.5
    assert "first amend the study back" in refusal(**in_unit(*after, {"x": word}))
    amended(**in_unit(*before))
    for _ in range(2):
        assert amended(**in_unit(*after, {"x": word})).trials[0].x["x"] == expected
    assert amended(**in_unit(*before)).trials[0].x["x"] == 0.5


def test_listed_tasks_and_trials_under_way_follow_a_change_of_unit():
    study = amended(task={"t": pmto.Real(0, 1, unit="s")}, tasks=[{"t": 0.25}, {"t": 0.75}])
    first, second = study.ask(2)
    study = amended(task={"t": pmto.Real(0, 1000, unit="ms")})
    assert {trial.task["t"] for trial in study.ask(4)} == {250, 750}
    study.tell(first, 1.0)
    assert tell_table(study._engine, f"id,t,value\n1,{second.task['t']},2\n".encode()) == (1, [])
    assert [(t.task["t"], t.value) for t in study.trials[:2]] == [
        (1000 * first.task["t"], 1),
        (1000 * second.task["t"], 2),
    ]


def test_a_formula_that_still_counts_in_the_old_unit_is_pointed_out():
    goal = {"objective": "cost", "formulas": {"cost": "y + 10 * x"}}
    amended(**in_unit(1, "m", **goal)).add(*AT, {"y": 1})
    with pytest.warns(pmto.PmtoWarning, match="x is now in another unit, but a formula"):
        amended(**in_unit(1000, "mm", **goal))


# What the user says of the trials so far


def test_a_stated_value_or_level_can_be_put_right_and_later_trials_keep_theirs():
    amended().add(*AT, 1.0)
    more = {"solution": {"x": (0, 1), "wall": (1, 30)}, "fidelities": {"old": None, "new": 1}}
    amended({"wall": 20}, **more).add({"x": 0.5, "wall": 20}, AT[1], 2.0)
    for _ in range(2):
        study = amended({"wall": 2, "fidelity": "old"}, **more)
        assert [(t.x["wall"], t.fidelity) for t in study.trials] == [(2, "old"), (20, "new")]
    assert study._engine.n_amendments == 2
    assert amended({"fidelity": "new"}, **more).trials[0].fidelity == "new"
    with pytest.warns(pmto.PmtoWarning, match="x the value 0.1, .* changes nothing"):
        amended({"x": 0.1}, **more)
    assert "Did you mean 'wall'" in refusal({"wal": 2}, **more)


def test_a_level_that_cannot_be_stated_is_not_ignored_in_silence():
    levels = {"fidelities": {"coarse": 0.1, "fine": 1}}
    amended(**levels).add(*AT, 1.0)
    with pytest.warns(pmto.PmtoWarning, match="'coarse', .* changes nothing"):
        amended({"fidelity": "coarse"}, **levels)
    amended(fidelities={"coarse": 0.1, "fine": 1, "finest": 5}).add(*AT, 2.0)
    assert "'finest' cannot be removed" in refusal(**levels)


def test_a_constant_or_a_target_that_went_comes_back_with_its_values():
    first = {"solution": {"x": (0, 1), "metal": pmto.Choice(["steel", "brass"])}}
    first |= {"targets": {"aim": (0, 1)}, "formulas": {"cost": "y - aim"}, "objective": "cost"}
    (study := amended(**first)).add({"x": 0.5, "metal": "brass"}, {"t": 0, "aim": 0.25}, {"y": 1})
    before = whole(study)
    assert amended(objective="y").trials[0].x == {"x": 0.5}
    assert whole(amended(**first)) == before


# Missing outputs


@pytest.mark.parametrize("formulas", [None, {"heat": "2 * warmth"}])
def test_a_missing_limited_output_leaves_only_the_feasibility_open(formulas):
    name = "warmth" if formulas else "heat"
    limits = {"heat": (None, 1), "mass": (None, 1)}
    study = amended(objective="loss", constraints=limits, formulas=formulas)
    for rest in ({name: 0.1}, {}, {name: None}, {"mass": 2}, {name: np.nan}):
        study.add(*AT, {"loss": 1, "mass": 0} | rest)
    with pytest.raises(ValueError, match=f"Did you mean '{name}s'"):
        study.add(*AT, {"loss": 1, "mass": 0, f"{name}s": 0})
    assert [(t.value, t.feasible) for t in study.trials] == [
        *[(1, True), (1, None), (1, None), (1, False)],
        (None, None),
    ]
    assert study.to_dataframe()["feasible"].tolist() == [True, None, None, False, False]
    evaluations = study._engine.snapshot().evaluations
    assert evaluations.ok.tolist() == [True] * 4 + [False]
    assert np.isnan(evaluations.values[:, 1]).tolist() == [False] + [True] * 4
    study.export("all.csv")
    copy = new_study(objective="loss", constraints=limits, formulas=formulas)
    with pytest.warns(pmto.PmtoWarning, match="3 rows without heat"):
        copy.add_table("all.csv")
    assert copy.trials == study.trials
    study.correct(1, {name: 0.2})
    assert study.trials[1].feasible and [trial.id for trial in study.retry([2])] == [2]


@pytest.mark.parametrize("formulas", [None, {"spare": "1 - heat"}])
def test_a_tables_gaps_are_missing_outputs_and_its_errors_are_failures(formulas):
    study = new_study(**LIMITED, formulas=formulas)
    cells = ["0.5", "", "N/A", "NaN", "failed", "#DIV/0!", "inf"]
    text = "".join(f"{row / 10},0.5,1,{cell}\n" for row, cell in enumerate(cells))
    with pytest.warns(pmto.PmtoWarning, match="3 rows without heat, from row 3"):
        study.add_table(f"x,t,loss,heat\n{text}0.9,0.5,,0.5\n".encode())
    assert [trial.status for trial in study.trials] == ["ok"] * 4 + ["failed"] * 4
    assert not study._engine.snapshot().evaluations.ok[4:].any()
    with pytest.raises(ValueError, match="add an empty column"):
        study.add_table(b"x,t,loss\n0,0,1\n")


def test_results_that_never_measured_the_objective_give_their_limited_output():
    study = amended(objective="heat")
    study.add(*AT, {"heat": 0.5})
    study.add(*AT, {"error": "diverged", "heat": None})
    study = amended(**LIMITED)
    with pytest.warns(pmto.PmtoWarning, match="1 row without loss"):
        study.add_table(b"x,t,loss,heat\n0.1,0.1,,0.75\n")
    evaluations = study._engine._snapshot(pmto.methods._base.Stream.PLAN)[0].evaluations
    assert evaluations.ok.tolist() == [True, False, True] and np.isnan(evaluations.costs).all()
    assert evaluations.values[::2, 1].tolist() == [0.5, 0.75] and not study.elites()
    study.correct(0, {"heat": 0.25})
    study.correct(0, {"loss": 3})
    assert (study.trials[0].value, study.trials[0].outputs["heat"]) == (3, 0.25)


def test_an_output_that_was_missing_for_a_limit_is_no_failure_as_the_objective():
    study = amended(**LIMITED)
    for rest in ({}, {"heat": None}, {"heat": 2}, {"heat": np.nan}):
        study.add(*AT, {"loss": 1} | rest)
    evaluations = amended(objective="heat")._engine.snapshot().evaluations
    assert (evaluations.ids.tolist(), evaluations.ok.tolist()) == ([2, 3], [True, False])


def test_old_rows_without_the_limited_output_still_teach_the_objective():
    x, t = np.random.default_rng(0).random((2, 40))
    study = new_study(**LIMITED)
    with pytest.warns(pmto.PmtoWarning, match="40 rows without heat"):
        study.add_table(pd.DataFrame({"x": x, "t": t, "loss": (x - t) ** 2, "heat": np.nan}))
    with pytest.raises(ValueError, match="one result with the limited output 'heat'"):
        study.task_model()
    for each in np.linspace(0, 1, 8):  # These alone say nothing of other tasks.
        study.add({"x": each}, {"t": 0.5}, {"loss": (each - 0.5) ** 2, "heat": each / 10})
    assert answers(study) == pytest.approx(TASKS, abs=0.05)
    assert len(study.ask(2)) == 2
    study.report("r.html")


def test_a_solver_takes_a_result_without_its_limited_output_as_not_feasible():
    def simulate(x, task):
        return {"loss": x["x"], "heat": None if x["x"] < 0.1 else 0}

    study = run(simulate, **LIMITED, method="nsga-ii", tasks=2, budget=600)
    assert all(trial.feasible and trial.value >= 0.1 for trial in study.elites())


def test_a_row_that_says_it_failed_stays_a_failure_under_any_goal():
    outputs = json.dumps({"loss": None, "heat": 1})
    amended(objective="loss").add_table(
        [{"x": 0, "t": 0, "loss": None, "status": "crashed", "outputs": outputs}]
    )
    assert amended(objective="heat").trials[0].reason == "the state was crashed"


# Lists


def test_undoing_a_drop_never_leaves_a_list_with_two_lengths():
    study = amended(objective="peak", formulas={"peak": "max(curve)"})
    study.add(*AT, {"curve": [1, 2]})
    study.drop(0)
    study.add(*AT, {"curve": [1, 2, 3]})
    study.drop(0, undo=True)
    assert [trial.value for trial in pmto.Study.open("s.pmto").trials] == [2, None]
    assert "it has 3 values" in study.trials[1].reason
    with pytest.raises(ValueError, match="changed its length"):
        study.correct(1, {"curve": [5]})
    study.drop(0)
    assert study.trials[1].value == 3


# An output that has a parameter's name


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_output_that_a_parameter_hides_is_pointed_out_and_can_be_named(vectorized):
    def values(text, function=lambda x, task: {"t": 2 * x["x"]}):
        options = {"method": "pt-me", "budget": 6, "vectorized": vectorized}
        trials = run(function, formulas={"cost": text}, objective="cost", **options).trials
        return np.array([(trial.value, trial.x["x"], trial.task["t"]) for trial in trials]).T

    with pytest.warns(
        pmto.PmtoWarning, match=r"Write output\.t for the output, or task\.t"
    ) as said:
        values("t + x")
    assert len(said) == 1
    values("t + x", lambda x, task: {"t": np.round(task["t"], 9)})
    for text in ("output.t - task.t", "output['t'] - task.t"):
        value, x, t = values(text)
        assert value == pytest.approx(2 * x - t)


def test_the_model_and_tables_tell_such_an_output_from_the_parameter():
    goal = {"formulas": {"cost": "(output.t - task.t) ** 2"}, "objective": "cost"}
    study = run(lambda x, task: {"t": 2 * x["x"]}, **goal, budget=14)
    assert answers(study) == pytest.approx(TASKS / 2, abs=0.02)
    assert study.task_model().outputs(*AT)["output.t"].value == pytest.approx(1, abs=0.02)
    study.export("all.csv")
    (copy := new_study(**goal)).add_table("all.csv")
    copy.add_table(b"x,t,output.t\n0,0.5,2.5\n")
    assert copy.trials[:-1] == study.trials and copy.trials[-1].outputs == {"t": 2.5, "cost": 4}


# Saving


@pytest.mark.parametrize(
    ("goal", "result"),
    [
        ({"objective": "loss"}, {"loss": 1.0, "mass": 7.5, "log": "fine"}),
        (LIMITED, {"loss": 1.0, "mass": 7.5, "heat": None}),
        ({"objective": "loss"}, {"loss": None, "mass": 7.5}),
        ({"objective": "cost", "formulas": {"cost": "loss"}}, None),
        ({}, None),
    ],
)
def test_a_rescued_result_is_the_same_as_a_saved_one(goal, result, monkeypatch, tmp_path):
    def refuse(session, event):
        raise pmto.StorageError("the disk is full")

    def simulate(x, task):
        patch.setattr(Session, "append", refuse)
        return result

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with monkeypatch.context() as patch, pytest.raises(pmto.StorageError) as caught:
        run(simulate, **goal, path="s.pmto")
    study, saved = pmto.Study.open("s.pmto"), new_study(**goal)
    tell_table(study._engine, str(caught.value).rpartition("--file ")[2])
    saved.tell(saved.ask()[0], result)
    assert whole(study) == whole(saved)


def test_two_processes_that_correct_the_same_trials_lose_nothing():
    study = amended(objective="loss")
    for _ in range(60):
        study.add(*AT, {"loss": 0, "mass": 0})
    script = (
        "import sys, pmto\nstudy = pmto.Study.open('s.pmto')\n"
        "while print(flush=True) or (line := sys.stdin.readline()):\n"
        "    study.correct(int(line), {sys.argv[1]: 1})"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    both = [subprocess.Popen([sys.executable, "-c", script, n], **pipes) for n in ("loss", "mass")]
    for number in range(60):
        assert all(process.stdout.readline() for process in both)
        for process in both:
            print(number, file=process.stdin)
    for process in both:
        process.communicate(timeout=60)
    assert [trial.outputs for trial in study.trials] == [{"loss": 1, "mass": 1}] * 60


def test_a_trial_that_has_not_run_shows_no_feasibility():
    study = amended(**LIMITED)
    header, row = (line.split(",") for line in cli("ask", "s.pmto").stdout.splitlines())
    assert row[header.index("feasible")] == ""
    study.drop(study.ask())
    assert study.to_dataframe()["feasible"].tolist() == [None, None]
