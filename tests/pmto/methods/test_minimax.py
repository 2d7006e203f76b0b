"""Robust design."""

import json
from pathlib import Path

import numpy as np
import pytest

import pmto
from tests.support import cli, points

SPACES = {"design": {"aim": (0, 4)}, "disturbance": {"push": (1, 3)}}


def miss(design, disturbance):
    """The best worst case is 1, at aim = 2, with a push at either end."""
    return (design["aim"] - disturbance["push"]) ** 2


def minimax(function=miss, **options):
    return pmto.minimax(function, **(SPACES | {"budget": 36, "seed": 0} | options))


def worst_case(problem, design, side):
    axes = np.meshgrid(*[np.linspace(0, 1, side)] * len(problem.task))
    grid = problem.task.from_unit(np.reshape(axes, (len(axes), -1)).T)
    return problem.evaluate(design, grid).max()


@pytest.mark.parametrize("workers", [1, 3])
def test_the_default_finds_the_kink(workers):
    found = minimax(workers=workers)
    assert found.study.n_evaluations == 36
    assert (found.design["aim"], found.value) == pytest.approx((2, 1), abs=0.04)
    assert abs(found.disturbance["push"] - 2) > 0.99


@pytest.mark.parametrize("method, budget", [("pmto", 120), ("saea", 800)])
def test_the_papers_methods_find_a_saddle(method, budget):
    found = pmto.minimax(pmto.problems.get("saddle"), method=method, budget=budget, seed=0)
    assert found.study.n_evaluations == budget
    assert [*found.design.values(), *found.disturbance.values()] == pytest.approx([5, 5], abs=0.8)


def test_maximising_guards_against_the_lowest_value():
    found = minimax(lambda *point: 5 - miss(*point), direction="maximize")
    assert (found.design["aim"], found.value) == pytest.approx((2, 4), abs=0.05)


def test_the_narrow_well_is_passed_over():
    problem = pmto.problems.get("narrow-well")
    found = pmto.minimax(problem, budget=120, seed=0)
    assert worst_case(problem, found.design, 21) < -1.31


def test_a_design_that_can_fail_is_not_robust():
    def fragile(design, disturbance):
        return np.nan if design["aim"] + disturbance["push"] > 4.5 else miss(design, disturbance)

    assert 1.2 < minimax(fragile, budget=60).design["aim"] < 1.55


@pytest.mark.parametrize("method", ["auto", "saea"])
def test_a_resumed_run_equals_an_unbroken_one(method):
    minimax(method=method, budget=15, path="s.pmto")
    resumed, unbroken = (minimax(method=method, budget=24, path=path) for path in ("s.pmto", None))
    assert points(resumed.study) == points(unbroken.study)
    assert pmto.Study.open("s.pmto").robust_design().design == unbroken.design


@pytest.mark.parametrize(
    "name, design, value",
    [
        ("truss", [2.7, 3.51], 0.8415),
        ("saddle", [5], 0),
        ("planes", [0], 3),
        ("damped-sine", [10], 0.097794),
        ("damped-cosine", [7.044], 0.04249),
        ("narrow-well", [0.7, 0.7], -1.3317),
    ],
)
def test_the_built_in_problems_have_their_known_minimax_values(name, design, value):
    problem = pmto.problems.get(name)
    side = 10_001 if len(design) == 1 else 101
    assert worst_case(problem, design, side) == pytest.approx(value, abs=2e-4)
    others = problem.solution.from_unit(np.random.default_rng(0).random((30, len(design))))
    assert min(worst_case(problem, other, side) for other in others) > value - 2e-3


def test_mistakes_name_their_cause():
    with pytest.raises(ValueError, match="needs disturbance="):
        pmto.minimax(miss, design=SPACES["design"], budget=10)
    with pytest.raises(ValueError, match="design 'aim'"):
        minimax(design={"aim": (4, 0)})
    with pytest.raises(ValueError, match="monet"):
        minimax(method="monet")
    with pytest.raises(ValueError, match="robust_design"):
        minimax(budget=5).study.task_model()


def test_a_study_toml_runs_it_and_query_gives_the_design():
    Path("sim.py").write_text("def f(x, task):\n    return (x['aim'] - task['push']) ** 2\n")
    text = "budget = 30\nseed = 0\n[design]\naim = [0, 4]\n[disturbance]\npush = [1, 3]\n"
    Path("study.toml").write_text(text + '[simulator]\nfunction = "sim.py:f"\n')
    assert "pmto query study.pmto" in cli("run", "--workers", 2).stdout
    found = json.loads(cli("query", "study.pmto", "--json").stdout)
    assert (found["design"]["aim"], found["value"]) == pytest.approx((2, 1), abs=0.1)
    assert "takes no task" in cli("query", "study.pmto", "push=2", status=2).stderr
    Path("study.toml").write_text(text + "[task]\nt = [0, 1]\n")
    assert "[design] and [disturbance]" in cli("run", status=2).stderr


def test_a_built_in_robust_problem_runs_minimax_by_default():
    cli("run", "saddle", "--budget", 3)
    assert json.loads(cli("status", "saddle", "--json").stdout)["method"] == "minimax"
