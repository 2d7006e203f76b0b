"""A simulator that stops working, or that has been changed."""

import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pmto
from benchmarks.study_rules import AtRandom
from tests.support import Counted, bowl, new_study, run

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
    assert down.calls <= 22 and caught.value.study.n_evaluations == 12
    study = run(mended := Counted(), **options)
    assert mended.calls == 188 and sum(trial.status == "ok" for trial in study.trials) == 200


@pytest.mark.parametrize("n_working", [0, 1, 2, 7, 30, 111])
@pytest.mark.parametrize("method", ["monet", "ga", AtRandom()])
@pytest.mark.parametrize("region", [0, 0.3])
def test_an_outage_at_any_point_takes_ten_trials_at_most(n_working, method, region):
    down = down_after(n_working)
    with pytest.raises(pmto.SimulatorError, match="no licence seat"):
        run(
            lambda x, t: down(x, t) * (np.nan if x["x"] < region and down.calls > 2 else 1),
            method=method,
            budget=2000,
        )
    assert down.calls - n_working <= 10


@pytest.mark.parametrize(
    "change",
    [
        {"fidelities": {"old": None, "new": 1}, "amend": {"fidelity": "old"}},
        {"solution": {"x": (2, 3)}, "amend": True},
        {"solution": {"x": (0, 1), "wall": pmto.Fixed(3)}, "amend": {"wall": 2}},
        {"known_constraints": "x >= 0.999", "amend": True},
    ],
)
def test_a_broken_simulator_is_noticed_where_no_earlier_result_can_be_repeated(change):
    new_study(path="s.pmto").add_table([{"x": x, "t": 0.5, "value": x} for x in (0.1, 0.5, 0.7)])
    with pytest.raises(pmto.SimulatorError, match="the last 8 .*pmto retry.*no licence seat"):
        run(down := down_after(0), path="s.pmto", method=AtRandom(), **change)
    assert down.calls == 8


@pytest.mark.parametrize("n_working", [0, 1, 9])
@pytest.mark.parametrize("broken", [["fine"], ["coarse"], ["coarse", "fine"]])
def test_one_levels_successes_do_not_hide_anothers_outage(broken, n_working):
    down = down_after(n_working)

    def simulate(x, task, fidelity):
        return (down if fidelity in broken else bowl)(x, task)

    with pytest.raises(pmto.SimulatorError, match="no licence seat") as caught:
        run(simulate, fidelities={"coarse": 0.1, "fine": 1}, method=AtRandom(), budget=100)
    assert down.calls - n_working <= 10
    if len(broken) == 1:
        assert f"at the fidelity {broken[0]!r}" in str(caught.value)
        assert ("retired" in str(caught.value)) == (broken == ["coarse"])


def test_short_runs_do_not_spend_a_budget_on_a_dead_simulator_unnoticed():
    options, down = {"method": AtRandom(), "path": "s.pmto"}, down_after(0)
    run(budget=10, **options)
    with (
        pytest.warns(pmto.PmtoWarning, match="last 4 evaluations all failed.*no licence seat"),
        pytest.raises(pmto.SimulatorError, match="no licence seat") as caught,
    ):
        for budget in range(12, 60, 2):
            run(down, budget=budget, **options)
    assert down.calls <= 10 and caught.value.study.n_evaluations == 10


def test_a_limited_output_that_never_comes_stops_the_run_but_one_with_gaps_does_not():
    goal = {"objective": "loss", "constraints": {"heat": (None, 1)}, "method": AtRandom()}
    with pytest.raises(pmto.SimulatorError, match="got no output 'heat'. Known: loss, warmth"):
        run(never := Counted(lambda x, task: {"loss": 1, "warmth": 2}), **goal)
    assert never.calls == 8
    gaps = Counted(lambda x, task: {"loss": 1, "heat": None if gaps.calls % 3 else 0})
    assert [trial.feasible for trial in run(gaps, **goal).trials] == [None, None, True] * 10


def test_a_validation_stops_when_the_simulator_goes_down():
    study = run(**QUICK)
    with pytest.raises(pmto.SimulatorError, match="8 evaluations in a row.*no licence seat"):
        study.validate(down := down_after(3), budget=40)
    assert down.calls == 11 and study.n_evaluations == 53


def test_an_outage_is_noticed_with_several_workers():
    with ThreadPoolExecutor(3) as pool, pytest.raises(pmto.SimulatorError) as caught:
        run(
            down := down_after(4),
            executor=pool,
            budget=60,
            solution=dict.fromkeys("xabcdefgh", (0, 1)),
        )
    # Each of the two other workers may fail before the last success is in.
    assert down.calls <= 4 + 10 + 2 and "failed" not in {
        trial.status for trial in caught.value.study.trials
    }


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
