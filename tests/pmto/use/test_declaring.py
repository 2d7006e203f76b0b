"""Stating a use: its tables, its refusals, and its place in a study file."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pmto
from pmto._deploy import BaselineRule
from pmto.methods._auto.use import usage_of
from tests.pmto.use.support import AMBIENT, CYCLE, LOADS, SHARES, SPACES, engine
from tests.support import ROOT

TODAY = {"timing": 0.3, "boost": 0.4, "compression": 9}
GEAR = {"solution": {"gear": pmto.Choice(["a", "b"]), "boost": (0, 1)}}


def declared(**options):
    return pmto.Study(**SPACES | options)._engine.definition


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"usage": {"load": [0.5], "wieght": [1]}}, "'wieght' is no task parameter.*'weight'"),
        ({"usage": {"load": [0.5, 0.6], "weight": [1, -1]}}, "weight cannot be negative"),
        ({"usage": {"load": [0.5], "weight": [0]}}, "all weights are 0"),
        ({"usage": {"load": [0.5, 1.5]}}, "1.5 is outside the range"),
        ({"usage": {"speed": [0.5]}}, "no column 'load'"),
        ({"usage": {"load": np.zeros(100_001)}}, "1 to 100,000 rows"),
        ({"usage": CYCLE, "tasks": 3}, "tasks= cannot go with usage"),
        ({"scatter": {"gear": 1}} | GEAR, "'gear' cannot scatter"),
        ({"scatter": {"boots": 1}}, "Did you mean 'boost'"),
        ({"scatter": {"boost": -1}}, "scatter of 'boost'"),
        ({"scatter": {"boost": "2"}}, "a share like '2%'"),
        ({"scatter": {"ambient": 1}, "disturbance": AMBIENT}, "it is a disturbance"),
        ({"disturbance": AMBIENT, "reliability": 95}, "reliability is a share"),
        ({"disturbance": AMBIENT, "reliability": 0}, "reliability is a share"),
        ({"disturbance": AMBIENT, "robust": "median"}, "robust"),
        ({"reliability": 0.9}, "there is none"),
        ({"disturbance": {"load": (0, 1)}}, "both a disturbance and a task"),
        ({"shared": ["load"]}, "no solution parameter"),
        (
            {"shared": ["boost"], "objective": ["fuel", "nox"], "direction": ["minimize"] * 2},
            "one objective",
        ),
        ({"mean_constraints": {"nox": 0.1}}, "mean_constraints: a constraint is"),
        ({"baseline": TODAY | {"boost": 2}}, "baseline: .* outside the range"),
        ({"baseline": {"boost": 0.5}}, "no column 'timing'"),
        ({"baseline": TODAY | {"boost": [0.1, 0.2]}}, "several solutions for one task"),
        ({"baseline": TODAY | {"load": [0, 1], "boost": [0, 1]}, "shared": ["boost"]}, "is shared"),
        ({"usage": CYCLE, "method": "pmto"}, "pmto cannot use usage"),
        ({"scatter": {"boost": 0.1}, "method": "mt-me"}, "cannot use scatter"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(options, message):
    with pytest.raises(ValueError, match=message) as caught:
        pmto.optimize(lambda x, task: pytest.fail("it ran"), budget=10, **SPACES | options)
    assert "\n" not in str(caught.value)


def test_a_mean_of_an_unknown_output_is_refused_with_the_results_kept(tmp_path):
    options = {"mean_constraints": {"NOx": (None, 1)}, "path": tmp_path / "s.pmto"}
    with pytest.raises(ValueError, match="'NOx', which no result has.*'nox'"):
        pmto.optimize(engine, budget=20, **SPACES | options)
    assert pmto.Study.open(options["path"]).n_evaluations == 8


def test_every_form_of_a_usage_is_the_same_table(tmp_path):
    (tmp_path / "cycle.csv").write_text("My cycle\n\nLoad;Weight\n0,1;5\n0,3;3\n0,9;2\n")
    repeated = np.repeat(LOADS, CYCLE["weight"])
    forms = tmp_path / "cycle.csv", pd.DataFrame(CYCLE), repeated[:, None], {"load": repeated}
    for form in forms:
        usage = declared(usage=form).usage
        assert usage.tasks == {"load": list(LOADS)} and usage.shares == pytest.approx(SHARES)


def test_a_long_usage_and_its_few_stand_ins_keep_its_means():
    rng = np.random.default_rng(0)
    load, weight = rng.beta(2, 5, 30_000), rng.exponential(size=30_000)
    speed = np.clip(load + 0.2 * rng.normal(size=len(load)), 0, 1)
    task, columns = {"load": (0, 1), "speed": (0, 1)}, {"load": load, "speed": speed}
    few = usage_of(declared(task=task, usage=columns | {"weight": weight}), 32, rng)

    def smooth(a, b):
        return np.exp(2 * a * b) + np.sin(4 * b)

    assert len(few.tasks) <= 32 and (few.shares > 0).all()
    expected = np.average(smooth(load, speed), weights=weight)
    assert few.shares @ smooth(*few.tasks.T) == pytest.approx(expected, rel=1e-3)


def test_a_baseline_interpolates_a_grid_and_else_takes_the_nearest_row():
    task = {"load": (0, 1), "speed": (0, 1)}
    grid = TODAY | {"load": [0, 0, 1, 1], "speed": [0, 1, 0, 1], "boost": [0, 0.2, 0.4, 0.6]}
    scattered = TODAY | {"load": [0, 1, 0.9], "speed": [0, 0.1, 1], "boost": [0.1, 0.2, 0.3]}
    for rows, boost in ((grid, 0.15), (scattered, 0.1), (TODAY, 0.4)):
        definition = declared(task=task, baseline=rows)
        rule = BaselineRule.of(definition)
        assert rule.at(np.array([[0.25, 0.25]]))[0] == pytest.approx([0.3, boost, 9])


def test_a_model_and_its_exported_tables_serve_as_a_baseline(tmp_path):
    spaces = {"solution": {"a": (0, 1), "b": (0, 1)}, "task": {"t": (0, 1), "u": (1, 2)}}
    model = pmto.TaskModel.load(path := ROOT / "tests" / "samples" / "paper-3.npz")
    with warnings.catch_warnings(action="ignore"):
        table = model.table({"t": [0, 1], "u": [1, 2]})
    files = [tmp_path / f"map{suffix}" for suffix in (".dcm", ".csv", ".xlsx")]
    for file in files:
        table.export(file)
    for given, source in [
        (model, model),
        (path, model),
        *((each, table) for each in (table, *files)),
    ]:
        definition = declared(**spaces, baseline=given)
        rule = BaselineRule.of(definition)
        task = np.array([[0.4, 1.5]])
        np.testing.assert_allclose(rule.at(task), source.predict(task), atol=2e-3)


def test_a_use_is_kept_in_the_file_and_changed_only_by_amending(tmp_path):
    use = {"usage": CYCLE, "baseline": TODAY, "scatter": {"boost": "2%"}, "disturbance": AMBIENT}
    use |= {
        "shared": ["timing"],
        "mean_constraints": {"nox": (None, 1)},
        "path": tmp_path / "s.pmto",
    }
    pmto.optimize(engine, budget=4, **SPACES | use)
    stored = pmto.Study.open(use["path"])._engine.definition
    assert stored.facts() == declared(**use).facts()
    for change in (
        {"reliability": 0.8},
        {"usage": {"load": [0.5]}},
        {"baseline": None},
        {"shared": []},
    ):
        with pytest.raises(ValueError, match=f"another {next(iter(change))}"):
            pmto.Study(**SPACES | use | change)
    moved = {"task": SPACES["task"] | AMBIENT, "disturbance": None, "usage": None}
    study = pmto.Study(**SPACES | use | moved, amend=True)
    assert study.n_evaluations == 4 and not study._engine.definition.use.disturbances
