"""Compact policies and lookup tables, through their files."""

import csv
import json
import pickle
import subprocess
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import openpyxl
import pytest
from onnxruntime import InferenceSession
from scipy.interpolate import RegularGridInterpolator

import pmto
from pmto import Integer, Real
from pmto._deploy import packing_units
from pmto._distil import Distiller
from pmto._distil.regions import LINEAR_REGIONS
from tests.pmto.deploy.support import (
    LOAD,
    MODE,
    MODES,
    STRICT,
    assert_same,
    in_c,
    in_python,
    jumping,
    mixed,
    mixed_table,
    mixture,
    needs,
    reaching,
    surveyed,
    tasks_for,
    wells,
    with_odd_tasks,
)
from tests.support import ROOT, python, run


@needs("cc")
@pytest.mark.parametrize("make", [mixed, jumping, mixture])
def test_c_and_onnx_give_pythons_answers_and_survive_any_task(make):
    model = make()
    codes = with_odd_tasks(legal := tasks_for(model))
    model.export("policy.c"), model.export("policy.onnx")
    x, flags = in_c(codes)
    assert_same(model, x[: len(legal)], in_python(model.predict, model, legal, compact=True))
    assert not model.solution.beyond(x).any()
    beyond = (np.clip(codes, *model.task.code_bounds) != codes).any(axis=1)
    assert (flags[beyond] % 2 == 1).all()
    assert (flags[: len(legal)] % 2 == model._predictor.outside(legal)).all()
    onnx.checker.check_model("policy.onnx", full_check=True)
    assert {node.domain for node in onnx.load("policy.onnx").graph.node} == {""}
    other, other_flags = InferenceSession("policy.onnx").run(None, {"task": codes})
    assert_same(model, other, x)
    assert (other_flags == flags).all()


@needs("cc")
def test_a_table_in_c_gives_pythons_answers():
    model, table = mixed(), mixed_table()
    table.export("policy.c")
    x, flags = in_c(with_odd_tasks(legal := tasks_for(model)))
    assert_same(model, x[: len(legal)], in_python(table.predict, model, legal))
    assert not model.solution.beyond(x).any() and flags[-1] == 1
    header = Path("policy.h").read_text("utf-8")
    assert (
        "gain µ: 0.1 to 20" in header
        and "Mean loss" in header
        and "POLICY_X_METAL_BRASS = 1" in header
    )


@needs("cc")
def test_the_largest_policy_of_five_variables_and_three_task_parameters_fits_32_kb():
    spaces = {"solution": [(0, 1)] * 5, "task": [(0, 1)] * 3, "vectorized": True}
    study = pmto.optimize(
        lambda x, t: x.sum(axis=1),
        **spaces,
        method="monet",
        tasks=LINEAR_REGIONS,
        budget=3000,
        seed=0,
    )
    assert f"{LINEAR_REGIONS} regions" in study.task_model().export("my policy.c").subject
    subprocess.run(["cc", *STRICT, "-c", "my policy.c", "-o", "policy.o"], check=True)
    assert Path("policy.o").stat().st_size < 32_000
    assert "my_policy_predict(" in Path("my policy.h").read_text()


def test_a_few_elites_are_exported_as_they_are():
    codes = tasks_for(model := mixed())
    found, wanted = (in_python(model.predict, model, codes, compact=c) for c in (True, False))
    np.testing.assert_allclose(found, wanted, rtol=1e-4)


def test_a_policy_follows_a_jump_and_never_blends():
    tasks = {"t": np.linspace(0, 1, 20_001)}
    x = jumping().predict(tasks, compact=True)["x"]
    assert (wells({"x": x}, tasks)["gap"] >= 0.04).all()
    assert (x[:8000] > 0.5).all() and (x[12_000:] < 0.5).all()
    assert (x[:8000].mean(), x[12_000:].mean()) == pytest.approx((1, 0), abs=1e-3)
    assert jumping().predict({"t": tasks["t"][77]}, compact=True)["x"] == x[77]
    assert pickle.loads(pickle.dumps(jumping())).predict({"t": 0.1})["x"] > 0.9


def test_a_policy_keeps_to_its_bytes_by_rounding_to_16_bits(monkeypatch):
    for name in ("MOST_BYTES", "MOST_BYTES_A_VARIABLE"):
        monkeypatch.setattr(f"pmto._distil.regions.{name}", 100)
    export = Distiller(jumping()._predictor, np.ones(1)).policy
    maps = export.deployed.maps
    assert len(maps) == 2 and not (maps / packing_units(maps) % 1).any()
    assert not export.check.concerns


def test_a_table_stays_with_one_design_and_says_what_that_costs():
    with pytest.warns(pmto.PmtoWarning, match="is poor. It loses"):
        table = jumping().table({"t": 6})
    tasks = {"t": np.linspace(0, 1, 1001)}
    found, best = (wells(each.predict(tasks), tasks) for each in (table, jumping()))
    assert (found["gap"] >= 0.04).all()
    assert table.check.mean_loss == pytest.approx((found["cost"] - best["cost"]).mean(), rel=0.2)
    assert table.check.keeps_design and "stays with one" in str(table.check)


def test_known_equalities_and_inequalities_hold_without_pythons_repair():
    codes = tasks_for(model := mixture(), 50_000)
    t, table = codes[:, 0], model.table({"t": 9})
    for export in (model._distiller(None).policy, table._export):
        a, b, c = export.deployed(codes).x.T
        assert np.abs(a + b + c - 1 - 0.1 * t).max() < 1e-12 and (a * a <= 0.2 + 0.6 * t).all()
        assert export.check.n_broken == 0 and export.check.mean_loss < 0.03 * export.check.gain


@pytest.mark.parametrize(
    ("solution", "rules"),
    [
        (dict.fromkeys("ab", Integer(0, 8)), "a + b <= 4 + 6 * t"),
        (dict.fromkeys("ab", Real(0, 8)), lambda x, task: x["a"] + x["b"] <= 4 + 6 * task["t"]),
        (dict.fromkeys("abc", Real(0, 8)), ["a + b == 4 + 4 * t", "b + 2 * c == 6"]),
    ],
    ids=["integers", "yes or no", "shared variables"],
)
def test_other_known_constraints_hold(solution, rules):
    def cost(x, task):
        return (x["a"] - 7) ** 2 + (x["b"] - 6) ** 2

    model = surveyed(cost, 30, solution=solution, task={"t": (0, 1)}, known_constraints=rules)
    export, codes = model._distiller(None).policy, tasks_for(model, 5000)
    answers = export.deployed(codes)
    assert model._predictor.definition.known.allows(answers.x, codes).all()
    assert not answers.no_solution.any() and export.check.mean_loss < 0.1 * export.check.gain


def test_tasks_with_no_solution_are_flagged():
    model = reaching()
    table = model.table({"t": 11})
    for predict in (lambda task: model.predict(task, compact=True), table.predict):
        assert predict({"t": 0.4})["x"] == pytest.approx(0.61, abs=0.01)
        with pytest.warns(pmto.PmtoWarning, match="no feasible solution"):
            predict({"t": 0.75})
    assert model.export("policy.c").no_solution == pytest.approx(1 / 3, abs=0.02)


def test_trade_offs_are_exported_at_the_given_weights():
    model = surveyed(
        lambda x, task: {"a": (x["x"] - 0.2 * task["t"]) ** 2, "b": (x["x"] - 0.9) ** 2},
        30,
        solution={"x": (0, 1)},
        task={"t": (0, 1)},
        objective=["a", "b"],
        direction=["minimize"] * 2,
    )
    tasks, weights = {"t": np.linspace(0, 1, 9)}, {"a": 4, "b": 1}
    wanted = model.predict(tasks, weights=weights)["x"]
    assert np.abs(wanted - model.predict(tasks)["x"]).min() > 0.05
    assert model.predict(tasks, weights=weights, compact=True)["x"] == pytest.approx(
        wanted, abs=0.01
    )
    assert model.table({"t": 4}, weights=weights).predict(tasks)["x"] == pytest.approx(
        wanted, abs=0.01
    )


@pytest.mark.parametrize(
    "name", ["auto-1", "pmto-1", "floor-2", "monet-2", "pt-me-2", "tradeoffs-2"]
)
def test_released_models_export(name):
    model = pmto.TaskModel.load(ROOT / "tests" / "samples" / f"{name}.npz")
    check = model.export("policy.c")
    assert check.mean_loss < 0.05 * check.gain and not check.concerns


def test_the_csv_interpolates_in_any_tool_as_predict_does():
    model = surveyed(
        lambda x, task: np.log(x["x"] / task["s"] / (1 + task["t"])) ** 2,
        solution={"x": Real(0.5, 50, log=True)},
        task={"s": Real(1, 10, log=True), "t": (0, 1)},
    )
    (table := model.table({"s": 5, "t": [1, 0, 0.3]})).export("map.csv")
    header, *rows = csv.reader(Path("map.csv").read_text().splitlines())
    assert header == ["s", "t", "x"]
    assert table.breakpoints["s"] == pytest.approx(np.geomspace(1, 10, 5))
    nodes, codes = np.array(rows, float).reshape(5, 3, 3), tasks_for(model)
    other = RegularGridInterpolator((nodes[:, 0, 0], nodes[0, :, 1]), nodes[..., 2])(codes)
    assert table.predict(codes)[:, 0] == pytest.approx(other, rel=1e-12)
    assert other == pytest.approx(codes[:, 0] * (1 + codes[:, 1]), rel=0.1)


def test_integers_and_choices_use_the_nearest_node():
    table, task = mixed_table(), {MODE: "A*", "gauge": 1}
    assert table.breakpoints["count"].tolist() == [1, 4, 7]
    with warnings.catch_warnings(action="ignore"):
        node, near = (table.predict(task | {LOAD: s, "count": n}) for s, n in ((2, 4), (5.9, 5)))
    assert node | {"gain µ": 0} == near | {"gain µ": 0}


def test_users_text_is_never_a_formula():
    mixed_table().export("map.xlsx"), mixed_table().export("map.csv")
    cells = [c for sheet in openpyxl.load_workbook("map.xlsx") for row in sheet.rows for c in row]
    assert {c.data_type for c in cells if c.value in (MODE, MODES[2])} == {"s"}
    with open("map.csv", encoding="utf-8-sig", newline="") as file:
        assert not any(cell.startswith(("=", "-b")) for row in csv.reader(file) for cell in row)


@needs("soffice")
def test_the_workbook_recalculates_to_pythons_answers(tmp_path):
    (table := mixed_table()).export("map.xlsx")
    tasks = [[1.7, "A*", 3, 3, 9.81], [7.3, MODES[2], 6, 2, 9.81], [99, "a*", 1, 1, 9.81]]
    for number, task in enumerate(tasks):
        book = openpyxl.load_workbook("map.xlsx")
        for row, value in enumerate(task, 4):
            cell = book.worksheets[0].cell(row, 2, value)
            cell.data_type = "s" if isinstance(value, str) else "n"
        book.save(f"{number}.xlsx")
    office = ["soffice", f"-env:UserInstallation={tmp_path.as_uri()}/profile", "--headless"]
    names = [f"{number}.xlsx" for number in range(len(tasks))]
    subprocess.run([*office, "--convert-to", "xlsx", "--outdir", "out", *names], check=True)
    for name, task in zip(names, tasks, strict=True):
        sheet = openpyxl.load_workbook(f"out/{name}", data_only=True).worksheets[0]
        shown = {row[0]: row[1] for row in sheet.values}
        with warnings.catch_warnings(record=True, action="always") as caught:
            wanted = table.predict(dict(zip(table.task, task, strict=True)))
        assert shown["gain µ"] == pytest.approx(wanted.pop("gain µ"), rel=1e-12)
        assert {key: shown[key] for key in wanted} == wanted
        assert (shown["Status"] == "OK") == (not caught)


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ({"t": 10**12}, "at most 20,000 nodes"),
        ({"t": range(10**12)}, "at most 20,000 nodes"),
        ({"t": 1}, "at least 2"),
        ({"t": 2.5}, "whole number"),
        ({"t": [0.5]}, "at least two"),
        ({"t": [0, 0.5, 0.5]}, "must differ"),
        ({"t": [0, 2]}, "outside its range"),
        ({"t": [0, np.nan]}, "not a finite"),
        ({"t": "6"}, "a count or a list"),
        ({"T": 6}, "not a task parameter"),
        ({}, "lacks a count"),
        (6, "such as {'t': 6}"),
    ],
)
def test_a_bad_grid_is_refused_at_once(grid, cause):
    model, start = jumping(), time.process_time()
    with pytest.raises(ValueError, match=cause):
        model.table(grid)
    assert time.process_time() - start < 1


def test_a_failed_export_leaves_the_old_files(monkeypatch):
    mixture().export("policy.c")
    before = {path.name: path.read_bytes() for path in Path().iterdir()}
    for name, cause in (
        ("policy.txt", "must end in"),
        ('a"b.c', "cannot include"),
        ("no/p.c", "no folder"),
    ):
        with pytest.raises((ValueError, OSError), match=cause):
            jumping().export(name)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(pmto.StorageError, match="No space left"):
        jumping().export("policy.c")
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == before


def test_a_check_names_what_is_poor():
    good = jumping().export("policy.c")
    assert good.concerns == []
    assert "expected to be feasible" in replace(good, feasible=0.9, model_feasible=0.95).concerns[0]
    assert "3 of 100 answers break" in replace(good, n_broken=3, n_known_tasks=100).concerns[0]


def test_exporting_needs_no_torch():
    jumping().save("model.npz")
    export = "pmto.TaskModel.load('model.npz').export('p.c')"
    python("-c", f"import sys, pmto; {export}; assert 'torch' not in sys.modules")
    first = Path("p.c").read_text()
    jumping().export("p.c")
    assert Path("p.c").read_text() == first


def test_the_command_line_exports_and_validates_each_format(command):
    Path("simulator.py").write_text("def cost(x, task): return (x['x'] - task['t'] ** 2) ** 2")
    Path("study.toml").write_text(
        "budget = 20\nseed = 0\n[solution]\nx = [0, 1]\n"
        '[task]\nt = {low = 0, high = 1, unit = "H"}\n'
        '[simulator]\nfunction = "simulator.py:cost"\n'
    )
    command("run")
    assert "Mean loss" in command("export", "study.pmto", "policy.c").out
    assert json.loads(command("export", "study.pmto", "policy.onnx", "--json").out)["feasible"] == 1
    for name in ("map.csv", "map.xlsx", "map.dcm", "map.c"):
        command("export", "study.pmto", name, "--grid", "t=200m,0.5,0.7,900mH")
    assert [row[0] for row in csv.reader(Path("map.csv").read_text().splitlines())] == [
        "t",
        "0.2",
        "0.5",
        "0.7",
        "0.9",
    ]
    Path("edited.csv").write_text("t;x\n0,75;0,25\n0,5;0,25\n")
    for name in (
        "policy.c",
        "policy.onnx",
        "map.csv",
        "map.xlsx",
        "map.dcm",
        "map.c",
        "edited.csv",
    ):
        found = json.loads(command("validate", "--exported", name, "--budget", "2", "--json").out)
        for trial in (check["trial"] for check in found["checks"]):
            wanted = 0.25 if name == "edited.csv" else trial["task"]["t"] ** 2
            assert trial["x"]["x"] == pytest.approx(wanted, abs=0.05)
    assert (
        "map.c was tried on 2 fresh"
        in command("validate", "--exported", "map.c", "--budget", "2").out
    )
    Path("foreign.c").write_text("int main(void) { return 0; }")
    mixed().export("other.c")
    for arguments, cause in [
        ("validate --exported foreign.c", "not written by pmto"),
        ("validate --exported other.c", "other parameters"),
        ("export study.pmto map.xlsx", "needs --grid"),
        ("export study.pmto map.onnx --grid t=3", "must end in"),
        ("export study.pmto map.csv --grid 6", "as in t=6"),
        ("export study.pmto map.csv --grid t=0,7", "outside the range"),
        ("export study.pmto map.csv --grid t=3 --best", "--best goes with"),
        ("export study.pmto map.csv --weights 1", "--weights and --json go with"),
    ]:
        assert cause in command(*arguments.split(), status=2).err


def test_targets_are_further_task_parameters():
    study = run(
        lambda x, task: {"speed": x["x"] + task["t"]},
        targets={"wanted": (1, 1.5)},
        solution={"x": (0, 2)},
        formulas={"miss": "(speed - wanted) ** 2"},
        objective="miss",
        budget=12,
    )
    model, tasks = study.task_model(), {"t": [0.2, 0.8], "wanted": [1.4, 1.1]}
    assert model.predict(tasks, compact=True)["x"] == pytest.approx([1.2, 0.3], abs=0.02)
    assert model.table({"t": 2, "wanted": 2}).predict(tasks)["x"] == pytest.approx(
        [1.2, 0.3], abs=0.02
    )
