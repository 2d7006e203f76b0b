"""The defaults serve users, and the papers' presets keep what was released."""

import json
import shutil
import zlib

import numpy as np
import pytest

import pmto
from benchmarks.standard_problems import error, problem
from paper_repro._protocol import published
from pmto.evolution import Search
from pmto.evolution._multifactorial import relaxation
from pmto.methods import EMEBI, MFEA, MOMFEAII
from pmto.methods._registry import describe, resolve, resumed, revive
from tests.support import ROOT

# Checksums of the options that the first release saved. Its states and comparisons depend on them.
RELEASED = {
    "mfea": 460771527,
    "mfea-ii": 1776401004,
    "eme-bi": 2838889189,
    "matga": 3218991616,
    "emato-mkt": 3839212777,
    "mtea-ad": 1487861058,
    "sbga": 3388989738,
    "ebsga": 3597346108,
    "emea": 1555631356,
    "ga": 2472800395,
    "mo-mfea": 588267352,
    "mo-mfea-ii": 4241973271,
    "nsga-ii": 497225155,
    "spea2": 1857979841,
}


def solved(name, budget, method="auto"):
    [front] = pmto.optimize(problem(name), method=method, budget=budget, seed=0).pareto()
    return error(name, front.x)


@pytest.mark.parametrize(
    ("name", "budget", "pymoos"),
    [("zdt2", 5000, 0.2), ("rastrigin-10", 2500, 7), ("g6", 2500, 300), ("on-a-line", 2500, 0.02)],
)
def test_auto_beats_what_pymoo_typically_reaches(name, budget, pymoos):
    assert solved(name, budget) < pymoos


def test_relaxed_constraints_let_a_population_move_along_a_curved_equality():
    def on_a_sphere(x):
        return {"sum": x.sum(axis=1), "radius": np.linalg.norm(x, axis=1)}

    goal = {"objective": "sum", "constraints": {"radius": (1 - 1e-4, 1 + 1e-4)}}
    tasks = pmto.MultiTask([pmto.Task(on_a_sphere, [(-2, 2)] * 3, vectorized=True, **goal)])
    [strict], [relaxed] = (
        pmto.optimize(tasks, method=method, budget=10_000, seed=0).elites()
        for method in (MOMFEAII(relaxation=0), "auto")
    )
    assert relaxed.feasible and relaxed.value < 0.01 - 3**0.5 < strict.value


def test_a_tolerance_favours_small_violations_and_then_ends():
    search = Search(np.ones(1, int), np.ones(1, int), True, None, 0, 100, 0, None)
    search.state.first_tolerances = np.array([1.0])
    scores = np.array([[[5, 0], [6, 0], [1, 0.5], [0, 2], [0, np.nan]]])
    assert relaxation.best_first(search, scores, 0.5).tolist() == [[0, 2, 1, 3, 4]]
    search.spent = 50
    assert relaxation.best_first(search, scores, 0.5).tolist() == [[0, 1, 2, 3, 4]]


@pytest.mark.parametrize("name", RELEASED)
def test_a_papers_preset_is_saved_as_the_released_default_was(name):
    description = describe(resolve(published(name)))
    assert zlib.crc32(json.dumps(description).encode()) == RELEASED[name]
    assert revive(description).solver == published(name)
    assert resumed(resolve(name), description).solver == published(name)
    usual = describe(resolve(name))
    assert revive(usual) == resumed(resolve(name), usual) == resolve(name)


def test_stated_options_survive_saving_and_an_earlier_preset():
    for solver in (MOMFEAII(differential=False, relaxation=0), EMEBI(p_redraw=0)):
        assert revive(describe(resolve(solver))).solver == solver
    old, stated = describe(resolve(published("mfea"))), {"mutation": "gaussian", "rmp": 0.9}
    assert resumed(resolve(MFEA(**stated)), old).solver == published("mfea", **stated)


def test_a_released_study_goes_on_with_its_own_options():
    shutil.copy(ROOT / "tests" / "samples" / "multitask-2.pmto", "s.pmto")
    engine = pmto.Study.open("s.pmto")._engine
    assert engine.method.solver == published("mo-mfea-ii", population=8)
