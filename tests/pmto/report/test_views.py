"""Figures, data frames and notebook views."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import pmto
from tests.support import bowl, new_study, run

TWO = {"a": (0, 1), "b": (0, 1)}


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def archive():
    def simulate(x, task):
        return (x["x"] - 0.6 * task["a"] - 0.3 * task["b"]) ** 2 + task["b"]

    return run(simulate, task=TWO, method="monet", tasks=300, budget=30_000, vectorized=True)


def test_the_solution_curve_is_the_models_answer_within_its_band(solved, ax):
    assert pmto.plot.solution(solved, "x", "t", ax=ax) is ax
    tasks, x = ax.lines[0].get_data()
    assert np.array_equal(x, solved.task_model().predict({"t": tasks})["x"])
    assert np.allclose(x, tasks, atol=0.02) and (ax.get_xlabel(), ax.get_ylabel()) == ("t", "x")


def test_the_band_is_wide_for_a_variable_that_does_not_matter():
    study, widths = run(solution={"x": (0, 1), "idle": (0, 1)}, budget=30), {}
    for name in ("x", "idle"):
        band = pmto.plot.solution(study, name, ax=Figure().subplots()).collections[0]
        across, height = band.get_paths()[0].vertices.T
        widths[name] = np.ptp(height[across == 0.5])
    assert widths["x"] < 0.1 and widths["idle"] > 0.5


def test_influence_is_each_parameters_share_of_the_variance(archive, ax):
    bars = pmto.plot.influence(archive.task_model(), ax=ax).containers
    names = [label.get_text() for label in ax.get_yticklabels()]
    solution, value = (dict(zip(names, each.datavalues, strict=True)) for each in bars)
    assert solution["a"] == pytest.approx(100 * 0.36 / 0.45, abs=8) and value["b"] > 99


def test_the_model_is_unsure_where_it_has_no_data(ax):
    study = run(lambda x, task: bowl(x, task) + np.sin(9 * task["t"]), tasks=np.linspace(0, 0.4, 9))
    tasks, widths = pmto.plot.uncertainty(study, ax=ax).lines[0].get_data()
    assert widths[tasks > 0.8].min() > 5 * widths[tasks < 0.4].max()


def test_held_out_trials_are_really_unseen(ax):
    study, rng = new_study(), np.random.default_rng(0)
    for index, (x, t) in enumerate(rng.random((40, 2))):
        study.add({"x": x}, {"t": t}, x + t + 5 * (index >= 32))
    real, expected = pmto.plot.held_out(study, ax=ax).lines[0].get_data()
    assert real - expected == pytest.approx([5] * 8, abs=0.1)


def test_the_archive_and_the_progress_show_the_elites(archive):
    _, tasks, values = archive.elites().to_arrays()
    dots = pmto.plot.archive(archive, ["a", "b"], ax=Figure().subplots()).collections[0]
    assert np.allclose(np.sort(dots.get_array()), np.sort(values))
    assert np.allclose(np.sort(dots.get_offsets(), axis=0), np.sort(tasks, axis=0))
    curve = pmto.plot.progress(archive, ax=Figure().subplots()).lines[0]
    assert curve.get_xydata()[-1] == pytest.approx([30_000, values.mean()])


def test_fronts_and_transfers_are_the_studys_own():
    study = pmto.optimize(pmto.problems.get("mo-ci-hs"), budget=2000, seed=0)
    dots = pmto.plot.front(study, "P2", ax=Figure().subplots()).collections[0]
    assert np.array_equal(dots.get_offsets(), study.pareto()[1].values)
    image = pmto.plot.transfer(study, ax=Figure().subplots()).images[0]
    assert np.array_equal(image.get_array(), study.transfer().successes)


def test_a_figure_that_does_not_apply_says_why(solved, ax):
    for draw, cause in (
        (pmto.plot.front, "several objectives"),
        (pmto.plot.transfer, "no populations"),
        (pmto.plot.validation, "no validation"),
        (lambda study, ax: pmto.plot.solution(study, "y", ax=ax), "Known: x"),
    ):
        with pytest.raises(ValueError, match=cause):
            draw(solved, ax=ax)


def test_the_data_frame_has_the_users_own_values():
    study = new_study(
        solution={"on": pmto.Choice([True, False]), "n": pmto.Integer(1, 5)},
        objective="mass",
        constraints={"stress": (None, 2)},
    )
    assert len(study.to_dataframe()) == 0
    study.add({"on": False, "n": 4}, {"t": 0.25}, {"mass": 1.5, "stress": 3, "mesh": "=a", "n": 7})
    study.add({"on": True, "n": 2}, {"t": 0.5}, None)
    frame = study.to_dataframe()
    wanted = {"on": False, "n": 4, "t": 0.25, "mass": 1.5, "stress": 3, "feasible": False}
    assert frame.iloc[0].to_dict().items() >= (wanted | {"mesh": "=a", "output.n": 7}).items()
    assert frame["status"].tolist() == ["ok", "failed"] and np.isnan(frame["mass"][1])
    assert (frame["on"].dtype, frame["n"].dtype) == (bool, np.int64)


def test_a_large_data_frame_equals_the_arrays(archive):
    frame, (x, tasks, values) = archive.to_dataframe(), archive.trials.to_arrays()
    assert np.array_equal(frame[["x", "a", "b", "value"]], np.column_stack([x, tasks, values]))


def test_notebook_views_keep_names_as_text():
    study = run(lambda x, task: x["<b>&"], solution={"<b>&": (0, 1)}, method="monet", budget=40)
    for view in (study._repr_html_(), study.task_model()._repr_html_()):
        assert "&lt;b&gt;&amp;: 0 to 1" in view and "<b>" not in view


def test_an_expected_error_is_never_negative():
    study = run(lambda x, task: max(bowl(x, task) - 0.01, 0), budget=30)
    found = study.task_model().estimate({"t": np.linspace(0, 1, 200)})
    assert found.value.min() == 0 and found.low.min() == 0 and (found.value <= found.high).all()
