import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmto
from tests.support import ROOT, new_study, python, run

SAMPLES = ROOT / "tests" / "samples"


@pytest.fixture
def model(solved):
    return solved.task_model()


def test_answers_come_in_the_form_of_the_question(model):
    x = model.predict({"t": 0.37})["x"]
    assert type(x) is float and x == pytest.approx(0.37, abs=1e-3)
    assert model.predict([{"t": 0.37}]) == [{"x": x}]
    assert model.predict(np.array([[0.37]])).tolist() == [[x]]
    assert model.predict({"t": [0.37]})["x"].tolist() == [x]
    frame = model.predict(pd.DataFrame({"note": ["a"], "t": [0.37]}, index=["first"]))
    assert frame.to_dict() == {"x": {"first": x}}
    assert model.predict([]) == []
    assert model.estimate(np.empty((0, 1))).value.shape == (0,)


@pytest.mark.parametrize("method", ["auto", "pmto"])
def test_an_answer_does_not_depend_on_the_rest_of_the_call(method):
    problem = pmto.problems.get("branin")
    model = pmto.optimize(problem, method=method, budget=50, seed=0).task_model()
    tasks = np.random.default_rng(0).random((2100, 3))
    together = model.estimate(tasks)
    for row in (0, 777, 2099):
        alone = model.estimate(tasks[row])
        assert (alone.x.tolist(), alone.low, alone.high) == (
            together.x[row].tolist(),
            together.low[row],
            together.high[row],
        )


def test_a_task_outside_the_trained_range_is_flagged(model):
    assert model.estimate({"t": [-0.1, 0, 1, 1.1]}).outside.tolist() == [True, False, False, True]
    with pytest.warns(pmto.PmtoWarning, match="outside the trained range"):
        assert 0.99 < model.predict({"t": 1e300})["x"] <= 1
    narrow = run(tasks=[[0.3], [0.5]], budget=10).task_model()
    assert narrow.estimate({"t": [0.4, 0.6]}).outside.tolist() == [False, True]


@pytest.mark.parametrize(
    ("task", "cause"),
    [({"T": 1}, "Did you mean 't'"), ({}, "lacks"), ({"t": np.nan}, "finite"), ([[1, 2]], "shape")],
    ids=str,
)
def test_a_bad_task_names_its_cause(model, task, cause):
    with pytest.raises(ValueError, match=cause):
        model.predict(task)


def test_there_is_no_model_without_a_result():
    with pytest.raises(ValueError, match="at least one successful"):
        new_study().task_model()


def test_a_saved_model_answers_alike_with_numpy_alone(model):
    model.save("m.npz")
    script = """if True:
        import sys
        sys.modules.update(torch=None, scipy=None)
        import pmto
        print(pmto.TaskModel.load("m.npz").estimate({"t": 0.37}))
    """
    assert python("-c", script).stdout.strip() == str(model.estimate({"t": 0.37}))


def test_damage_anywhere_in_the_file_is_an_error_or_harmless(model):
    model.save("m.npz")
    whole, rng, refused = Path("m.npz").read_bytes(), np.random.default_rng(0), 0
    for place in rng.integers(len(whole), size=80):
        flipped = whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :]
        for damaged in (whole[:place], flipped):
            Path("m.npz").write_bytes(damaged)
            try:
                assert pmto.TaskModel.load("m.npz").predict([0.4]) == model.predict([0.4])
            except ValueError as error:
                refused += "m.npz" in str(error)
    assert refused > 120


def test_foreign_newer_and_incomplete_files_are_told_apart(model):
    model.save("m.npz")
    with np.load("m.npz") as file:
        arrays = dict(file)
    newer = json.dumps(json.loads(str(arrays["header"])) | {"version": 99})
    for content, cause in (
        ({"a": np.zeros(2)}, "not a pmto model"),
        ({"header": np.array([{}], dtype=object)}, "not a pmto model"),
        (arrays | {"header": newer}, "Upgrade pmto"),
        (arrays | {"search.anchors.solutions": np.zeros(3)}, "damaged"),
    ):
        np.savez("other.npz", **content)
        with pytest.raises(ValueError, match=cause):
            pmto.TaskModel.load("other.npz")


def test_a_study_file_is_neither_loaded_as_a_model_nor_overwritten_by_one(model):
    run(budget=1, path="s.pmto")
    for use in (pmto.TaskModel.load, model.save):
        with pytest.raises(ValueError, match="is a study file"):
            use("s.pmto")


@pytest.mark.parametrize("method", ["auto", "pmto"])
def test_files_of_format_1_still_open(method):
    expected = json.loads((SAMPLES / f"{method}-1.json").read_text())
    estimate = pmto.TaskModel.load(SAMPLES / f"{method}-1.npz").estimate(expected["task"])
    assert estimate.x == pytest.approx(expected["x"], abs=1e-4)
    assert [estimate.low, estimate.high] == pytest.approx(expected["interval"], abs=1e-3)
    study = pmto.Study.open(shutil.copy(SAMPLES / f"{method}-1.pmto", "s.pmto"))
    names = list(expected["trials"][0])
    assert [{n: getattr(trial, n) for n in names} for trial in study.trials] == expected["trials"]
    assert len(study.ask(12)) == 12
