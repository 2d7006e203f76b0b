"""Constants, steps, ordered choices, equalities, and other libraries' scalars."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import pmto
from pmto import Choice, Fixed, Integer, Real
from pmto.problems._definition import InputConstraints
from pmto.problems._spaces import Space
from tests.support import new_study, run

TASK = Space.declare({"t": (0, 1)}, "task")


def space_of(**parameters):
    return Space.declare(parameters, "solution")


@pytest.mark.parametrize(
    ("parameter", "values"),
    [
        (Real(0, 0.7, step=0.1), [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        (Real(-0.3, 0.6, step=0.25), [-0.25, 0, 0.25, 0.5]),
        (Real(1e-9, 4e-9, log=True, step=1e-9), [1e-9, 2e-9, 3e-9, 4e-9]),
        (Integer(10, 50, step=16), [16, 32, 48]),
        (Choice([47, 10, 22.5]), [10, 22.5, 47]),
        (Choice([47, 10, 22], ordered=True), [47, 10, 22]),
        (Choice(["S", "M", "L"], ordered=True), ["S", "M", "L"]),
    ],
)
def test_ordered_values_are_exact_and_in_order(parameter, values):
    space = space_of(p=parameter)
    assert Space.from_json(json.loads(json.dumps(space.to_json())), "solution") == space
    swept = space.columns(space.from_features(np.linspace(0, 1, 200)[:, None]))["p"].tolist()
    assert list(dict.fromkeys(swept)) == values and space.n_points == len(values)
    assert space.n_features == space.n_ordered == 1 and not space.real_features.any()
    beside = space.neighbours(space.to_features(space.read({"p": values[1]})[0]))
    assert [space.by_name(space.from_features(f)[0])["p"] for f in beside] == values[0:3:2]


def test_ordered_choices_may_be_long_and_others_not():
    assert space_of(p=Choice(range(10_000))).n_features == 1
    for options, ordered in ((range(10_001), None), (range(101), False)):
        with pytest.raises(ValueError, match="options"):
            Choice(options, ordered)


def test_only_round_off_is_forgiven():
    space = space_of(a=Real(0, 1, step=0.1), b=Choice([0.0, 0.3]), c=Integer(0, 9))
    point = {"a": 0.1 + 0.2, "b": 0.3 - 0.1 - 0.2, "c": 0.3 / 0.1}
    assert space.by_name(space.read_one(point)) == {"a": 0.3, "b": 0, "c": 3}
    for name, value in (("a", 0.3001), ("b", 0.3001), ("c", 3.001)):
        with pytest.raises(ValueError, match=repr(name)):
            space.read_one(point | {name: value})


@pytest.mark.parametrize("constant", [Fixed(2), (2, 2), Integer(2, 2), Choice([2]), Fixed("oak")])
def test_a_constant_reaches_the_simulator_and_may_be_left_out_of_a_query(constant):
    value, got = getattr(constant, "value", 2), set()
    study = run(
        lambda x, t: got.update((x["c"], t["k"])) or x["x"],
        solution={"c": constant, "x": (0, 1)},
        task={"t": (0, 1), "k": constant},
        method="monet",
        tasks=3,
    )
    assert got == {value} and study.task_model().predict({"t": 0.5})["c"] == value
    assert study._engine.definition.solution.n_features == 1


@pytest.mark.parametrize("seed", range(6))
def test_equalities_are_met_to_round_off_wherever_a_linear_program_finds_room(seed):
    rng, names = np.random.default_rng(seed), "abcde"
    slopes = rng.uniform(0.2, 2, (1 + seed % 2, 5)).round(2)
    rules = [
        " + ".join(f"{w} * {n}" for w, n in zip(row, names, strict=True)) + " == 7 * t"
        for row in slopes
    ]
    space = Space.declare({name: Real(0.01, 1, log=name == "b") for name in names}, "solution")
    known = InputConstraints.declare([*rules, "a <= c"], space, TASK)
    tasks = rng.random((30, 1))
    x, allowed = known.repaired(space.from_unit(rng.random((30, 5))), tasks)
    possible = [
        linprog(
            np.zeros(5), [[1, 0, -1, 0, 0]], [0], slopes, [7 * t] * len(slopes), (0.01, 1)
        ).success
        for [t] in tasks
    ]
    assert allowed.tolist() == possible and not space.beyond(x).any()
    assert np.abs(x @ slopes.T - 7 * tasks)[allowed].max(initial=0) < 1e-12
    assert (x[allowed, 0] <= x[allowed, 2]).all()


def test_shares_in_steps_sum_to_one():
    space = Space.declare(dict.fromkeys("abcdef", Real(0, 1, step=0.01)), "solution")
    known = InputConstraints.declare("a + b + c + d + e + f == 1", space, TASK)
    x, allowed = known.repaired(
        space.from_unit(np.random.default_rng(0).random((50, 6))), np.zeros((50, 1))
    )
    assert allowed.all() and ((100 * x).round().sum(axis=1) == 100).all()


def test_a_curved_equality_is_refused_with_advice_that_works():
    spaces = {"solution": {"a": (0, 1), "b": (0, 1)}, "method": "monet", "tasks": 2}
    with pytest.raises(ValueError, match="equality that is not linear in a, b") as caught:
        new_study(known_constraints="a * b == 0.25", **spaces)
    band = str(caught.value).split("'")[-2]
    for trial in new_study(known_constraints=band, **spaces).ask(5):
        assert trial.x["a"] * trial.x["b"] == pytest.approx(0.25, abs=0.01)


def test_the_best_mixture_is_found():
    def best(t):
        return np.array([0.2 + 0.4 * t, 0.5 - 0.3 * t, 0.3 - 0.1 * t])

    study = run(
        lambda x, task: np.square(list(x.values()) - best(task["t"])).sum(),
        solution=dict.fromkeys("abc", (0, 1)),
        known_constraints="a + b + c == 1",
        budget=50,
    )
    tasks = np.linspace(0.1, 0.9, 9)
    found = np.array(list(study.task_model().predict({"t": tasks}).values()))
    assert found == pytest.approx(best(tasks), abs=0.03)
    assert found.sum(axis=0) == pytest.approx(1, abs=1e-12)
    assert study.trials.to_arrays()[0].sum(axis=1) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("rule", "best"), [("a + b == 1", (0.75, 0.25)), ("a + w <= 1.1", (0.6, 0.5))]
)
def test_a_robust_design_meets_known_constraints_under_every_disturbance(rule, best):
    found = pmto.minimax(
        lambda x, d: (x["a"] - 1) ** 2 + (x["b"] - 0.5) ** 2 + 0.1 * d["w"],
        design={"a": (0, 1), "b": (0, 1)},
        disturbance={"w": (0, 0.5)},
        known_constraints=rule,
        budget=30,
        seed=0,
    )
    a, b = found.design.values()
    assert (a, b) == pytest.approx(best, abs=0.04)
    for x, w in [(found.design, 0.5), *((t.x, t.task["w"]) for t in found.study.trials)]:
        assert abs(x["a"] + x["b"] - 1) < 1e-12 if "==" in rule else x["a"] + w <= 1.1


def test_scalars_and_missing_values_of_other_libraries_are_read():
    import torch

    half = torch.tensor(0.5, requires_grad=True)
    study = new_study(
        solution={"x": (np.float32(0), torch.tensor(1.0)), "n": Choice(torch.tensor([1, 2]))},
        objective="loss",
        constraints={"peak": (pd.NA, np.array(3.0))},
        method="nsga-ii",
        tasks=np.int8(2),
        seed=torch.tensor(1),
    )
    for value in (half, np.array(0.5), np.longdouble(0.5), pd.NA, np.ma.masked, pd.NaT):
        study.add({"x": half, "n": np.array(2)}, {"t": half}, {"loss": value, "peak": half})
    study.drop(torch.tensor([5]))
    assert [trial.value for trial in study.trials] == [0.5] * 3 + [None] * 3
    assert study.trials[3].outputs == {"loss": None, "peak": 0.5}
    for column in (
        torch.tensor([1.0, np.nan]) * half,
        pd.Series([0.5, None], dtype="Float64"),
        np.ma.array([0.5, 9], mask=[0, 1]),
    ):
        problem = pmto.Problem(
            lambda *_, c=column: c, solution=[(0, 1)], task=[(0, 1)], vectorized=True
        )
        assert problem.evaluate([[0], [1]], [[0]]) == pytest.approx([0.5, np.nan], nan_ok=True)
