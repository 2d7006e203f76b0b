"""Limits on lists, many limits and variables, and what an answer says of itself."""

import json
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import pmto
from tests.support import new_study

NAMES = [f"depth{j}" for j in range(4)]
ARMS, LOADS = np.array([1.0, 0.75, 0.5, 0.25]), np.linspace(1.3, 3.8, 12)
BEAM = {"solution": dict.fromkeys(NAMES, (0.4, 3)), "task": {"load": (1, 4)}, "objective": "mass"}


def beam(x, task):
    """The lightest beam has all its stresses at 1, with each depth the root of its moment."""
    depths = np.array([x[name] for name in NAMES])
    stress = task["load"] * ARMS / depths**2 * [1, -1, 1, -1]
    return {"mass": depths.sum(), "stress": list(stress), "size": list(np.abs(stress))}


def filled(function, count, **declared):
    study, rng = pmto.Study(**declared, seed=0), np.random.default_rng(0)
    for _ in range(count):
        spaces = declared["solution"], declared["task"]
        point = [{name: rng.uniform(*ends) for name, ends in space.items()} for space in spaces]
        study.add(*point, function(*point))
    return study


@pytest.mark.parametrize(
    ("formulas", "limit", "named"),
    [
        ({}, {"stress": (-1, 1)}, "stress"),
        ({"worst": "max(size)"}, {"worst": (None, 1)}, "size"),
        ({"worst": "max(abs(stress))"}, {"worst": (None, 1)}, "stress"),
        ({"spare": "1 - size"}, {"spare": (0, None)}, "spare"),
        ({"least": "min(1 / size)"}, {"least": (1, None)}, "(1 / size)"),
    ],
)
def test_each_form_of_a_limit_on_a_list_holds_entry_by_entry(formulas, limit, named):
    study = filled(beam, 30, **BEAM, formulas=formulas, constraints=limit)
    assert [t.feasible for t in study.trials] == [max(t.outputs["size"]) <= 1 for t in study.trials]
    study.task_model().save("m.npz")
    found = pmto.TaskModel.load("m.npz").estimate({"load": LOADS})
    ratios = np.column_stack([found.x[name] for name in NAMES]) / np.sqrt(np.outer(LOADS, ARMS))
    assert ratios.min() >= 1 and ratios.max() < 1.01 and found.feasible.min() > 0.9
    assert all(sorted(names) == [f"{named}[{j}]" for j in range(4)] for names in found.binding)
    assert pickle.loads(pickle.dumps(found)).binding == found.binding
    [(name, (low, high))] = limit.items()
    np.testing.assert_allclose(np.abs(found.outputs[name].value), high or low, atol=0.02)


def test_a_list_of_known_numbers_is_limited_exactly():
    steps = {"formulas": {"steps": f"diff([{', '.join(NAMES)}])"}}
    limits = {"size": (None, 1), "steps": (-0.05, None)}
    answer = (
        filled(beam, 30, **BEAM, **steps, constraints=limits).task_model().estimate({"load": 3})
    )
    np.testing.assert_allclose(list(answer.x.values()), 3**0.5 - 0.05 * np.arange(4), rtol=0.01)
    assert set(answer.binding) == {"size[0]", "steps[0]", "steps[1]", "steps[2]"}


def test_query_status_and_validate_name_the_entries_that_bind():
    study = filled(beam, 30, **BEAM, constraints={"size": (None, 1)}, path="s.pmto")
    assert "size[3] (100 %)" in str(study.validate(beam, budget=3, probes=0))
    study.task_model()

    def printed(*arguments):
        return subprocess.check_output([sys.executable, "-m", "pmto", *arguments], text=True)

    assert "held back by size[0], size[1], size[2], size[3]" in printed("query", "s.pmto", "load=2")
    assert json.loads(printed("status", "s.pmto", "--json"))["binding"]["size[2]"] == 1


@pytest.mark.parametrize(("length", "cause"), [(0, "0 entries"), (10_001, "10,001")])
def test_a_list_that_does_not_fit_is_refused_by_name_and_loses_nothing(length, cause):
    study = filled(beam, 2, **BEAM, constraints={"size": (None, 1)})
    [trial] = study.ask()
    with pytest.raises(ValueError, match=f"'size'.*{cause}"):
        study.tell(trial, {"mass": 1, "size": [0.5] * length})
    study.tell(trial, beam(trial.x, trial.task))
    assert study.n_evaluations == 3
    study.add(trial.x, {"load": 2}, {"mass": 1, "size": [0.5] * 3})
    assert "'size' has changed its length" in study.trials[-1].reason


def test_a_limited_curve_of_10000_values_takes_little_memory():
    time = np.linspace(0, 1, 10_000)

    def heated(x, task):
        return {"cost": -x["power"], "heat": x["power"] * task["t"] * np.sin(3 * time)}

    spaces = {"solution": {"power": (0.2, 3)}, "task": {"t": (1, 2)}}
    study = filled(heated, 20, **spaces, objective="cost", constraints={"heat": (None, 1)})
    tracemalloc.start()
    model = study.task_model()
    model.export("policy.c")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6 and 0.66 < model.predict({"t": 1.5})["power"] <= 1 / 1.5


def test_constants_cost_no_trial_and_only_free_parameters_are_counted():
    def first_design(n_constants, n_free=2):
        solution = {f"x{j}": (0, 1) for j in range(n_free)}
        study = new_study(solution=solution | {f"k{j}": pmto.Fixed(j) for j in range(n_constants)})
        study.ask()
        return study._engine.n_queued + 1

    assert first_design(120) == first_design(0) == 6 and first_design(0, 100) == 109
    with pytest.raises(ValueError, match="at most 100 solution parameters"):
        first_design(0, 101)
    with pytest.raises(ValueError, match="200 constraints"):
        new_study(objective="y", constraints={f"g{j}": (0, None) for j in range(201)}).ask()


def test_whole_numbers_slide_along_a_known_constraint():
    def cost(a, b, mix):
        return -mix * np.log1p(a) - (1 - mix) * np.log1p(b)

    whole, rng = pmto.Integer(0, 100), np.random.default_rng(0)
    study = new_study(solution={"a": whole, "b": whole}, known_constraints="a + b <= 80")
    for a, spare, mix in zip(
        *rng.integers([5, 0], [65, 12], (70, 2)).T, rng.random(70), strict=True
    ):
        study.add({"a": a, "b": 80 - a - spare}, {"t": mix}, cost(a, 80 - a - spare, mix))
    mixes, options = np.linspace(0.2, 0.7, 11), np.arange(81)
    x = study.task_model().predict({"t": mixes})
    assert np.abs(x["a"] - cost(options, 80 - options, mixes[:, None]).argmin(axis=1)).max() <= 2
    assert (x["a"] + x["b"] == 80).all()


def test_a_variable_that_changes_nothing_gets_a_steady_value():
    def bowl(x, task):
        return (x["a"] - task["t"]) ** 2 + 0.3 * (x["b"] - 0.8 * task["t"]) ** 2

    spaces = {"solution": dict.fromkeys(["a", "b", "idle"], (0, 1)), "task": {"t": (0, 1)}}
    tasks = np.linspace(0.1, 0.9, 9)
    x = filled(bowl, 80, **spaces).task_model().predict({"t": tasks})
    assert x["idle"].tolist() == [0.5] * 9
    np.testing.assert_allclose([x["a"], x["b"]], [tasks, 0.8 * tasks], atol=0.03)


def test_an_answer_beyond_the_tasks_that_were_tried_says_so():
    study = new_study()
    for x, t in zip(np.random.default_rng(0).random(30), np.linspace(0.2, 0.98, 30), strict=True):
        study.add({"x": x}, {"t": t}, (x - t) ** 2)
    outside = study.task_model().estimate({"t": [0.0, 0.09, 0.19, 1.0]}).outside
    assert outside.tolist() == [True, True, False, False]


@pytest.mark.parametrize("teeth", [pmto.Integer(8, 16), pmto.Real(8, 16)], ids=["whole", "real"])
@pytest.mark.parametrize("result", [None, {"wear": 1, "noise": 70.5}], ids=["fails", "too loud"])
def test_a_design_that_was_seen_to_be_bad_is_not_offered_as_feasible_again(teeth, result):
    study = new_study(solution={"x": teeth}, objective="wear", constraints={"noise": (None, 70)})
    rng = np.random.default_rng(0)
    for x, t in zip(rng.integers(8, 17, 50), rng.random(50), strict=True):
        study.add({"x": x}, {"t": t}, {"wear": 1 + (x - 11 - 2 * t) ** 2, "noise": 50 + x + t})
    first = study.task_model().predict({"t": 0.5})
    study.add(first, {"t": 0.5}, result)
    study.task_model().save("m.npz")
    again = pmto.TaskModel.load("m.npz").estimate({"t": 0.5})
    assert abs(again.x["x"] - first["x"]) > 0.08 or again.feasible < 0.5
    assert again.feasible > 0.9 or isinstance(teeth, pmto.Real)


def test_a_formula_that_counts_a_curves_samples_is_not_computed_from_the_common_grid():
    formulas = {"area": "trapezoid(y, time)", "total": "sum(y)", "late": "y[450]"}
    limits = {"total": (None, 400)}
    study = pmto.Study(
        solution={"x": (0, 1)},
        task={"t": (0, 1)},
        formulas=formulas,
        objective="area",
        constraints=limits,
        seed=0,
    )
    for x, t in np.random.default_rng(0).random((12, 2)):
        time = np.linspace(0, 1, 1000 + int(10 * t))
        study.add({"x": x}, {"t": t}, {"time": time, "y": x * time})
    expected = study.task_model().outputs({"x": 0.5}, {"t": 0.5})
    assert expected["area"].value == pytest.approx(0.25, rel=0.05)
    assert expected["total"].value == pytest.approx(251, rel=0.05)
    assert "late" not in expected
