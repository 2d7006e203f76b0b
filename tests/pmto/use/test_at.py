"""Holding parameters of a task model."""

import numpy as np
import pytest

import pmto
from tests.pmto.use.support import told
from tests.support import ROOT

SPACES = {
    "solution": {"gear": pmto.Choice(["low", "high"]), "a": (0, 1), "b": (0, 1)},
    "task": {"fuel type": pmto.Choice(["petrol", "gas"]), "t": (0, 1), "u": (0, 1)},
}


def valley(x, task):
    wrong_gear = (x["gear"] == "high") != (task["fuel type"] == "gas")
    return {
        "fuel": (x["a"] + x["b"] - task["t"] - 0.3) ** 2
        + (x["b"] - task["u"] / 2) ** 2
        + wrong_gear / 4
    }


@pytest.fixture(scope="module")
def model():
    rule = ["a <= 0.5 + u or `fuel type` == 'gas'", "gear != 'high' or b <= 0.9"]
    return told(valley, 128, **SPACES, known_constraints=rule).task_model()


def test_a_held_task_parameter_leaves_the_query_and_changes_no_answer(model):
    held = model.at({"fuel type": "petrol"}).at({"u": 0.1})
    assert list(held.task) == ["t"]
    found, whole = (
        held.estimate({"t": 0.6}),
        model.estimate({"fuel type": "petrol", "t": 0.6, "u": 0.1}),
    )
    assert found.x == pytest.approx(whole.x, abs=1e-6) and found.x["a"] <= 0.6
    assert found.value == pytest.approx(whole.value, abs=1e-6)
    assert held.predict(np.array([[0.2], [0.6]])).shape == (2, 3)


def test_the_other_variables_suit_a_held_one(model):
    x = model.at({"b": 0.1, "gear": "low"}).predict({"fuel type": "gas", "t": 0.4, "u": 0.8})
    assert x == {"gear": "low", "a": pytest.approx(0.6, abs=0.03), "b": 0.1}


def test_a_held_model_is_exported_without_that_input(model):
    table = model.at({"fuel type": "gas", "u": 0.4, "gear": "high"}).table({"t": 3})
    assert table.predict({"t": 0.3}) == pytest.approx(
        {"gear": "high", "a": 0.4, "b": 0.2}, abs=0.03
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"tt": 1}, "'tt', which is no parameter. Did you mean 't'"),
        ({"a": 2}, "outside its range"),
        ({"t": 0, "u": 0, "fuel type": "gas"}, "cannot hold every task parameter"),
        ([("t", 0)], "takes a dict"),
    ],
)
def test_mistakes_are_refused(model, values, message):
    with pytest.raises(ValueError, match=message):
        model.at(values)


@pytest.mark.parametrize("name", ["limits-3", "paper-3"])
def test_a_stored_model_holds_a_task_parameter_too(name, tmp_path):
    stored = pmto.TaskModel.load(ROOT / "tests" / "samples" / f"{name}.npz")
    stored.at({"u": 1.5}).save(tmp_path / "held.npz")
    held = pmto.TaskModel.load(tmp_path / "held.npz")
    assert held.predict({"t": 0.4}) == pytest.approx(stored.predict({"t": 0.4, "u": 1.5}))
    if name == "paper-3":
        with pytest.raises(ValueError, match="only a model of the method auto"):
            stored.at({"a": 0.5})
    else:
        assert stored.at({"b": 0.5}).predict({"t": 0.4, "u": 1.5})["b"] == 0.5
