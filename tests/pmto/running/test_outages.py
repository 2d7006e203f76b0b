"""A simulator that stops working, or that has been changed."""

import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pmto
from tests.support import Counted, bowl, run

QUICK = {"method": "monet", "tasks": 3, "budget": 50}


def down_after(count):
    def simulate(x, task):
        if counted.calls > count:
            raise RuntimeError("no licence seat")
        return bowl(x, task)

    return (counted := Counted(simulate))


def test_an_outage_stops_the_run_and_costs_no_budget():
    options = {"method": "pt-me", "budget": 200, "path": "s.pmto"}
    with pytest.raises(pmto.SimulatorError, match="no licence seat") as caught:
        run(down := down_after(12), **options)
    assert down.calls < 30 and caught.value.study.n_evaluations == 12
    study = run(mended := Counted(), **options)
    assert mended.calls == 188 and sum(trial.status == "ok" for trial in study.trials) == 200


def test_an_outage_is_noticed_with_several_workers():
    with ThreadPoolExecutor(3) as pool, pytest.raises(pmto.SimulatorError) as caught:
        run(
            down := down_after(4),
            executor=pool,
            budget=60,
            solution=dict.fromkeys("xabcdefgh", (0, 1)),
        )
    assert down.calls < 25 and "failed" not in {trial.status for trial in caught.value.study.trials}


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", ["region", "flaky"])
@pytest.mark.filterwarnings("ignore:The last")
def test_a_failing_region_or_a_flaky_simulator_is_no_outage(kind, seed):
    rng, tried = np.random.default_rng(seed), []

    def simulate(x, task):
        tried.append(x["x"])
        fails = abs(x["x"] - tried[0]) > 0.1 if kind == "region" else rng.random() < 0.4
        return None if fails and len(tried) > 1 else bowl(x, task)

    study = run(counted := Counted(simulate), **QUICK | {"seed": seed, "budget": 100})
    assert counted.calls == study.n_evaluations == 100


def test_a_changed_function_file_is_noticed_and_a_retry_offered():
    source = "def f(x, task):\n    return x['x'] if x['x'] > 0.3 else {}\n"

    def run_with(text):
        Path("model.py").write_text(text)
        return run(runpy.run_path("model.py")["f"], path="s.pmto", **QUICK)

    run_with(source.format("typo"))
    run_with("# A comment is no change.\n" + source.format("typo"))
    with pytest.warns(pmto.PmtoWarning, match=r"changed.*model\.py.* failed before.*retry"):
        run_with(source.format("1.0")).retry()
    with pytest.warns(pmto.PmtoWarning, match=r"model\.py\. Drop"):
        assert {trial.status for trial in run_with(source.format("1.0")).trials} == {"ok"}
    run_with(source.format("1.0"))
