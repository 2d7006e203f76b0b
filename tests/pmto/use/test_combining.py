"""A use together with choices, lists, formulas, targets, fidelities and several objectives."""

import numpy as np
import pytest

import pmto
from tests.pmto.use.support import AMBIENT, CYCLE, LOADS, SHARES, SPACES, engine, told


def test_every_parameter_may_be_shared(tmp_path):
    study = told(count=32, usage=CYCLE, shared=["timing", "boost", "compression"])
    model = study.task_model()
    assert model.predict({"load": 0.1}) == model.predict({"load": 0.9})
    assert model.predict({"load": 0.1})["timing"] == pytest.approx(SHARES @ LOADS, abs=0.05)
    assert study.quality().gain == 0
    assert model.predict({"load": 0.5}, compact=True) == model.predict({"load": 0.5})
    study.report(tmp_path / "report.html")


def test_a_shared_choice_and_a_shared_whole_number_follow_the_usage():
    def geared(x, task):
        load = task["load"]
        return {
            "fuel": (x["pistons"] / 8 - load) ** 2 + {"short": load, "long": 1 - load}[x["gear"]]
        }

    solution = {"gear": pmto.Choice(["long", "short"]), "pistons": pmto.Integer(1, 8)}
    study = told(geared, solution=solution, usage=CYCLE, shared=list(solution))
    assert study.task_model().predict({"load": 0.9}) == {"gear": "short", "pistons": 3}


def test_a_limited_list_a_target_and_a_formula_hold_under_a_disturbance():
    def listing(x, task):
        found = engine(x | {"compression": 8}, task)
        return {"level": x["timing"], "sides": [found["knock"], found["surge"]]}

    options = {"solution": {"timing": (0, 1), "boost": (0, 1)}, "targets": {"aim": (0.2, 0.8)}}
    options |= {"formulas": {"fuel": "(level - aim) ** 2 - boost"}, "disturbance": AMBIENT}
    study = pmto.Study(**SPACES | options, constraints={"sides": (None, 0.7)}, reliability=1)
    for trial in study.ask(14):
        study.tell(trial, listing(trial.x, trial.task))
    model = study.task_model().at({"aim": 0.3})
    assert model.predict({"load": 0.5}) == pytest.approx({"timing": 0.3, "boost": 0.59}, abs=0.01)


def test_two_objectives_are_each_taken_over_the_scatter():
    def apart(x, task):
        return {"near": x["a"] ** 2 + task["load"], "far": (1 - x["a"]) ** 2}

    goal = {"objective": ["near", "far"], "direction": ["minimize"] * 2}
    study = told(apart, 32, solution={"a": (0, 1)}, scatter={"a": 0.1}, **goal)
    found = study.task_model().estimate({"load": 0.5})
    np.testing.assert_allclose([found.x["a"], *found.value], [0.5, 0.76, 0.26], atol=0.01)


def test_a_run_with_fidelities_takes_a_use_and_its_file_keeps_a_known_function(tmp_path):
    def rough(x, task, fidelity):
        return {
            key: value + 0.05 * (fidelity == "coarse") for key, value in engine(x, task).items()
        }

    options = SPACES | {"fidelities": {"coarse": 0.3, "fine": 1}, "path": tmp_path / "s.pmto"}
    options |= {"disturbance": AMBIENT, "shared": ["compression"], "usage": CYCLE}
    options |= {"known_constraints": lambda x, task: x["boost"] + task["ambient"] / 4 - 0.75}
    first = pmto.optimize(rough, budget=12, **options).task_model().predict({"load": 0.3})
    assert first["boost"] <= 0.5
    assert pmto.Study(**options).task_model().predict({"load": 0.3}) == first
