"""Formulas, targets, fidelities and noise in a study.toml, and in what a program returns."""

import json
import re
import shlex
import sys
from pathlib import Path

import pytest

import pmto
from pmto._cli.app import app
from pmto._workers import Readout

STUDY = """objective = "cost"
budget = 2
seed = 0
noise = "sem"
[solution]
gap = [0, 1]
[targets]
aim = [0, 1]
[formulas]
cost = "(max(flow) - aim) ** 2 + 0.1 * mass"
[fidelities]
coarse = 0.25
fine = 1
"""
SIMULATOR = f"""[simulator]
command = [{json.dumps(sys.executable)}, "-S", "sim.py", "{{fidelity}}"]
templates = {{ "sim.py" = "sim.template" }}
result_file = "out.csv"
"""
TEMPLATE = r"""import sys
with open("out.csv", "w") as file:
    file.write("flow,mass,sem\n0,2,%s\n{{gap}},2,\n" % (0.01 if sys.argv[1] == "fine" else 0.5))
"""


@pytest.fixture
def command(capsys):
    Path("study.toml").write_text(STUDY + SIMULATOR)
    Path("sim.template").write_text(TEMPLATE)

    def call(line):
        app(shlex.split(line), standalone_mode=False)
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in line else printed

    return call


def test_a_program_gets_its_level_and_no_target_and_returns_a_column_as_a_list(command):
    checked = command("run --check --json")
    assert checked["fidelity"] == "coarse" and checked["formulas"] == {"cost": 0.2}
    assert checked["outputs"] == {"flow": [0, 0.5], "mass": 2, "sem": 0.5}
    assert command("run --json")["spent"] <= 2
    for trial in pmto.Study.open("study.pmto").trials:
        assert trial.value == pytest.approx((trial.x["gap"] - trial.task["aim"]) ** 2 + 0.2)
        assert trial.noise == {"coarse": 0.5, "fine": 0.01}[trial.fidelity]
        given = json.loads(Path(f"study-runs/{trial.id:05}/parameters.json").read_text())
        assert (given["task"], given["fidelity"]) == ({}, trial.fidelity)
    levels = command("status --json")["fidelities"]
    assert [level["spent"] for level in levels] == [e["cost"] * e["evaluations"] for e in levels]


def test_a_sheet_asks_for_raw_outputs_and_tell_and_import_take_levels_and_errors(command):
    header, first, _ = command("ask study.toml -n 2").splitlines()
    assert header == "id,gap,aim,fidelity,flow,mass,status,sem"
    Path("done.csv").write_text(f"{header}\n{first.replace(',,,pending,', ',[0 1],3,pending,0.1')}")
    command("tell study.toml --file done.csv")
    command("""tell study.toml 1 '{"flow": [0, 1], "mass": 1}' --noise 0.2""")
    Path("old.csv").write_text("gap;flow;mass\n0,5;[0 0.5];1\n")
    command("import study.toml old.csv --fidelity coarse")
    trials = pmto.Study.open("study.pmto").trials
    assert [trial.noise for trial in trials] == [0.1, 0.2, None] and trials[2].fidelity == "coarse"
    assert trials[0].value == pytest.approx((1 - trials[0].task["aim"]) ** 2 + 0.3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max(flow)", "mxa(flow)", "Did you mean 'max'"),
        ("[fidelities]", 'direction = "maximize"\n[fidelities]', "belongs at the top"),
        ("fine = 1", "fine = 1\nworkers = 2", "belongs at the top"),
        ("coarse = 0.25", 'coarse = "0.25"', "without quotes"),
        ("coarse = 0.25", "coarse = 0", "positive number"),
        ('"{fidelity}"', '"{gap}"', r"needs \{fidelity\}"),
        ('"{fidelity}"', '"{fidelity}", "{aim}"', "is a target"),
        (SIMULATOR, '[simulator]\nfunction = "f.py:f"', r"f\(x, task, fidelity\)"),
    ],
)
def test_slips_in_the_file_are_refused_before_anything_is_spent(command, old, new, message):
    Path("study.toml").write_text((STUDY + SIMULATOR).replace(old, new))
    Path("f.py").write_text("def f(x, task): return 1")
    with pytest.raises(ValueError, match=message):
        command("run")
    assert not Path("study.pmto").exists()


@pytest.mark.parametrize("name", ["mass", "flow"])
def test_a_misspelt_output_costs_one_run_which_the_amended_study_keeps(command, name):
    Path("study.toml").write_text((STUDY + SIMULATOR).replace(name, name[:-1]))
    with pytest.raises(pmto.SimulatorError, match=f"needs '{name[:-1]}'.*Did you mean '{name}'"):
        command("run")
    Path("study.toml").write_text(STUDY)
    assert command("run --amend --json")["evaluations"] == 1
    assert pmto.Study.open("study.pmto").trials[0].status == "ok"


def test_query_prints_the_limited_outputs_beside_their_limits(command):
    stated = {"solution": {"x": (0, 1)}, "targets": {"aim": (0.2, 0.8)}, "objective": "mass"}
    study = pmto.Study(**stated, formulas={"spare": "lift - aim"}, constraints={"spare": (0, None)})
    study.add_table([{"x": x / 11, "mass": 1 + x, "lift": x / 11} for x in range(12)])
    study.task_model().save("m.npz")
    assert re.search(
        r"expected spare \S+ \(90 %.*; limit 0 ≤ spare", command("query m.npz aim=0.5")
    )
    answer = command("query m.npz aim=0.5 --json")
    assert answer["outputs"]["spare"]["value"] == pytest.approx(answer["x"]["x"] - 0.5, abs=0.02)
    Path("tasks.csv").write_text("aim\n0.5\n")
    assert "spare.value,spare.low,spare.high" in command("query m.npz --tasks tasks.csv")


@pytest.mark.parametrize(
    ("file", "text", "pattern", "formula", "expected"),
    [
        ("o.json", '{"a": [1, 2], "b": 3}', None, "sum(a) + b", 6),
        ("o.csv", "a,b\n1,3\n2,5\n", None, "a + b", 7),
        ("o.csv", "a,b\n1,3\n2,5\n", None, "sum(a) + b", 8),
        ("o.csv", "a,b\n1,3\n2,5\n", None, "sum(a - b)", -5),
        ("o.csv", "a,b,c\n1,3,\n2,5,1.5\n", None, "interp(c, a, b)", 4),
        ("o.csv", "Sweep\n\nA (dB);b\n1,5;3\n2,5;\n", None, "sum(a) + b", 7),
        ("o.csv", " f  a\n 1e3  -1.0\n 2e3  -2.0\n", None, "a[0]", -1),
        ("o.csv", "a,b\n-,1/s\n1,3\n2,5\n", None, "sum(a) + b", 8),
        ("o.csv", "1\n2\n", None, "sum(a)", 3),
        ("o.csv", "a\n1\n2\n", None, "a", 2),
        ("o.dat", "# a\n1\n2\n", None, "sum(a - [0, 1])", 2),
        ("o.dat", "1\n2\n", None, "sum(a - [0, 1])", 2),
        ("o.log", "step 1 of 2\n7\n", None, "a", 7),
        ("o.csv", 'a,b\n"[1, 2]",3\n', None, "sum(a) + b", 6),
        ("o.txt", "a=1 b=3\na=2 b=5\n", {"a": r"a=(\S+)", "b": r"b=(\S+)"}, "sum(a) + b", 8),
        ("o.txt", "a=[1 2]\n", {"a": "a=(.+)"}, "sum(a)", 3),
    ],
)
def test_the_formulas_say_which_series_are_lists(file, text, pattern, formula, expected):
    study = pmto.Study(solution=[(0, 1)], task=[(0, 1)], formulas={"y": formula}, objective="y")
    patterns = pattern and {n: re.compile(p) for n, p in pattern.items()}
    Path(file).write_text(text)
    study.add([0], [0], Readout(study._definition, patterns).read(Path(file)))
    assert study.trials[0].value == expected
