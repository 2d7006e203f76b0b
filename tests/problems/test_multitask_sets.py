import json
import os
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from scipy.stats import spearmanr

import pmto
from pmto.problems import get
from pmto.problems._families import functions as _functions

CASES = json.loads(Path(__file__).with_name("multifactorial_values.json").read_text())["cases"]


def value_of(case):
    family, _, name = case["problem"].lower().partition("/")
    x, given = np.array([case["x"]]), case.get("params", {})
    if family == "base":
        return getattr(_functions, name)(x)
    if family == "planar-arm":
        arm = get(family, n_tasks=2, n_links=x.shape[1], target=given["target"])
        return arm.evaluate(x, [given["alpha_max"], given["length"]])
    if family == "mo":
        options = {"rotation": np.eye(x.shape[1] - 1)} if name == "p5" else {}
        return get(f"mo-{name}", n_solution=x.shape[1], **options).evaluate(x, 0)
    if family == "ten-task":
        return get(family).evaluate(x, case["task"] - 1)
    if not (folder := os.environ.get("PMTO_CEC17_FOLDER")):
        pytest.skip("PMTO_CEC17_FOLDER does not name the official data")
    return get(f"cec17-{name}", folder=folder).evaluate(x, case["task"] - 1)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["problem"])
def test_values_match_outside_implementations(case):
    np.testing.assert_allclose(value_of(case)[0], case["expected"], rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize("number", range(1, 11))
def test_a_generated_set_has_the_official_structure(number):
    tasks = get(f"wcci20-{number}", seed=3)
    rotation = tasks[0].function.rotation
    assert len(tasks) == 50 and tasks.label == "generated from seed 3"
    assert np.linalg.det(rotation) == pytest.approx(-1)
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(50), atol=1e-12)
    spreads = [abs(task.function.shift).max() / task.solution["x0"].high for task in tasks]
    assert max(spreads) == pytest.approx(
        0.1 if number < 4 else 0.3 if number < 8 else 0.6, rel=0.01
    )
    for task in tasks:
        name, best = task.function.function.__name__, task.function.shift
        if name != "schwefel":
            assert abs(task.evaluate(best + rotation.sum(0) * (name == "rosenbrock"))[0]) < 1e-9
    fewer = get(f"wcci20-{number}", seed=3, n_tasks=4)
    np.testing.assert_array_equal(fewer[3].function.shift, tasks[3].function.shift)


@pytest.fixture
def official():
    folder, made = Path("data/Tasks/Benchmark_4"), get("wcci20-4", n_tasks=3)
    folder.mkdir(parents=True)
    for number, task in enumerate(made, start=1):
        np.savetxt(folder / f"bias_{number}", task.function.shift[None], delimiter=" \t ")
        np.savetxt(folder / f"matrix_{number}", task.function.rotation, newline="\r\n")
    return folder, made


def test_official_text_files_are_loaded_and_labelled(official):
    loaded, x = get("wcci20-4", n_tasks=3, folder="data"), np.ones((1, 50))
    assert [task.evaluate(x) for task in loaded] == [task.evaluate(x) for task in official[1]]
    pmto.optimize(loaded, budget=100, path="s.pmto")
    with pytest.raises(ValueError, match="another label"):
        pmto.optimize(official[1], budget=200, path="s.pmto")


@pytest.mark.parametrize("text", [None, "", "1 2 3", "nan " * 50, "a " * 50])
def test_a_bad_official_file_is_named(official, text):
    path = official[0] / "bias_2"
    path.unlink() if text is None else path.write_text(text)
    with pytest.raises((ValueError, FileNotFoundError), match="bias_2"):
        get("wcci20-4", n_tasks=3, folder="data")


def test_cec17_data_loads_from_either_kind_of_file():
    made, x = get("cec17-pi-hs", seed=1), np.linspace(-9, 9, 50)
    rotation, shift = made[0].function.rotation, made[1].function.shift
    savemat("PI_H.mat", {"Rotation_Task1": rotation, "GO_Task2": shift.astype(np.uint8)[None]})
    parts = {
        "T1_shift": np.zeros(50),
        "T1_rotation": rotation,
        "T2_shift": shift,
        "T2_rotation": np.eye(50),
    }
    np.savez("cec17_mtso.npz", **{f"PI_HS_{name}": array for name, array in parts.items()})
    for folder in (".", "cec17_mtso.npz"):
        loaded = get("cec17-pi-hs", folder=folder)
        np.testing.assert_allclose([t.evaluate(x) for t in loaded], [t.evaluate(x) for t in made])
    with pytest.raises(ValueError, match="lacks CI_HS_T1"):
        get("cec17-ci-hs", folder=".")
    with pytest.raises(ValueError, match="either seed"):
        get("cec17-pi-hs", folder=".", seed=1)


def test_the_arms_own_tasks_are_evenly_spread_and_used():
    study = pmto.optimize(get("planar-arm", n_tasks=64), method="mfea", budget=3000, seed=0)
    tasks = study.elites().to_arrays()[1]
    gaps = np.sort(np.linalg.norm(tasks[:, None] - tasks, axis=2), axis=1)[:, 1]
    assert len(tasks) == 64 and gaps.min() > 0.07


@pytest.mark.parametrize("name", ["P1", "P2", "P3", "P4", "P5"])
def test_optimal_solutions_lie_on_the_reference_front(name):
    task, x = get("mo-five")[name], np.full((300, 10), 20.0 * (name == "P3"))
    size = 2 if name in ("P3", "P4") else 1
    x[:, :size] = np.random.default_rng(0).random((300, size))
    gaps = np.linalg.norm(task.evaluate(x)[:, None] - task.reference_front, axis=2)
    assert gaps.min(axis=1).max() < 0.03
    assert len(task.reference_front) == (1035 if name == "P3" else 1000)


def test_the_first_two_tasks_are_as_alike_as_the_paper_says():
    unit = np.random.default_rng(0).random((20_000, 10))
    distances = [task.function.distance(task.solution.from_unit(unit)) for task in get("mo-ci-hs")]
    assert spearmanr(*distances).statistic == pytest.approx(0.97, abs=0.01)


@pytest.mark.parametrize(
    ("plan", "risks", "distance", "violation", "samples"),
    [
        (
            np.full(30, 0.5),
            [0.3944117503, 0.3943177250, 0.3816709497],
            41.6334800357,
            0.8836583528,
            [4167, 419, 87],
        ),
        (
            np.arange(1, 31) / 31,
            [0.3434617756, 0.3433609770, 0.3253229905],
            44.9172212054,
            5.4940280532,
            [4493, 451, 91],
        ),
    ],
)
def test_uav_plans_have_their_check_values(plan, risks, distance, violation, samples):
    assert "synthetic" in repr(get("uav"))
    for task, risk, count in zip(get("uav"), risks, samples, strict=True):
        outputs = task.function(task.solution.batch(plan[None]))
        np.testing.assert_allclose(
            np.ravel(list(outputs.values())), [risk, distance, violation, count], atol=1e-8
        )


@pytest.mark.parametrize(
    ("tasks", "message"),
    [
        ([], "needs a list"),
        ([sum], "task 0: .* with no bounds"),
        ({"a": (sum, [(1, 0)])}, "task 'a': .* low must be below high"),
        ({3: (sum, [(0, 1)])}, "names must be"),
    ],
)
def test_a_bad_multitask_names_the_task_and_the_cause(tasks, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pmto.MultiTask(tasks)
