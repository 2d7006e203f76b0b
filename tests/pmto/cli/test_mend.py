"""Mending and amending a study from the command line."""

import json
import shlex
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest

import pmto
from pmto._cli.app import app

STUDY = """budget = 20
seed = 0
method = "monet"
tasks = 2
[solution]
gap = [0, 1]
ohm = { options = [10, 22, 47] }
wall = 2.5
metal = "steel"
[task]
load = { low = 0, high = 1, step = 0.25 }
"""
SIMULATOR = f"""[simulator]
command = [{json.dumps(sys.executable)}, "-S", "sim.py"]
templates = {{ "sim.py" = "sim.template" }}
"""
TEMPLATE = "print(TYPO if {{id}} % 4 == 1 else {{gap}} + {{wall}} + 0 * {{ohm}} * {{load}})"


@pytest.fixture
def command(capsys):
    def call(line):
        app(shlex.split(line) + ["--json"], standalone_mode=False)
        return json.loads(capsys.readouterr().out)

    return call


def test_a_mended_template_is_noticed_and_its_failures_are_retried(command):
    Path("study.toml").write_text(STUDY + SIMULATOR)
    Path("sim.template").write_text(TEMPLATE)
    assert (failed := command("run")["failed"])
    Path("sim.template").write_text(TEMPLATE.replace("TYPO", "{{gap}} + {{wall}}"))
    with pytest.warns(pmto.PmtoWarning, match=r"template of sim\.py.*pmto retry"):
        command("run")
    assert len(command("retry")["retried"]) == failed
    with pytest.warns(pmto.PmtoWarning, match="has changed"):
        assert command("run") == {"study": "study.pmto", "evaluations": 20, "failed": 0}
    assert all(
        t.value == pytest.approx(t.x["gap"] + 2.5, 1e-5)
        for t in pmto.Study.open("study.pmto").trials
    )


def test_a_study_that_is_told_by_hand_is_corrected_dropped_from_and_amended(command):
    Path("study.toml").write_text(STUDY)
    for trial in command("ask study.toml -n 4"):
        command(f"tell study.toml {trial['id']} 1")
    assert command("correct study.toml 2 -1.5") == {
        "id": 2,
        "was": 1,
        "value": -1.5,
        "status": "ok",
    }
    assert command("drop study.toml 0-1,3") == {"dropped": [0, 1, 3], "evaluations": 1}
    assert command("drop study.toml 1-2 --undo") == {"restored": [1], "evaluations": 2}
    with pytest.raises(ValueError, match="ids such as"):
        command("drop study.toml 3-1")
    Path("study.toml").write_text(STUDY.replace("wall = 2.5", "wall = [2, 3]\nfins = [0, 9]"))
    with pytest.raises(ValueError, match="wall is fixed at 2.5 in the file.*fins is new.*--amend"):
        command("status")
    with pytest.raises(ValueError, match="--was fins=VALUE"):
        command("run --amend")
    command("run --amend --was fins=4")
    assert command("status").items() >= {"ok": 2, "dropped": 2, "amendments": 1}.items()
    assert pmto.Study.open("study.pmto").trials[2].x.items() >= {"wall": 2.5, "fins": 4}.items()


def test_status_points_out_a_slip(command):
    study = pmto.Study(solution={"gap": (0, 1)}, task={"load": (0, 1)}, seed=0, path="s.pmto")
    for trial in study.ask(30):
        study.tell(
            trial, (2 + trial.x["gap"] * trial.task["load"]) * (1000 if trial.id == 9 else 1)
        )
    [advice] = command("status s.pmto")["advice"]
    assert advice.startswith("Trial 9 looks like a slip")


def test_a_built_in_problem_takes_options_and_its_file_remembers_them(command):
    command("run planar-arm --option n_links=3 --option n_tasks=4 --method monet --budget 20")
    assert command("run planar-arm --budget 30")["evaluations"] == 30
    assert len(command("status planar-arm")["solution"]) == 3
    with pytest.raises(ValueError, match="with the options"):
        command("run planar-arm --option n_links=3 --option n_tasks=5 --budget 40")
    with pytest.raises(ValueError, match="no option 'joints'"):
        command("run planar-arm --option joints=3 --budget 40")


PRINTER = f"""budget = 3
solution.gap = {{ low = 0, high = 1, unit = "m" }}
task.load = [0, 1]
[simulator]
command = [{json.dumps(sys.executable)}, "-S", "sim.py", "{{gap}}"]
"""


@pytest.mark.parametrize("first", ["", 'objective = "mas"\n'])
def test_every_output_that_a_program_printed_serves_an_amended_study(command, first):
    Path("sim.py").write_text("""import sys\nprint('{"value": 1, "mass": %s}' % sys.argv[1])""")
    Path("study.toml").write_text(first + PRINTER)
    with pytest.raises(pmto.SimulatorError, match="Did you mean") if first else nullcontext():
        command("run")
    if not first:
        command("correct study.pmto 0 2")
    goal = 'objective = "mass"\nconstraints.heat = { high = 1 }\n'
    text = goal + PRINTER.replace('"m"', '"mm"').partition("[simulator]")[0]
    Path("study.toml").write_text(text)
    with pytest.raises(ValueError, match='--was "gap=m"'):
        command("run --amend")
    command('run --amend --was "gap=m"')
    for trial in pmto.Study.open("study.pmto").trials:
        assert trial.x["gap"] == pytest.approx(1000 * trial.value) and trial.feasible is None


def test_a_check_shows_an_output_that_is_hidden_or_missing(command, capsys):
    Path("sim.py").write_text("""print('{"load": 7}')""")
    goal = 'objective = "cost"\nformulas.cost = "output.load + load"\n'
    Path("study.toml").write_text(goal + PRINTER)
    app(["run", "--check", "--json"], standalone_mode=False)
    printed = capsys.readouterr()
    assert json.loads(printed.out)["value"] == 7.5 and "Write output.load" in printed.err
    Path("study.toml").write_text('objective = "load"\nconstraints.heat = { high = 1 }\n' + PRINTER)
    with pytest.raises(pmto.SimulatorError, match="no output 'heat'"):
        command("run --check")
