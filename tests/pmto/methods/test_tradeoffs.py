"""Several objectives with the default method."""

import io

import numpy as np
import pandas as pd
import pytest

import pmto
from tests.support import TASKS, cli, points, run

SPACES = {"solution": {"angle": (0, 1), "x": (0, 1)}, "task": {"t": (0, 1)}}
GOAL = {"direction": ["minimize", "maximize"], "objective": ["cost", "gain"]}


def quarter_circle(x, task):
    """A concave front, of radius 1 + t at x = t, which no weighted sum can trace."""
    radius, angle = 1 + task["t"] + 3 * (x["x"] - task["t"]) ** 2, x["angle"] * np.pi / 2
    return {"cost": radius * np.cos(angle), "gain": -radius * np.sin(angle)}


def real(x, t):
    outputs = quarter_circle(x, {"t": t})
    return np.column_stack([outputs["cost"], outputs["gain"]])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("fronts") / "s.pmto"
    return run(quarter_circle, **SPACES, **GOAL, budget=90, path=path)


def test_the_predicted_set_traces_a_concave_front(study):
    front = study.task_model().front({"t": 0.37})
    values = real(front.x, 0.37)
    assert np.median(np.hypot(*values.T)) == pytest.approx(1.37, abs=0.005)
    assert np.histogram(front.x["angle"], 4, (0, 1))[0].min() >= 5
    assert np.allclose(front.values, values, atol=0.05) and (np.diff(front.values[:, 0]) > 0).all()


def test_weights_move_the_answer_along_the_front(study):
    model = study.task_model()
    angles = [model.predict({"t": 0.5}, weights=[w, 1 - w])["angle"] for w in (1 / 3, 0.5, 2 / 3)]
    # The weighted costs are equal there: w·cos = (1 − w)·sin.
    assert angles == pytest.approx(np.arctan([0.5, 1, 2]) * 2 / np.pi, abs=0.06)
    by_name = model.predict({"t": 0.5}, weights={"cost": 8, "gain": 4})
    assert by_name["angle"] == pytest.approx(angles[2], abs=1e-4)


def test_an_answer_does_not_depend_on_the_others_in_its_call(study):
    model = study.task_model()
    together = model.estimate({"t": TASKS}, weights=[1, 2])
    alone = model.estimate({"t": TASKS[4]}, weights=[1, 2])
    assert alone.x["x"] == together.x["x"][4] and np.array_equal(alone.value, together.value[4])
    assert together.value.shape == (9, 2) and (together.low <= together.high).all()


@pytest.mark.parametrize("weights", [[1], [0, 0], [-1, 2], {"mass": 1}, "even", [np.nan, 1]])
def test_bad_weights_are_refused(study, weights):
    with pytest.raises(ValueError, match="weight"):
        study.task_model().predict({"t": 0.5}, weights=weights)


def test_a_resumed_run_equals_an_unbroken_one(study):
    for budget in (13, 22):
        resumed = run(quarter_circle, **SPACES, **GOAL, budget=budget, path="s.pmto")
    assert points(resumed) == points(study)[:22]


def test_the_command_line_gives_the_same_front(study):
    table = pd.read_csv(io.StringIO(cli("query", study.path, "t=0.37", "--front").stdout))
    assert list(table) == ["angle", "x", "cost", "gain"]
    assert np.allclose(table[["cost", "gain"]], study.task_model().front({"t": 0.37}).values)
    assert "expected gain" in cli("query", study.path, "t=0.37", "--weights", "1,3").stdout


def test_each_of_four_objectives_can_be_had():
    def distances(x, task):
        return [(x["x"] - 0.2 * index - 0.2 * task["t"]) ** 2 for index in range(4)]

    model = run(distances, direction=["minimize"] * 4, budget=40).task_model()
    found = [model.predict({"t": 0.5}, weights=weights)["x"] for weights in np.eye(4)]
    assert found == pytest.approx([0.1, 0.3, 0.5, 0.7], abs=0.04)


def test_five_objectives_are_sent_to_another_method():
    with pytest.raises(ValueError, match="at most 4 objectives.*mo-mfea-ii"):
        run(direction=["minimize"] * 5)


@pytest.mark.parametrize("name", ["moving-convex", "moving-concave"])
def test_the_built_in_fronts_are_what_a_long_search_finds(name):
    study = pmto.optimize(
        pmto.problems.get(name), method="nsga-ii", tasks=[[0.3, 0.6]], budget=6000, seed=0
    )
    scaled = study.pareto()[0].values / [1.3, 1.4]
    measure = (scaled ** (1 / 2.6 if name == "moving-convex" else 2)).sum(axis=1)
    assert measure.min() >= 1 - 1e-9 and np.median(measure) < 1.01
