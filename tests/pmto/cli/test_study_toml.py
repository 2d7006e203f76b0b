"""study.toml, and programs as simulators."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from pmto._cli.setup import load_setup
from pmto._cli.simulator_table import build_simulator
from tests.support import WINDOWS

HEAD = """# Réglage
budget = 10
[solution]
gain = [0, 1]
turns = { type = "integer", low = 1, high = 5 }
[task]
name = { options = ["plain", "$(touch hacked); {gain} `x`"] }
[simulator]
"""
PYTHON = json.dumps(sys.executable)
COMMAND = f'command = [{PYTHON}, "sim.py"]\n'


def simulator(text, script="print(1)"):
    Path("sim.py").write_text(f"import json, sys\n{script}")
    Path("study.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return build_simulator(load_setup("study.toml"))


def evaluate(text, script):
    return simulator(text, script)(np.array([7]), np.array([[0.25, 3, 1]]))


def test_parameters_arrive_as_arguments_json_and_template_and_stay_text():
    Path("in.template").write_bytes(b"\xb5 {{gain:.2e}} {{ turns }} {gain} {{name}}\r\n")
    Path("mesh.dat").write_text("mesh")
    table = (
        f'command = [{PYTHON}, "sim.py", "--gain={{gain}}", "{{{{turns}}}}", '
        '"{name}", "{parameters}"]\n'
        'templates = { "in.txt" = "in.template" }\ncopy = ["mesh.dat"]'
    )
    outcomes = evaluate(HEAD + table, "print(json.dumps(sys.argv[1:]), file=sys.stderr); print(2)")
    folder, text = Path("study-runs/00007").resolve(), "$(touch hacked); {gain} `x`"
    assert outcomes.values.tolist() == [[2]]
    arguments = json.loads((folder / "stderr.txt").read_text())
    assert arguments == ["--gain=0.25", "3", text, str(folder / "parameters.json")]
    assert json.loads(Path(arguments[3]).read_text()) == {
        "id": 7,
        "x": {"gain": 0.25, "turns": 3},
        "task": {"name": text},
    }
    assert (folder / "in.txt").read_bytes() == b"\xb5 2.50e-01 3 {gain} " + text.encode() + b"\r\n"
    assert (folder / "mesh.dat").read_text() == "mesh"
    assert not list(Path().rglob("hacked"))


@pytest.mark.parametrize(
    ("keys", "output"),
    [
        ("", "step 1\n 1.5D+03 \n\n"),
        ("", 'log\n{"value": 1500, "other": 2}'),
        ("", '{\n "cost": 1.5D+03\n}'),
        (r"pattern = 'cost *= *(\S+)'", "cost = 9\ncost= 0.15d4\ndone"),
        (r"pattern = '^(?P<value>\S+) (?P<unit>\w+)$'", "1500 W"),
        ('result_file = "r.json"', '\ufeff{"value": "1.5D+03", "id": "3D4"}'),
        ('result_file = "r.csv"', "step,Value\n1,7\n2,1.5D+03\n"),
        ('result_file = "r.csv"', "step;value\n1;1500,0\n"),
        ('result_file = "r.csv"', "cost\n1500\n"),
        ('result_file = "r.out"', "1500"),
    ],
)
def test_the_value_is_found(keys, output):
    target = f"open({keys.split(' = ')[1]}, 'wb')" if "result_file" in keys else "sys.stdout.buffer"
    outcomes = evaluate(HEAD + COMMAND + keys, f"{target}.write({output.encode()})")
    assert (outcomes.values.tolist(), outcomes.reasons) == ([[1500]], {})


def test_a_named_objective_keeps_the_other_outputs():
    outcomes = evaluate(
        'objective = "a.b"\n' + HEAD + COMMAND, "print(json.dumps({'a': {'b': 2}, 'c': 'x'}))"
    )
    assert (outcomes.values.tolist(), outcomes.outputs) == ([[2]], {0: {"a.b": 2, "c": "x"}})


@pytest.mark.parametrize(
    ("keys", "script", "cause"),
    [
        ("", "print(1); sys.exit('mesh is bad')", "status 1: mesh is bad"),
        ("", "import os; os.abort()", "status 0xC" if WINDOWS else "SIGABRT"),
        ("", "print('done in 3 s')", "neither a number nor JSON"),
        ("", "print('NaN')", "returned nan"),
        ("", "", "is empty"),
        ("pattern = 'cost=(.*)'", "print('cost=*****')", "not a number"),
        ("pattern = 'cost=(.*)'", "print(1)", "does not occur"),
        ('result_file = "r.json"', "", "did not write r.json"),
    ],
)
def test_a_failure_says_why_and_where(keys, script, cause):
    reason = evaluate(HEAD + COMMAND + keys, script).reasons[0]
    assert cause in reason and "00007" in reason


def test_a_rerun_never_reads_the_earlier_attempts_result():
    text = HEAD + COMMAND + 'result_file = "r.txt"'
    evaluate(text, "open('r.txt', 'w').write('1')")
    assert "did not write" in evaluate(text, "").reasons[0]
    assert Path("study-runs/00007.1/r.txt").read_text() == "1"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_saved_on_windows_read_alike(encoding):
    saved = simulator((HEAD + COMMAND).replace("\n", "\r\n").encode(encoding))
    assert saved.definition.to_json() == simulator(HEAD + COMMAND).definition.to_json()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("budget", "bugdet", "unknown key 'bugdet'. Did you mean 'budget'?"),
        ("low", "lwo", "'solution.turns.lwo'. Did you mean 'low'?"),
        ('"integer"', '"interger"', "solution.turns.type cannot be 'interger'. Did you mean"),
        ("command", "comand", "'simulator.comand'. Did you mean 'command'?"),
        ("10", '"ten"', "budget must be a whole number"),
        ("10", '10\nmethod = "PMTO"', "Did you mean 'pmto'?"),
        ("10", "10\n[options]\nrefit = 1", "'options.refit'. Did you mean 'refit_share'?"),
        ("[0, 1]", "[1, 0]", "solution.gain: low must be below high"),
        ("[0, 1]", "[0,5, 1]", "solution.gain must be [low, high]"),
        ("[0, 1]", "(0, 1)", "square brackets"),
        ('"integer"', "“integer”", "curly quotes"),
        ('"sim.py"', r'"C:\Users\sim.py"', "single quotes"),
        ('"sim.py"]', '"sim.py"]\nworkers = 2', "workers belongs at the top"),
        ('"sim.py"', '"{gian}"', "Did you mean 'gain'?"),
        ('"sim.py"', '"{name:.2f}"', "format that does not fit"),
        ('"sim.py"]', '"sim.py"]\npattern = "("', "simulator.pattern"),
        ('"sim.py"]', '"sim.py"]\npattern = {a = "(.)", b = "(.)"}', "Set objective"),
        ('"sim.py"]', '"sim.py"]\nresult_file = "../r"', "own folder"),
        ('"sim.py"]', '"sim.py"]\ncopy = "gone"', "simulator.copy names"),
        (COMMAND, 'command = "sim {gain} > out"', "no shell runs it"),
        (COMMAND, 'command = ["sh", "-c", "echo {name}"]', "let a shell read"),
        (COMMAND, 'function = "sim.py"', "file.py:name"),
        (COMMAND, "", "needs either"),
    ],
)
def test_a_mistake_names_the_key_and_the_fix(old, new, cause):
    with pytest.raises(ValueError, match=f"study.toml: .*{re.escape(cause)}"):
        simulator((HEAD + COMMAND).replace(old, new))


def test_a_name_in_an_unknown_encoding_is_not_guessed():
    with pytest.raises(ValueError, match="Save it as UTF-8"):
        simulator((HEAD + COMMAND).replace("plain", "léger").encode("cp1252"))


def test_a_parameter_that_the_command_leaves_out_is_pointed_out(capsys):
    simulator(HEAD + f'command = [{PYTHON}, "sim.py", "{{gain}}", "{{task.name}}"]')
    assert "uses turns." in capsys.readouterr().err
    for arguments in ("", ', "{gain}", "{parameters}"'):
        simulator(HEAD + f'command = [{PYTHON}, "sim.py"{arguments}]')
        assert not capsys.readouterr().err
