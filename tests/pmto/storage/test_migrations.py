"""A study file of each format opens whole, can be amended and taken back, and resumes."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import pmto
from tests.make_study_sample import whole
from tests.support import ROOT

SAMPLES = ROOT / "tests" / "samples"
pytestmark = pytest.mark.filterwarnings("ignore::pmto.PmtoWarning")


def copy_of(name):
    return pmto.Study.open(shutil.copy(SAMPLES / f"{name}.pmto", "s.pmto"))


def version():
    with closing(sqlite3.connect("s.pmto")) as file:
        return file.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize("name", ["relabelled-3", "told-4"])
def test_an_amended_study_reads_as_it_did_when_it_was_written(name):
    assert whole(copy_of(name)) == json.loads((SAMPLES / f"{name}.json").read_text())


@pytest.mark.parametrize(
    "name",
    [
        "auto-1",
        "pmto-1",
        "monet-2",
        "tradeoffs-2",
        "amended-3",
        "stated-3",
        "relabelled-3",
        "told-4",
    ],
)
def test_a_study_of_any_format_is_amended_taken_back_and_resumed(name):
    study = copy_of(name)
    definition, before = study._engine.definition, whole(study)
    assert version() == int(name[-1])
    same = definition.as_options() | {"method": study._engine.method.name, "path": "s.pmto"}
    same["known_constraints"] = definition.known and definition.known.rules
    other = {"solution": dict(definition.solution.items()) | {"coat": pmto.Fixed("thin")}}
    if names := definition.goal.names:
        other |= {"objective": [f"never {j}" for j in range(len(names))]}
    else:
        other |= {"objective": [f"loss {j}" for j in range(len(definition.goal))]}
    was = {"objective": "loss"} if name == "told-4" else True
    detour = pmto.Study(**same | other, amend=was)
    assert {trial.x["coat"] for trial in detour.trials} == {"thin"} and version() == 4
    assert any(trial.status == "ok" for trial in detour.trials) == (not names)
    pmto.Study(**same, amend=True)
    assert whole(study := pmto.Study.open("s.pmto")) == before
    [trial], count = study.ask(), study.n_evaluations
    study.tell(trial, RuntimeError("no mesh"))
    assert pmto.Study.open("s.pmto").n_evaluations == count + 1


def test_what_format_3_took_for_granted_can_be_put_right():
    options = copy_of("relabelled-3")._engine.definition.as_options()
    study = pmto.Study(**options, path="s.pmto", amend={"objective": "power,flow", "wall": 3})
    assert (study.trials[0].value, study.trials[0].x["wall"]) == (4, 3)


def test_an_old_file_takes_format_4_only_with_a_row_that_needs_it():
    study = copy_of("tradeoffs-2")
    first, second = study.ask(2)
    goal = study._engine.definition.goal
    study.tell(first, dict.fromkeys(goal.outputs, 1.0))
    assert version() == 2
    study.tell(second, dict.fromkeys(goal.names, 1.0))
    assert version() == 4
