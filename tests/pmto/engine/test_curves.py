"""Lists that run along an axis may have any length."""

import numpy as np
import pytest

import pmto
from pmto._figures import limit_chart
from tests.support import new_study

AT = {"x": 0.5}, {"t": 0.5}


def study_of(cost, **options):
    formulas = {"cost": cost} | options.pop("formulas", {})
    return new_study(formulas=formulas, objective="cost", **options)


def learned(study):
    return study._engine.snapshot().evaluations


def test_every_sample_is_kept_and_formulas_are_exact_on_it():
    rng, runs = np.random.default_rng(0), []
    study = study_of("trapezoid(y, s) + max(y)", constraints={"y": (None, 3)}, path="s.pmto")
    for size in (2, 40, 7, 100_002):
        axis = np.sort(np.append(rng.random(size - 1), 1).round(2))[:: rng.choice([-1, 1])]
        runs.append((axis, rng.normal(size=size)))
        study.add(*AT, {"s": axis, "y": runs[-1][1], "modes": [1, 2, 3]})
    for trial, (axis, y) in zip(pmto.Study.open("s.pmto").trials, runs, strict=True):
        assert (trial.outputs["s"], trial.outputs["y"]) == (axis.tolist(), y.tolist())
        assert trial.value == pytest.approx(np.trapezoid(y, axis) + y.max())
        assert trial.feasible == (y.max() <= 3)


def test_a_limited_curve_needs_no_formula():
    study = new_study(objective="mass", constraints={"u": (-2, 2)})
    for u in ([0, 1], [0, -3, 1], np.ones(20_000)):
        study.add(*AT, {"mass": 1, "time": np.arange(len(u)), "u": u})
    assert [trial.feasible for trial in study.trials] == [True, False, True]


def test_an_axis_that_may_be_either_of_two_must_be_named_and_then_nothing_is_lost():
    study = study_of("max(y)", path="s.pmto")
    for size in (3, 4):
        study.add(*AT, {"way": [*range(size)], "age": [*range(size)], "y": [0, size, 1, 0][:size]})
    assert "If it runs along 'way' or 'age', say which with axis=" in study.trials[1].reason
    with pytest.raises(ValueError, match="another axis"):
        study_of("max(y)", path="s.pmto", axis="age")
    study_of("max(y)", path="s.pmto", axis="age", amend=True)
    assert [trial.value for trial in pmto.Study.open("s.pmto").trials] == [3, 4]


@pytest.mark.parametrize(
    ("cost", "axis", "n_before"),
    [("trapezoid(y, time)", None, 0), ("max(y)", "time", 0), ("max(y)", None, 1)],
)
def test_a_curve_that_is_shorter_than_its_axis_names_both_and_can_be_corrected(
    cost, axis, n_before
):
    study = study_of(cost, axis=axis)
    for _ in range(n_before):
        study.add(*AT, {"time": [0, 1], "y": [1, 1]})
    [trial] = study.ask(1)
    study.tell(trial, {"time": [0, 0.5, 1], "y": [2, 2]})
    assert study.trials[-1].reason == "the curve 'y' has 2 values, but its axis 'time' has 3"
    study.correct(trial, {"y": [2, 2, 2]})
    assert study.trials[-1].value == 2


def test_a_wrong_axis_is_named():
    with pytest.raises(ValueError, match="axis must name an output"):
        study_of("max(y)", axis=0)
    with pytest.raises(ValueError, match="axis names 'tine'.*Did you mean 'time'"):
        study_of("max(y)", axis="tine").add(*AT, {"time": [0, 1], "y": [1, 2]})
    study = study_of("max(y)", axis="time")
    study.add(*AT, {"time": [0, 2, 1], "y": [1, 2, 3]})
    assert "the axis 'time' must rise" in study.trials[0].reason


@pytest.mark.parametrize(
    "axis_of",
    [
        lambda size, x: np.linspace(0, 1 + x, size),
        lambda size, x: np.geomspace(1e4 * (1 + x), 1e-2, size),
        lambda size, x: np.sort(np.append(np.linspace(0, 1, size) ** 3, [x, x])),
    ],
)
def test_methods_get_the_curves_on_a_grid_that_follows_the_samples(axis_of):
    study, shares = study_of("max(y)", axis="s"), np.linspace(0.1, 0.9, 5)
    for x in shares:
        axis = axis_of(int(900 + 500 * x), x)
        spike = 9.0 * (np.arange(len(axis)) == 333)
        study.add({"x": x}, {"t": 0}, {"s": axis, "y": x / (1 + axis), "spike": spike})
    outputs = learned(study).outputs
    assert outputs["y"] == pytest.approx(shares[:, None] / (1 + outputs["s"]), rel=1e-3)
    assert np.abs(np.diff(outputs["y"])).max() < 0.02
    assert (outputs["spike"].max(axis=1) == 9).all()
    names = study._definition.formulas.entry_names(
        "cost", 1, {"y": outputs["y"].shape[1]}, learned(study).curves.places
    )
    assert names[-1] == f"y[s={axis_of(9, 0.5)[-1]:.3g}]"


def test_formulas_that_the_grid_would_change_are_told_apart():
    formulas = {"n": "len(y)", "mean": "mean(y)", "end": "y[-1]", "late": "y[600]"}
    study = study_of("settling_time(y, time, 1, 0.02)", formulas=formulas)
    for x in np.linspace(0.1, 0.9, 8):
        time = np.linspace(0, 5, int(1000 + 100 * x))
        study.add({"x": x}, {"t": 0}, {"time": time, "y": 1 - np.exp(-time / x)})
    assert learned(study).curves.distorted == {"n", "late"}


def test_a_model_learns_curves_of_varying_length_and_its_file_answers_alike():
    study, rng = (
        study_of("(rise_time(y, time, 1) - aim) ** 2", targets={"aim": (1, 2)}),
        np.random.default_rng(0),
    )
    for x, t in rng.random((20, 2)):
        time = np.linspace(0, 1, rng.integers(80, 200)) ** 2 * 8
        study.add({"x": x}, {"t": t}, {"time": time, "y": 1 - np.exp(-time / (0.2 + x))})
    study.task_model().save("m.npz")
    model, task = pmto.TaskModel.load("m.npz"), {"t": 0.5, "aim": 1.5}
    assert model.predict(task) == study.task_model().predict(task)
    assert model.predict(task)["x"] == pytest.approx(1.5 / np.log(9) - 0.2, abs=0.01)
    expected = model.outputs({"x": 0.3}, task)
    wanted = 1 - np.exp(-expected["time"].value / 0.5)
    assert expected["y"].value == pytest.approx(wanted, abs=0.01)


def test_a_very_long_list_without_an_axis_is_thinned_too():
    study, shape = study_of("rms(y)"), np.sin(np.linspace(0, 9, 20_000))
    for x in (0.2, 0.4, 0.9):
        study.add({"x": x}, {"t": 0}, {"y": x * shape})
    assert learned(study).outputs["y"].shape == (3, 400) and not learned(study).curves.distorted


def test_the_chart_of_a_limited_curve_shows_its_worst_sample():
    study = new_study(objective="loss", constraints={"u": (None, 0.5)})
    for x, t in np.random.default_rng(0).random((10, 2)):
        time = np.linspace(0, 3, 5 + int(9 * t))
        study.add({"x": x}, {"t": t}, {"loss": -x, "time": time, "u": x * np.exp(-time)})
    points = np.array([[0.3, 0.5], [0.4, 0.2]])
    chart = limit_chart(study._engine, study.task_model()._predictor, 0, 0, points, None)
    assert chart.marks[0].y == pytest.approx([0.3, 0.4], abs=0.01)
