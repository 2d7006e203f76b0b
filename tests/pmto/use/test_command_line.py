"""A use in a study.toml, and ``--at``."""

import json
import re
from pathlib import Path

import pmto
from tests.support import ROOT, cli

STUDY = """
objective = "fuel"
seed = 0
usage = "cycle.csv"
shared = ["compression"]
reliability = 0.9
[solution]
timing = [0, 1]
compression = [8, 12]
[task]
load = [0, 1]
[disturbance]
ambient = [-1, 1]
[scatter]
timing = "2%"
[mean_constraints]
nox = { high = 0.6 }
[baseline]
timing = 0.5
compression = 9
"""


def test_a_study_toml_states_a_use_with_files_from_its_own_folder():
    (folder := Path("engine")).mkdir()
    (folder / "study.toml").write_text(STUDY)
    (folder / "cycle.csv").write_text("load\n0.25\n")
    trial = json.loads(cli("ask", "engine/study.toml", "--json").stdout)
    task = (trial[0] if isinstance(trial, list) else trial)["task"]
    assert task["load"] == 0.25 and -1 <= task["ambient"] <= 1
    facts = pmto.Study.open(folder / "study.pmto")._engine.definition.facts()
    assert facts["scatter"] == {"x.timing": "2%"} and facts["reliability"] == 0.9
    assert facts["shared"] == ["compression"] and facts["mean_constraints"] == {"nox": [None, 0.6]}
    assert str(facts["baseline"]) == "timing = 0.5, compression = 9.0"
    status = cli("status", "engine/study.toml").stdout
    assert re.search(r"disturbance +ambient: -1 to 1", status) and "nox ≤ 0.6" in status
    (folder / "cycle.csv").write_text("load,weight\n0.25,-1\n")
    [line] = cli("ask", "engine/study.toml", status=2).stderr.splitlines()
    assert "usage" in line and "negative" in line


def test_a_query_holds_what_at_names():
    model = ROOT / "tests" / "samples" / "limits-4.npz"
    answer = json.loads(cli("query", model, "t=0.4", "--at", "u=1.5,b=0.25", "--json").stdout)
    assert answer["task"] == {"t": 0.4} and answer["x"]["b"] == 0.25
    assert "no parameter" in cli("query", model, "t=0.4", "--at", "v=1", status=2).stderr
