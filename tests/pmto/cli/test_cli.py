import csv
import io
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pmto
from tests.support import ROOT, cli, python, run

CRANE = ("load_mass=9000", "rope_length=6", "resistance=0.01")


def table(done):
    return list(csv.DictReader(io.StringIO(done.stdout)))


def test_the_main_job_from_run_to_query():
    done = cli("run", "crane-2", "--budget", 40, "--out", "c.pmto", "--json")
    assert json.loads(done.stdout) == {"study": "c.pmto", "evaluations": 40, "failed": 0}
    assert "40/40 evaluations, 0 failed" in done.stderr
    cli("export", "c.pmto", "m.npz")
    expected = pmto.TaskModel.load("m.npz").predict(
        {"load_mass": 9000, "rope_length": 6, "resistance": 0.01}
    )
    for source in ("c.pmto", "m.npz"):
        done = python("-X", "importtime", "-m", "pmto", "query", source, *CRANE, "--json")
        assert json.loads(done.stdout)["x"] == expected
        assert " torch" not in done.stderr and " scipy" not in done.stderr
    done = cli(
        "query",
        "m.npz",
        "--tasks",
        "-",
        input="Resistance;rope length;load_mass\n0,01;6;9000\n0,01;60;9000",
    )
    first, second = table(done)
    assert {name: float(first[name]) for name in expected} == expected
    assert (first["outside"], second["outside"]) == ("False", "True")
    assert "outside the trained range" in done.stderr
    assert "first_drive = " in cli("query", "m.npz", *CRANE).stdout
    assert json.loads(cli("status", "c.pmto", "--json").stdout)["evaluations"] == 40


def test_help_and_list_need_no_torch():
    assert " torch" not in python("-X", "importtime", "-m", "pmto", "--help").stderr
    listed = json.loads(cli("list", "--json").stdout)
    assert (list(listed["problems"]), list(listed["methods"])) == (
        pmto.problems.names(),
        [*pmto.methods.names(), "minimax", "minimax-pmto", "minimax-saea"],
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run crane2 --budget 5", "Did you mean 'crane-2'?"),
        ("run crane-2", "--budget"),
        ("run crane-2 --budget x", "--budget"),
        ("run crane-2 --bugdet 5", "--bugdet"),
        ("run crane-2 --budget 5 --out s.pmto", "another solution space"),
        ("run s.pmto", "--out s.pmto"),
        ("run", "pmto init"),
        ("query gone.npz t=1", "no model file"),
        ("query s.pmto", "lacks a value for t"),
        ("query s.pmto t=abc", "task 't': 'abc' is not a number"),
        ("query s.pmto t=nan", "finite"),
        ("query s.pmto u=1", "not a task parameter"),
        ("export s.pmto out.txt", "must end in"),
        ("export s.pmto gone/t.csv", "cannot write"),
        ("tell s.pmto 99 1", "no trial 99"),
        ("tell s.pmto 0", "ID VALUE"),
        ("ask s.pmto t=5", "outside"),
        ("import s.pmto gone.csv", "no file"),
        ("status gone.pmto", "no study file"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(arguments, cause):
    run(budget=2, path="s.pmto").task_model()
    done = cli(*arguments.split(), status=2)
    [line] = done.stderr.splitlines()
    assert cause in line and not done.stdout


def test_the_starter_checks_and_runs_from_another_folder():
    cli("init", "work")
    assert "exists already" in cli("init", "work", status=2).stderr
    assert json.loads(cli("run", "work/study.toml", "--check", "--json").stdout)["value"] == 0.0025
    assert not Path("work/study.pmto").exists()
    cli("run", "work/study.toml", "--budget", 30, "--seed", 0)
    answer = json.loads(cli("query", "work/study.toml", "load=0.5", "--json").stdout)
    assert answer["x"]["gain"] == pytest.approx(2 / 4.01, abs=0.01)


def use_simulator(line):
    Path("study.toml").write_text(
        f"budget = 20\n[solution]\nx = [0, 1]\n[task]\nt = [0, 1]\n[simulator]\n{line}"
    )


def test_a_function_in_a_users_problems_py_may_print_and_import_its_neighbours():
    use_simulator('function = "problems.py:cost"')
    Path("helper.py").write_text("SCALE = 2")
    Path("problems.py").write_text(
        "from helper import SCALE\ndef cost(x, task):\n print('hi')\n return SCALE * x['x']"
    )
    assert json.loads(cli("run", "--check", "--json").stdout)["value"] == 1


@pytest.mark.parametrize(
    ("line", "source", "status", "cause"),
    [
        ('function = "f.py:cots"', "def cost(x, task): pass", 2, "Did you mean 'cost'?"),
        ('function = "f.py:cost"', "import missing_module", 2, "missing_module"),
        ('command = ["no-such-program"]', "", 2, "was not found"),
        (
            'function = "f.py:cost"',
            "def cost(x, task): raise OSError('no licence')",
            1,
            "no licence (f.py, line 1)",
        ),
    ],
)
def test_a_simulator_that_cannot_work_shows_its_own_error(line, source, status, cause):
    use_simulator(line)
    Path("f.py").write_text(source)
    assert cause in cli("run", status=status).stderr.splitlines()[-1]
    assert Path("study.pmto").exists() == (status == 1)


def test_ask_and_tell_by_hand_with_csv_and_json():
    use_simulator("")
    asked = cli("ask", "study.toml", "-n", 2).stdout
    cli("tell", "study.pmto", "--file", "-", input=asked.replace(",,pending", ",2.5,pending"))
    trials = json.loads(cli("ask", "study.pmto", "-n", 3, "t=0.5", "--json").stdout)
    assert [trial["task"] for trial in trials] == [{"t": 0.5}] * 3
    wrong = json.dumps([trials[0] | {"value": 1}, {"id": 0, "value": 7}])
    assert "already has" in cli("tell", "study.pmto", "--file", "-", input=wrong, status=2).stderr
    cli("tell", "study.pmto", "--file", "-", input=json.dumps(trials[0] | {"value": 3}))
    cli("tell", "study.pmto", 3, "-1.5D-1")
    cli("tell", "study.pmto", 4, "--failed", "power cut")
    assert [trial.value for trial in pmto.Study.open("study.pmto").trials] == [
        2.5,
        2.5,
        3,
        -0.15,
        None,
    ]
    assert "power cut" in cli("status", "study.toml").stdout


def test_several_processes_ask_and_tell_at_once():
    def work(number):
        [trial] = json.loads(cli("ask", "study.toml", "--json").stdout)
        cli("tell", "study.toml", trial["id"], trial["x"]["x"])

    use_simulator("")
    with ThreadPoolExecutor(6) as threads:
        list(threads.map(work, range(6)))
    trials = pmto.Study.open("study.pmto").trials
    assert len({trial.value for trial in trials}) == 6
    assert all(trial.value == trial.x["x"] for trial in trials)


def test_import_reports_what_it_added_and_left():
    use_simulator("")
    Path("old.csv").write_text("t,x,cost,who\n0.1,0.2,3,a\n")
    assert "no column 'value'" in cli("import", "study.toml", "old.csv", status=2).stderr
    assert not Path("study.pmto").exists()
    done = cli("import", "study.toml", "old.csv", "--value", "cost")
    assert "Added 1 of 1" in done.stdout and "'who'" in done.stderr


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_filter_example_measures_what_theory_gives():
    shutil.copytree(
        ROOT / "examples" / "filter", "filter", ignore=shutil.ignore_patterns("*.pmto", "*-runs")
    )
    # The tutorial runs this study to its end, and compares the answers with theory.
    checked = json.loads(cli("run", "filter/study.toml", "--check", "--json").stdout)
    hertz, x = np.geomspace(2e3, 200e3, 41), checked["x"]
    s, load, corner = 2j * np.pi * hertz, checked["task"]["load"], checked["task"]["corner"]
    gain = -20 * np.log10(abs(1 + s * x["inductance"] * (1 / load + s * x["capacitance"])))
    wanted = -10 * np.log10(1 + (hertz / corner) ** 4)
    assert checked["value"] == pytest.approx(np.mean((gain - wanted) ** 2), rel=1e-4)


def test_a_newcomers_slips_are_explained():
    cli("init")
    good = (toml := Path("study.toml")).read_text()
    toml.write_text(good.replace("simulate.py", "simulat.py"))
    assert "pmto retry" in cli("run", "--method", "monet", status=1).stderr
    assert [*json.loads(cli("status", "--json").stdout)["failures"].values()] == [8]
    toml.write_text(good)
    cli("run", "--budget", 12)
    assert "spent already" in cli("run", "--budget", 10).stderr
    assert "4 results are few" in cli("query", "study.toml", "load=0.5").stderr
    assert "model first" in cli("query", "load=0.5", status=2).stderr
    toml.write_text(good.replace("load = [0.0, 1.0]", "load = [0.0, 2.0]"))
    assert "another task" in cli("run", "--check", status=2).stderr
