"""What holds for all families with lists of limits: their references, statements and records."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import records
from benchmarks.outside import WITH_LISTS, descent, results, run, scoring, search, tables
from benchmarks.outside.cube import decode
from benchmarks.outside.reference import Reference

ROUNDING = 1e-5  # Of the stored solutions, and of an adaptive integrator.


@pytest.fixture(params=WITH_LISTS.values(), ids=WITH_LISTS)
def family(request):
    if not request.param.installed:
        pytest.skip(f"{request.param.needs} is not installed")
    return request.param


def test_the_stored_optima_keep_their_limits_and_have_their_values(family):
    known = Reference.load(family.name)
    x = decode(family.solution, known.solutions)
    costs, excesses = scoring.evaluate(family, x, known.tasks)
    assert excesses.max() < ROUNDING
    assert costs[:, 0] == pytest.approx(known.best, rel=ROUNDING)


def test_every_optimum_sits_on_a_limit_and_every_limit_binds_somewhere(family):
    known = Reference.load(family.name)
    bound = descent.binding(family, known.tasks, known.solutions)
    assert bound.any(axis=1).all() and bound.any(axis=0).all()
    assert bound.sum(axis=1).max() > 1
    np.testing.assert_array_equal(bound, known.binding)


def test_the_one_design_has_its_stored_regret(family):
    known = Reference.load(family.name)
    lenient = {
        name: (low and low * (1 - ROUNDING), high and high * (1 + ROUNDING))
        for name, (low, high) in family.limits.items()
    }
    [values] = search.values_of(replace(family, limits=lenient), known, known.design)
    assert scoring.summary(values, known)["regret"] == pytest.approx(known.one_design, rel=1e-4)
    assert 0 < known.one_design < known.penalty


def test_the_formulas_give_the_numbers_that_the_other_statement_returns(family):
    rng = np.random.default_rng(0)
    spaces = family.solution, family.whole_task
    x, tasks = (decode(space, rng.random((3, len(space)))) for space in spaces)
    returned = family.function(0)(x, tasks)
    for name, stated in zip(returned, [*family.objectives, *family.text_limits], strict=True):
        alone = replace(family, objectives={stated: "minimize"}, limits={})
        assert alone.problem_with_formulas().evaluate(x, tasks) == pytest.approx(returned[name])


def test_the_search_finds_the_stored_beam_from_another_start():
    beam, known = WITH_LISTS["beam"], Reference.load("beam")
    found = descent.solved(beam, known.tasks[-2:], 0, np.random.default_rng(0))
    costs, _ = scoring.evaluate(beam, decode(beam.solution, found), known.tasks[-2:])
    assert costs[:, 0] == pytest.approx(known.best[-2:], rel=1e-4)


def test_the_one_design_gives_up_a_task_that_costs_more_than_its_penalty():
    beam, tasks = WITH_LISTS["beam"], np.array([[0.1, 0.1, 0.9]] * 3 + [[0.9, 0.9, 0.1]])
    solutions = descent.solved(beam, tasks, 0, np.random.default_rng(0))
    known = Reference("", tasks, np.empty(0), penalty=1000.0)
    known = replace(known, best=search.values_of(beam, known, solutions)[0])
    assert descent.one_design(beam, known, solutions[:1])[1] < 250  # It is cheaper to serve all.
    known = replace(known, penalty=100.0)
    assert descent.one_design(beam, known, solutions[-1:])[1] == pytest.approx(25, abs=0.1)


@pytest.fixture
def no_records(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "RESULTS", tmp_path)
    monkeypatch.setattr(results, "FOLDER", tmp_path / "outside")
    results.FOLDER.mkdir()


def scores(gap, broken=0, **stated):
    """Of answers for the beam that are ``gap`` too heavy, and of which some break a limit."""
    values = Reference.load("beam").best + gap
    values[:broken] = np.nan
    return {"values": values, "coverage": None, "seconds": 1.0, **stated}


def test_a_benchmark_resumes_with_what_is_missing(no_records, monkeypatch):
    def measured(method, name, seed, budgets):
        asked.append((seed, budgets))
        return dict.fromkeys(budgets, scores(1) | {"regret": 1, "tail": 1, "feasible": 1})

    asked = []
    monkeypatch.setattr(run, "measured", measured)
    run.complete("auto", ["beam"], [0], [50, 100])
    run.complete("auto", ["beam"], [0, 1], None)
    run.complete("auto", ["beam"], [0, 1], None)
    without_warming = [each for each in asked if each[1] != [20]]
    assert without_warming == [(0, [50, 100]), (0, [200]), (1, [50, 100, 200])]


def test_the_summary_counts_misleading_runs_and_pairs_seeds(no_records):
    results.record("f3351bc", "beam", 0, 50, scores(30))
    results.record("f3351bc", "beam", 2, 50, scores(300))
    results.record("auto", "beam", 0, 50, scores(10, stated_feasible=0.9, stated_bound=11.0))
    results.record("auto", "beam", 1, 50, scores(1, 12, stated_feasible=1.0, stated_bound=11.0))
    row = "| limits | auto | 50 | 75 | 95 | 1 of 2 | 1 of 2 | 0 of 1 | 3 |"
    assert row in tables.limits_summary().splitlines()
