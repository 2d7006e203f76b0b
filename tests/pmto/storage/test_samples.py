"""Files of each format still open, whole. Format 1 is in test_task_model.py."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import pmto
from pmto.problems._definition.goal import plain
from tests.make_samples import pinned, stated_summary, summary
from tests.support import ROOT

SAMPLES = ROOT / "tests" / "samples"


def expected_of(name):
    return json.loads((SAMPLES / f"{name}-2.json").read_text())


@pytest.mark.parametrize("name", ["monet", "pt-me", "tradeoffs", "floor"])
def test_models_of_format_2_give_the_same_answers(name):
    found = pmto.TaskModel.load(SAMPLES / f"{name}-2.npz").estimate({"t": 0.37})
    numbers = np.hstack([found.value, found.low, found.high, np.nan_to_num(found.feasible)])
    assert found.x == pytest.approx(expected_of(name)["x"], abs=1e-3)
    assert numbers == pytest.approx(expected_of(name)["numbers"], abs=1e-2)


@pytest.mark.parametrize("name", ["monet", "tradeoffs", "multitask", "minimax"])
def test_studies_of_format_2_keep_their_trials_and_go_on(name):
    expected = expected_of(name)
    study = pmto.Study.open(shutil.copy(SAMPLES / f"{name}-2.pmto", "s.pmto"))
    trials = [{key: getattr(t, key) for key in expected["trials"][0]} for t in study.trials[::13]]
    assert (study.n_evaluations, plain(trials)) == (expected["evaluations"], expected["trials"])
    checks = study.validation.checks if study.validation else []
    kept = [[c.trial.id, c.expected, [probe.id for probe in c.probes]] for c in checks]
    assert kept == expected.get("validation", [])
    assert len(study.ask(20)) == 20


@pytest.mark.parametrize(("name", "summarise"), [("amended", summary), ("stated", stated_summary)])
def test_studies_of_format_3_and_their_models_open_whole(name, summarise):
    expected = json.loads((SAMPLES / f"{name}-3.json").read_text())
    study = pmto.Study.open(shutil.copy(SAMPLES / f"{name}-3.pmto", "s.pmto"))
    found = summarise(study, pmto.TaskModel.load(SAMPLES / f"{name}-3.npz"))
    assert found.get("level") == pytest.approx(expected.get("level"), abs=1e-2)
    assert (found["evaluations"], found["trials"]) == (expected["evaluations"], expected["trials"])
    assert found["x"] == pytest.approx(expected["x"], abs=1e-3)
    assert found["numbers"] == pytest.approx(expected["numbers"], abs=1e-2)
    assert len(study.ask(3)) == 3


def test_a_comparison_of_format_1_opens_and_takes_more_runs():
    shutil.copytree(SAMPLES / "comparison-1", "c")
    stored = [json.loads(line) for line in Path("c/runs.jsonl").read_text().splitlines()[1:]]
    assert pmto.Comparison.open("c").records == stored
    options = {"budget": 200, "test_tasks": [[0.2, 0.5], [0.8, 0.1]], "checkpoints": [], "out": "c"}
    result = pmto.compare(pmto.problems.get("archery"), ["monet"], seeds=3, **options)
    assert result.records[:4] == stored and len(result.records) == 5


def test_a_newer_or_foreign_comparison_is_refused():
    path = Path(shutil.copytree(SAMPLES / "comparison-1", "c"), "runs.jsonl")
    path.write_text(path.read_text().replace('"version":1', '"version":9'))
    with pytest.raises(ValueError, match="Upgrade"):
        pmto.Comparison.open("c")
    whole = (SAMPLES / "comparison-1" / "runs.jsonl").read_text()
    for text in ("[1]\n", whole.replace('"seed":1', '"seed":null'), whole.replace("-1.0", '"a"')):
        path.write_text(text)
        with pytest.raises(ValueError, match="not from pmto compare"):
            pmto.Comparison.open("c")


@pytest.mark.parametrize("name", sorted(path.name for path in SAMPLES.glob("*.npz")))
def test_a_stored_model_keeps_its_answers_intervals_and_feasibility(name):
    found = pinned(pmto.TaskModel.load(SAMPLES / name))
    with np.load(SAMPLES / "pins" / name) as pins:
        assert set(found) == set(pins)
        for key, expected in pins.items():
            # Processors differ by up to 3e-7.
            assert found[key] == pytest.approx(expected, rel=1e-5, abs=1e-5, nan_ok=True), key
